/* The two loops that touch every sample. loops.py calls them, and has their NumPy equivalents for
 * installs without a compiler. Whatever the arguments, nothing is read or written out of bounds. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>

#define DEFINE_LOOPS(type)                                                                       \
    static void count_##type(const type *codes, size_t n, int64_t lowest, int64_t *counts,       \
                             uint64_t n_bins)                                                    \
    {                                                                                            \
        for (size_t i = 0; i < n; i++) {                                                         \
            uint64_t bin = (uint64_t)codes[i] - (uint64_t)lowest;                                \
            if (bin < n_bins)                                                                    \
                counts[bin]++;                                                                   \
        }                                                                                        \
    }                                                                                            \
                                                                                                 \
    static void extremes_##type(const type *codes, size_t n, size_t first, size_t size,          \
                                type *out, size_t n_cells)                                       \
    {                                                                                            \
        size_t start = 0;                                                                        \
        for (size_t cell = 0; cell < n_cells && start < n; cell++) {                             \
            size_t length = cell ? size : first;                                                 \
            size_t stop = length < n - start ? start + length : n;                               \
            type low = codes[start], high = low;                                                 \
            for (size_t i = start; i < stop; i++) {                                              \
                low = codes[i] < low ? codes[i] : low;                                           \
                high = codes[i] > high ? codes[i] : high;                                        \
            }                                                                                    \
            out[cell] = low;                                                                     \
            out[n_cells + cell] = high;                                                          \
            start = stop;                                                                        \
        }                                                                                        \
    }

DEFINE_LOOPS(int16_t)
DEFINE_LOOPS(int32_t)

static PyObject *count(PyObject *module, PyObject *arguments)
{
    Py_buffer codes, counts;
    long long lowest;
    if (!PyArg_ParseTuple(arguments, "y*Lw*", &codes, &lowest, &counts))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    if (codes.itemsize == 2)
        count_int16_t(codes.buf, codes.len / 2, lowest, counts.buf, counts.len / 8);
    else
        count_int32_t(codes.buf, codes.len / 4, lowest, counts.buf, counts.len / 8);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&codes);
    PyBuffer_Release(&counts);
    Py_RETURN_NONE;
}

static PyObject *extremes(PyObject *module, PyObject *arguments)
{
    Py_buffer codes, out;
    Py_ssize_t first, size;
    if (!PyArg_ParseTuple(arguments, "y*nnw*", &codes, &first, &size, &out))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    if (codes.itemsize == 2)
        extremes_int16_t(codes.buf, codes.len / 2, first, size, out.buf, out.len / 4);
    else
        extremes_int32_t(codes.buf, codes.len / 4, first, size, out.buf, out.len / 8);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&codes);
    PyBuffer_Release(&out);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"count", count, METH_VARARGS, "Add 1 to counts[code - lowest] for each code."},
    {"extremes", extremes, METH_VARARGS, "Fill two rows with each cell's lowest and highest code."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernels", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernels(void)
{
    return PyModuleDef_Init(&definition);
}
