from marg_fusion.filters.shapes cimport Matrix, Quaternion, Vector


cdef class Sample:
    cdef double dt, gap_s, blind_s, rest_span_s, rest_density
    cdef Vector gyro, accel, mag, rest_rate
    cdef bint gyro_clipped, has_accel, has_mag, mag_is_new, at_rest, ends_block
    cdef bint rest_is_news


cdef class Kernel:
    cdef Quaternion orientation
    cdef Vector bias
    cdef Matrix covariance
    cdef bint has_covariance, uses_rest_bias, field_disturbed

    cdef void start(self, Sample sample) noexcept
    cdef void step(self, Sample sample) noexcept
    cdef void find_north(self, Sample sample) noexcept
    cdef void reverse(self, Sample sample) noexcept
