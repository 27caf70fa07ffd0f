cdef extern from *:
    bint rarely "unlikely"(bint condition)
