/* The measures of each second, for _compiled.c. seconds.py says what they are, and has the NumPy
 * twin, which adds in the same order. */

/* This loop, unlike the others, gains from the widest vectors. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDEST __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define WIDEST
#endif

/* As in seconds.py. */
#define PAIRS 32
#define STRANDS 16
#define FIRST_BAND 3
/* Bytes in a line of the cache. Vectors that straddle two take twice as long to load. */
#define LINE 64

typedef struct {
    const void *codes;
    const int64_t *starts;
    const float *basis;
    const int32_t *bands;
    size_t code_bytes, count, size, lag, n_rows;
    float *samples, *folded, *squares, *out;
} Work;

WIDEST static void measure_second(const Work *w, size_t second)
{
    size_t size = w->size, lag = w->lag, half = (size + 1) / 2;
    float *x = w->samples, *y = w->squares, *out = w->out + second;
    /* The first code is taken off, so that a large offset costs no precision. */
    int32_t first;
    if (w->code_bytes == 2) {
        const int16_t *codes = (const int16_t *)w->codes + w->starts[second];
        first = codes[0];
        for (size_t i = 0; i < lag + size; i++)
            x[i] = (float)(codes[i] - first);
    } else {
        const int32_t *codes = (const int32_t *)w->codes + w->starts[second];
        first = codes[0];
        for (size_t i = 0; i < lag + size; i++)
            x[i] = (float)(int32_t)((uint32_t)codes[i] - (uint32_t)first);
    }

    float *sums = w->folded, *differences = w->folded + half;
    for (size_t i = 0; i < half; i++) {
        float early = x[lag + i], late = x[lag + size - 1 - i];
        sums[i] = late + early;
        differences[i] = late - early;
    }
    for (size_t i = 0; i < size; i++)
        y[i] = (x[i + lag] - x[i]) * (x[i + lag] - x[i]);

    float even[PAIRS] = {0}, odd[PAIRS] = {0}, totals[STRANDS] = {0}, peaks[STRANDS] = {0};
    for (size_t i = 0; i < half; i++) {
        const float *row = w->basis + 2 * PAIRS * i;
        for (size_t k = 0; k < PAIRS; k++) {
            even[k] += sums[i] * row[k];
            odd[k] += differences[i] * row[PAIRS + k];
        }
    }
    for (size_t i = 0; i < size; i += STRANDS) {
#pragma GCC unroll 1
        for (size_t k = 0; k < STRANDS; k++) {
            totals[k] += y[i + k];
            peaks[k] = y[i + k] > peaks[k] ? y[i + k] : peaks[k];
        }
    }

    float rows[FIRST_BAND + PAIRS] = {even[0] + (float)first};
    for (size_t k = 0; k < STRANDS; k++) {
        rows[1] = peaks[k] > rows[1] ? peaks[k] : rows[1];
        rows[2] += totals[k];
    }
    for (size_t k = 0; k < PAIRS; k++)
        even[k] = even[k] * even[k] + odd[k] * odd[k];
    for (size_t k = 1; k < PAIRS;) {
        float sum = 0, *row = &rows[FIRST_BAND + w->bands[k]];
        for (int32_t band = w->bands[k]; k < PAIRS && w->bands[k] == band; k++)
            sum += even[k];
        *row += sum;
    }
    for (size_t row = 0; row < w->n_rows; row++)
        out[row * w->count] = rows[row];
}

static int is_in_bounds(const Work *w, const Py_buffer *b)
{
    double needed = (double)w->size + w->lag;
    int fits = (w->code_bytes == 2 || w->code_bytes == 4) && w->size > 0 &&
               needed <= b[0].len / w->code_bytes &&
               (size_t)b[2].len == (w->size + 1) / 2 * 2 * PAIRS * sizeof(float) &&
               b[3].len == PAIRS * sizeof(int32_t) && w->n_rows <= FIRST_BAND + PAIRS;
    for (size_t k = 0; fits && k < PAIRS; k++)
        fits = w->bands[k] >= 0 && w->bands[k] < PAIRS;
    for (size_t i = 0; fits && i < w->count; i++)
        fits = w->starts[i] >= 0 && w->starts[i] + needed <= b[0].len / w->code_bytes;
    return fits;
}

static PyObject *seconds(PyObject *module, PyObject *arguments)
{
    Py_buffer b[5]; /* codes, starts, basis, bands, rows of measures */
    Py_ssize_t size, lag;
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*nnw*", &b[0], &b[1], &b[2], &b[3], &size, &lag,
                          &b[4]))
        return NULL;
    size_t count = b[1].len / 8, n_rows = count ? b[4].len / sizeof(float) / count : 0;
    Work w = {b[0].buf, b[1].buf, b[2].buf, b[3].buf, b[0].itemsize, count, size, lag,
              n_rows, NULL, NULL, NULL, b[4].buf};
    if (!is_in_bounds(&w, b))
        return refuse(b, 5);
    size_t room = ((w.size + w.lag) / STRANDS + 2) * STRANDS;
    char *memory = calloc(LINE + 3 * room * sizeof(float) + b[2].len, 1);
    if (!memory)
        return finish(PyErr_NoMemory(), b, 5);
    w.samples = (float *)(memory + LINE - (uintptr_t)memory % LINE);
    w.folded = w.samples + room;
    w.squares = w.folded + room;
    w.basis = memcpy(w.squares + room, b[2].buf, b[2].len);
    Py_BEGIN_ALLOW_THREADS
    for (size_t second = 0; second < count; second++)
        measure_second(&w, second);
    free(memory);
    Py_END_ALLOW_THREADS
    return finish(Py_NewRef(Py_None), b, 5);
}
