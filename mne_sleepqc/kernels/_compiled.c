/* The loops that touch every sample, without the GIL. codes.py calls them, says what they
 * compute, and has their NumPy twins. Whatever the arguments, nothing is read or written out
 * of bounds. */

#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#ifndef _WIN32
#include <unistd.h>
#endif

/* Compile a loop twice, and let the loader pick the wider vectors where the processor has them. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORISED
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
/* Samples whose differences are held at once: they stay in the first-level cache. */
#define CHUNK 4096
/* Windows are summed in whole vectors of this many lanes, with the surplus masked. */
#define LANES 8
/* Adding and subtracting this rounds a double to the nearest integer, ties to even. */
#define ROUNDER 6755399441055744.0

#define N_EDGE_MEASURES 10

typedef struct {
    size_t count, windows, window, lag;
    float *quietest, *loudest;
} Frames;

static inline int64_t masked_sum(const uint32_t *values, const uint32_t *mask, size_t n)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < n; i++)
        sum += values[i] & mask[i];
    return sum;
}

#define CODE int16_t
#define NAME(name) name##_16
#include "_loops.h"
#undef CODE
#undef NAME
#define CODE int32_t
#define NAME(name) name##_32
#include "_loops.h"

/* Call the version of a loop that suits the buffer's integers. */
#define BY_WIDTH(buffer, name, ...) \
    ((buffer).itemsize == 2 ? name##_16(__VA_ARGS__) : name##_32(__VA_ARGS__))

/* Take a contiguous buffer of 16- or 32-bit integers. Only its format says what the items are. */
static int take_codes(PyObject *object, Py_buffer *view, int flags)
{
    if (!object) { /* A later argument was refused. */
        PyBuffer_Release(view);
        return 1;
    }
    if (PyObject_GetBuffer(object, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0)
        return 0;
    const char *format = view->format ? view->format : "B";
    format += format[0] == '@' || format[0] == '=' || format[0] == (PY_LITTLE_ENDIAN ? '<' : '>');
    /* A 32-bit integer is a long on Windows. */
    if (format[0] && !format[1] && strchr("hil", format[0]) &&
        (view->itemsize == 2 || view->itemsize == 4))
        return Py_CLEANUP_SUPPORTED;
    PyErr_SetString(PyExc_TypeError, "The codes must be native integers of 16 or 32 bits.");
    PyBuffer_Release(view);
    return 0;
}

static int codes_in(PyObject *object, void *view)
{
    return take_codes(object, view, 0);
}

static int codes_out(PyObject *object, void *view)
{
    return take_codes(object, view, PyBUF_WRITABLE);
}

static size_t n_codes(const Py_buffer *codes)
{
    return (size_t)codes->len / (codes->itemsize == 2 ? 2 : 4);
}

static PyObject *finish(PyObject *result, Py_buffer *buffers, int n_buffers)
{
    for (int i = 0; i < n_buffers; i++)
        PyBuffer_Release(&buffers[i]);
    return result;
}

static PyObject *refuse(Py_buffer *buffers, int n_buffers)
{
    PyErr_SetString(PyExc_ValueError, "The arrays do not have the sizes that the loop needs.");
    return finish(NULL, buffers, n_buffers);
}

/* Move the counts that are not zero to `found`, and their codes to `present`. */
static size_t compress(const uint32_t *dense, size_t n_bins, int32_t lowest, int32_t *present,
                       int64_t *found, size_t room)
{
    size_t n = 0;
    for (size_t first = 0; first < n_bins; first += 16) {
        size_t stop = MIN(first + 16, n_bins);
        uint32_t any = 0;
        for (size_t i = 0; i < 16; i++)
            any |= dense[first + i];
        for (size_t bin = first; any && bin < stop && n < room; bin++) {
            present[n] = (int32_t)((uint32_t)lowest + (uint32_t)bin);
            found[n] = dense[bin];
            n += dense[bin] != 0;
        }
    }
    return n;
}

static PyObject *count(PyObject *module, PyObject *arguments)
{
    Py_buffer b[6]; /* codes, cuts, origins, present, counts, cores */
    int lowest;
    Py_ssize_t n_bins;
    size_t n;
    if (!PyArg_ParseTuple(arguments, "O&iny*y*w*w*w*", codes_in, &b[0], &lowest, &n_bins, &b[1],
                          &b[2], &b[3], &b[4], &b[5]))
        return NULL;
    size_t rows = b[2].len / 8, total = n_codes(&b[0]);
    if (n_bins < 1 || n_bins > INT32_MAX || total > UINT32_MAX || !rows || b[1].len != b[2].len + 8)
        return refuse(b, 6);
    uint32_t *dense = calloc((size_t)n_bins + 16, sizeof(uint32_t));
    if (!dense)
        return finish(PyErr_NoMemory(), b, 6);
    const int64_t *cuts = b[1].buf, *origins = b[2].buf, size = b[5].len / 4 / rows;
    Py_BEGIN_ALLOW_THREADS
    for (size_t row = 0; row < rows; row++) {
        /* A core is what its bins gain while its samples are counted. */
        uint32_t *core = (uint32_t *)b[5].buf + row * size;
        int64_t first = MIN(MAX(origins[row], INT32_MIN), INT32_MAX) - lowest;
        int64_t low = MAX(first, 0), high = MIN(first + size, n_bins);
        size_t start = MIN((size_t)cuts[row], total), stop = MIN((size_t)cuts[row + 1], total);
        for (int64_t bin = low; bin < high; bin++)
            core[bin - first] = dense[bin];
        BY_WIDTH(b[0], count, b[0].buf, start, stop, lowest, dense, (uint32_t)n_bins);
        for (int64_t bin = low; bin < high; bin++)
            core[bin - first] = dense[bin] - core[bin - first];
    }
    n = compress(dense, n_bins, lowest, b[3].buf, b[4].buf, MIN(b[3].len / 4, b[4].len / 8));
    free(dense);
    Py_END_ALLOW_THREADS
    return finish(PyLong_FromSize_t(n), b, 6);
}

static PyObject *cut_rows(PyObject *module, PyObject *arguments)
{
    Py_buffer b[3]; /* codes, an index and its two bounds for each row, rows */
    if (!PyArg_ParseTuple(arguments, "O&y*w*", codes_in, &b[0], &b[1], &b[2]))
        return NULL;
    int64_t n = b[1].len / 24, length = n ? b[2].len / 8 / n : 0, total = n_codes(&b[0]);
    if (b[0].itemsize != 4)
        return refuse(b, 3);
    const int32_t *codes = b[0].buf;
    const int64_t *plan = b[1].buf;
    double *x = b[2].buf;
    Py_BEGIN_ALLOW_THREADS
    for (int64_t row = 0; row < n; row++, plan += 3) {
        int64_t first = MAX(plan[1], 0), stop = MIN(plan[2], total), at = MIN(plan[0], total);
        for (int64_t i = 0; i < length; i++, at++)
            *x++ = at >= first && at < stop && codes[at] != INT32_MIN ? codes[at] : (double)NAN;
    }
    Py_END_ALLOW_THREADS
    return finish(Py_NewRef(Py_None), b, 3);
}

/* The value of a rank among whole numbers from 0 to `most`, by halving that range. */
static inline double ranked(const int32_t *values, int64_t n, int64_t rank, int32_t most)
{
    int32_t least = 0;
    while (least < most) {
        int32_t middle = least + (most - least) / 2, below = 0;
        for (int64_t i = 0; i < n; i++)
            below += values[i] <= middle;
        if (below > rank)
            most = middle;
        else
            least = middle + 1;
    }
    return least;
}

/* `x` holds three lags and six windows, from the inside of a stretch outward. */
VECTORISED static void measure_edge(const double *x, int32_t *errors, const int64_t *plan,
                                    int64_t window, int64_t lag, double *out, size_t stride)
{
    int64_t flank = 3 * window, lead = 3 * lag, moved = plan[4];
#define THIRD(i) fabs(3 * (x[(i) + lag] - x[(i) + 2 * lag]) + x[(i) + lead] - x[i])
    for (int64_t i = 0; i < flank && !isnan(x[lead - 1]); i++)
        if (!(THIRD(i) <= plan[3])) {
            moved = i;
            break;
        }
    const double *beside = x + moved + lead - 1, rise = plan[5] ? x[lead] - x[0] : 0;
    double early = 0, offset = 0, distance = 0, reach = 0, jump = 0, pace = 0, changes = 0;
    int32_t most = 0;
    for (int64_t i = 0; i < flank; i++) {
        double error = THIRD(moved + i), step = fabs(beside[i + 1] - beside[i]);
        double away = lead * (beside[i + 1] - beside[0]) - rise * (i + 1);
        errors[i] = error > 0 ? (int32_t)MIN(error, INT32_MAX) : 0;
        most = MAX(most, errors[i]);
        step = step > 0 ? step : 0;
        away = isnan(away) ? 0 : away;
        offset += away;
        distance += fabs(away);
        reach = i < lead ? MAX(reach, fabs(away)) : reach;
        changes += i > 0 && step > 0;
        if (i < window)
            early += errors[i], jump = MAX(jump, step);
        else
            pace += step;
    }
    double usual = ranked(errors, flank, 7 * flank / 10, most), absent = !!isnan(beside[flank / 2]);
    double found[] = {moved, absent, early, usual, offset, distance, reach, jump, pace, changes};
    for (size_t i = 0; i < N_EDGE_MEASURES; i++)
        out[i * stride] = found[i];
}

static PyObject *edges(PyObject *module, PyObject *arguments)
{
    Py_buffer b[3]; /* codes, six integers for each edge, a row for each measure */
    int outward, window, lag;
    if (!PyArg_ParseTuple(arguments, "O&y*iiiw*", codes_in, &b[0], &b[1], &outward, &window, &lag,
                          &b[2]))
        return NULL;
    size_t n = b[1].len / 48;
    int64_t length = 3 * (int64_t)lag + 6 * (int64_t)window, total = n_codes(&b[0]);
    const int64_t *plan = b[1].buf;
    int fits = b[0].itemsize == 4 && abs(outward) == 1 && window > 0 && lag > 0;
    for (size_t i = 0; i < n; i++)
        fits &= plan[6 * i + 4] >= 0 && plan[6 * i + 4] <= window;
    if (!fits || (size_t)b[2].len != n * N_EDGE_MEASURES * sizeof(double))
        return refuse(b, 3);
    double *x = malloc(2 * length * sizeof(double));
    if (!x)
        return finish(PyErr_NoMemory(), b, 3);
    const int32_t *codes = b[0].buf;
    Py_BEGIN_ALLOW_THREADS
    for (size_t edge = 0; edge < n; edge++, plan += 6) {
        int64_t first = MAX(plan[1], 0), stop = MIN(plan[2], total);
        int64_t at = plan[0] - 3 * (int64_t)lag * outward - (outward < 0);
        for (int64_t i = 0; i < length; i++, at += outward)
            x[i] = at >= first && at < stop && codes[at] != INT32_MIN ? codes[at] : (double)NAN;
        measure_edge(x, (int32_t *)(x + length), plan, window, lag, (double *)b[2].buf + edge, n);
    }
    free(x);
    Py_END_ALLOW_THREADS
    return finish(Py_NewRef(Py_None), b, 3);
}

static PyObject *accumulate(PyObject *module, PyObject *arguments)
{
    Py_buffer b[3]; /* totals, codes, counts */
    int lowest, shift;
    if (!PyArg_ParseTuple(arguments, "w*y*y*ii", &b[0], &b[1], &b[2], &lowest, &shift))
        return NULL;
    if (shift < 0 || shift > 31)
        return refuse(b, 3);
    int64_t *totals = b[0].buf;
    const int32_t *codes = b[1].buf;
    const int64_t *counts = b[2].buf;
    size_t n = MIN(b[1].len / 4, b[2].len / 8), n_bins = b[0].len / 8;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < n; i++) {
        uint64_t bin = (uint64_t)((int64_t)(codes[i] >> shift) - lowest);
        if (bin < n_bins)
            totals[bin] += counts[i];
    }
    Py_END_ALLOW_THREADS
    return finish(Py_NewRef(Py_None), b, 3);
}

static PyObject *moving_mean(PyObject *module, PyObject *arguments)
{
    Py_buffer b[2]; /* rows, means */
    Py_ssize_t n, half;
    if (!PyArg_ParseTuple(arguments, "y*nnw*", &b[0], &n, &half, &b[1]))
        return NULL;
    if (half < 0 || n < 2 || half > n - 2 || b[0].len != b[1].len)
        return refuse(b, 2);
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t row = 0; row < b[0].len / 4 / n; row++) {
        const float *x = (const float *)b[0].buf + row * n;
        float *means = (float *)b[1].buf + row * n;
        /* Two running sums, a width apart, round as NumPy's cumulative sum does. */
        double behind = x[half + 1], ahead = behind;
        for (Py_ssize_t i = -half; i < half; i++)
            ahead += x[i < 0 ? -i : i];
        for (Py_ssize_t i = 0; i < n; i++) {
            ahead += x[i + half < n ? i + half : 2 * n - 2 - i - half];
            means[i] = (float)(ahead - behind) / (float)(2 * half + 1);
            behind += x[i < half ? half - i : i - half];
        }
    }
    Py_END_ALLOW_THREADS
    return finish(Py_NewRef(Py_None), b, 2);
}

static PyObject *score(PyObject *module, PyObject *arguments)
{
    Py_buffer b[4]; /* codes, table, cuts, two rows of sums */
    int origin;
    if (!PyArg_ParseTuple(arguments, "O&y*iy*w*", codes_in, &b[0], &b[1], &origin, &b[2], &b[3]))
        return NULL;
    size_t n_cuts = b[2].len / 8;
    if (b[1].len < 4 || (size_t)b[3].len / 16 + 1 != n_cuts)
        return refuse(b, 4);
    Py_BEGIN_ALLOW_THREADS
    BY_WIDTH(b[0], score, b[0].buf, n_codes(&b[0]), b[1].buf, b[1].len / 4, origin, b[2].buf,
             n_cuts, b[3].buf);
    Py_END_ALLOW_THREADS
    return finish(Py_NewRef(Py_None), b, 4);
}

static PyObject *frames(PyObject *module, PyObject *arguments)
{
    Py_buffer b[3]; /* codes, two rows of extremes, two rows of activity */
    Py_ssize_t windows, window, lag;
    if (!PyArg_ParseTuple(arguments, "O&nnnO&w*", codes_in, &b[0], &windows, &window, &lag,
                          codes_out, &b[1], &b[2]))
        return NULL;
    size_t n = (size_t)b[2].len / (2 * sizeof(float));
    if (windows < 1 || window < 1 || lag < 0 || b[1].itemsize != b[0].itemsize ||
        n_codes(&b[1]) != 2 * n || (double)n * windows * window + 3.0 * lag > n_codes(&b[0]))
        return refuse(b, 3);
    Frames layout = {n, windows, window, lag, b[2].buf, (float *)b[2].buf + n};
    Py_BEGIN_ALLOW_THREADS
    BY_WIDTH(b[0], frames, b[0].buf, layout, b[1].buf);
    Py_END_ALLOW_THREADS
    return finish(Py_NewRef(Py_None), b, 3);
}

/* Each sample is the top three of the four bytes that end with it, so one byte comes first. */
VECTORISED static void unpack(const uint8_t *bytes, size_t n, int32_t *codes)
{
    size_t i = 0;
#if defined(__GNUC__) && !defined(__clang__)
    /* Four at a time, which the compiler does not find by itself. */
    typedef uint8_t Bytes __attribute__((vector_size(16)));
    typedef int32_t Words __attribute__((vector_size(16)));
    const Bytes order = {0, 1, 2, 3, 3, 4, 5, 6, 6, 7, 8, 9, 9, 10, 11, 12};
    for (; i + 5 <= n; i += 4) {
        Bytes packed;
        memcpy(&packed, bytes + 3 * i, sizeof packed);
        Words words = (Words)__builtin_shuffle(packed, order) >> 8;
        memcpy(codes + i, &words, sizeof words);
    }
#endif
    for (; i < n; i++) {
        int32_t word;
        memcpy(&word, bytes + 3 * i, sizeof word);
        codes[i] = word >> 8;
    }
}

static PyObject *decode_24(PyObject *module, PyObject *arguments)
{
    Py_buffer b[2]; /* bytes, codes */
    Py_ssize_t start, stride, n_records, length, first, n_signals;
    if (!PyArg_ParseTuple(arguments, "y*nnnnnnw*", &b[0], &start, &stride, &n_records, &length,
                          &first, &n_signals, &b[1]))
        return NULL;
    if (start < 0 || stride < 0 || n_records < 1 || length < 1 || first < 0 || n_signals < 1)
        return refuse(b, 2);
    Py_ssize_t row = b[1].len / 4 / n_signals;
    if (((double)first + n_records) * length > row ||
        start + (n_records - 1.0) * stride + 3.0 * n_signals * length + 1 > b[0].len)
        return refuse(b, 2);
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t signal = 0; signal < n_signals; signal++)
        for (Py_ssize_t record = 0; record < n_records; record++)
            unpack((const uint8_t *)b[0].buf + start + record * stride + 3 * signal * length,
                   length, (int32_t *)b[1].buf + signal * row + (first + record) * length);
    Py_END_ALLOW_THREADS
    return finish(Py_NewRef(Py_None), b, 2);
}

#ifndef _WIN32
static PyObject *read_rows(PyObject *module, PyObject *arguments)
{
    Py_buffer b[2]; /* positions, rows */
    int descriptor;
    Py_ssize_t length, row = 0;
    if (!PyArg_ParseTuple(arguments, "iy*nw*", &descriptor, &b[0], &length, &b[1]))
        return NULL;
    if (length < 1)
        return refuse(b, 2);
    const int64_t *positions = b[0].buf;
    Py_ssize_t n = MIN(b[0].len / 8, b[1].len / length);
    Py_BEGIN_ALLOW_THREADS
    while (row < n &&
           pread(descriptor, (char *)b[1].buf + row * length, length, positions[row]) == length)
        row++;
    Py_END_ALLOW_THREADS
    return finish(PyLong_FromSsize_t(row), b, 2);
}
#endif

static PyObject *quantize(PyObject *module, PyObject *arguments)
{
    Py_buffer b[2]; /* values, codes */
    double origin, scale, limit;
    if (!PyArg_ParseTuple(arguments, "y*dddO&", &b[0], &origin, &scale, &limit, codes_out, &b[1]))
        return NULL;
    size_t n = n_codes(&b[1]);
    if ((size_t)b[0].len / 8 != n || !(limit >= 0 && limit <= INT32_MAX))
        return refuse(b, 2);
    Py_BEGIN_ALLOW_THREADS
    BY_WIDTH(b[1], quantize, b[0].buf, n, origin, scale, limit, b[1].buf);
    Py_END_ALLOW_THREADS
    return finish(Py_NewRef(Py_None), b, 2);
}

VECTORISED static int64_t count_off(const double *values, size_t n, double origin, double scale,
                                    double allowed)
{
    int64_t off = 0;
    for (size_t i = 0; i < n; i++) {
        double position = (values[i] - origin) * scale;
        off += !(fabs(position - (position + ROUNDER - ROUNDER)) <= allowed);
    }
    return off;
}

static PyObject *on_lattice(PyObject *module, PyObject *arguments)
{
    Py_buffer values;
    double origin, scale, allowed;
    int64_t off;
    if (!PyArg_ParseTuple(arguments, "y*ddd", &values, &origin, &scale, &allowed))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    off = count_off(values.buf, values.len / 8, origin, scale, allowed);
    Py_END_ALLOW_THREADS
    return finish(PyBool_FromLong(!off), &values, 1);
}

static PyObject *match(PyObject *module, PyObject *arguments)
{
    Py_buffer b[2]; /* values, codes */
    double step, origin, allowed;
    int64_t off;
    if (!PyArg_ParseTuple(arguments, "y*O&ddd", &b[0], codes_in, &b[1], &step, &origin, &allowed))
        return NULL;
    size_t n = n_codes(&b[1]);
    if ((size_t)b[0].len / 8 != n)
        return refuse(b, 2);
    Py_BEGIN_ALLOW_THREADS
    off = BY_WIDTH(b[1], count_unlike, b[0].buf, b[1].buf, n, step, origin, allowed);
    Py_END_ALLOW_THREADS
    return finish(PyBool_FromLong(!off), b, 2);
}

#include "_seconds.h"

static PyMethodDef methods[] = {
    {"seconds", seconds, METH_VARARGS, NULL},
    {"count", count, METH_VARARGS, NULL},
    {"cut_rows", cut_rows, METH_VARARGS, NULL},
    {"edges", edges, METH_VARARGS, NULL},
    {"accumulate", accumulate, METH_VARARGS, NULL},
    {"moving_mean", moving_mean, METH_VARARGS, NULL},
    {"score", score, METH_VARARGS, NULL},
    {"frames", frames, METH_VARARGS, NULL},
    {"decode_24", decode_24, METH_VARARGS, NULL},
#ifndef _WIN32
    {"read_rows", read_rows, METH_VARARGS, NULL},
#endif
    {"quantize", quantize, METH_VARARGS, NULL},
    {"on_lattice", on_lattice, METH_VARARGS, NULL},
    {"match", match, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

/* The module keeps no state, so a free-threaded Python need not bring the GIL back for it. */
static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_compiled", NULL, 0, methods, slots};

PyMODINIT_FUNC PyInit__compiled(void)
{
    return PyModuleDef_Init(&definition);
}
