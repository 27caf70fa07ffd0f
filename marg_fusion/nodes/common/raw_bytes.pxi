from libc.string cimport memcmp, memcpy

# Built from single bytes, so right on any processor. Compilers make one move of each.

cdef inline long long uint32_at(const unsigned char* data, Py_ssize_t at):
    data += at
    return data[0] | data[1] << 8 | data[2] << 16 | <unsigned int>data[3] << 24

cdef inline double double_at(const unsigned char* data, Py_ssize_t at):
    cdef unsigned long long bits = uint32_at(data, at + 4)
    cdef double value = 0.0
    bits = bits << 32 | uint32_at(data, at)
    memcpy(&value, &bits, 8)
    return value

cdef inline (double, double, double) vector_at(const unsigned char* data, Py_ssize_t at):
    return double_at(data, at), double_at(data, at + 8), double_at(data, at + 16)

cdef inline void put_double(unsigned char* buffer, Py_ssize_t at, double value):
    cdef unsigned long long bits = 0
    cdef int i
    memcpy(&bits, &value, 8)
    for i in range(8):
        buffer[at + i] = <unsigned char>(bits >> 8 * i)

cdef inline void put_bytes(
    char* buffer, Py_ssize_t at, const char* data, Py_ssize_t start, Py_ssize_t count
):
    memcpy(buffer + at, data + start, count)

cdef inline bint holds(bytes data, Py_ssize_t at, bytes part):
    return at + len(part) <= len(data) and not memcmp(<char*>data + at, <char*>part, len(part))

cdef inline bytes frozen(bytearray buffer):
    return (<char*>buffer)[:len(buffer)]
