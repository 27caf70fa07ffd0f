ctypedef (double, double, double) Vector
ctypedef (double, double, double, double) Quaternion
ctypedef (Vector, Vector, Vector) Matrix

ctypedef const double[::1] Series
ctypedef const double[:, ::1] Table
ctypedef double[:, ::1] OutputTable
ctypedef unsigned char[:, ::1] FlagTable
