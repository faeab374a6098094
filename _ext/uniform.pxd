# Uniform draws from a numpy bit generator, without the GIL. The caller keeps the generator
# alive, and gives it to one thread only.

from cpython.pycapsule cimport PyCapsule_GetPointer
from numpy.random cimport bitgen_t


cdef inline bitgen_t* bits_of(object generator) except NULL:
    return <bitgen_t*>PyCapsule_GetPointer(generator.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t* bits) noexcept nogil:
    return bits.next_double(bits.state)


cdef inline Py_ssize_t index_below(bitgen_t* bits, Py_ssize_t limit) noexcept nogil:
    return <Py_ssize_t>(uniform(bits) * limit)


cdef inline Py_ssize_t other_index(bitgen_t* bits, Py_ssize_t limit, Py_ssize_t own) noexcept nogil:
    cdef Py_ssize_t other = index_below(bits, limit - 1)
    return other + (other >= own)
