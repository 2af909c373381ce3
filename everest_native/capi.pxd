# The fit for other Cython extensions: `from everest_native cimport capi`. There is nothing to link.
# No function needs the GIL. Bad input raises everest_native.InputError.

from libc.stdint cimport int64_t, uint8_t, uint64_t

cdef enum:  # how the priors are chosen
    GRID = 0  # rPLD, or nPLD with neighbours
    POWELL = 1  # pPLD
    JOINT = 2  # jPLD, without its harmonics

cdef enum:  # bits of `flags`: why a cadence is left out of the fit
    BAD = 1
    MISSING = 2
    OUTLIER = 4
    TRANSIT = 8

# Writes the de-trended flux, under the safeguards, and returns its CDPP in ppm.
cdef double detrend(
    const double[::1] time,  # (n) days; finite, never decreasing
    const double[:, ::1] pixels,  # (n, pixels) e-/s, sky subtracted; NaN if missing
    const double[::1] flux_err,  # (n) e-/s, of the sum over the pixels
    const double[:, ::1] neighbors,  # (n, their pixels) each pixel over its star's sum; or None
    const int64_t[::1] breakpoints,  # the last row of each segment; or None to find them
    uint8_t[::1] flags,  # (n) read, then updated
    double[::1] flux,  # (n) written
    int method=*,  # GRID
    int pld_order=*,  # 3
    int threads=*,  # 1
    uint64_t seed=*,  # has no effect
) except -1 nogil

# The same without the safeguards: the paper's fit and nothing more.
cdef double detrend_unguarded(
    const double[::1] time,
    const double[:, ::1] pixels,
    const double[::1] flux_err,
    const double[:, ::1] neighbors,
    const int64_t[::1] breakpoints,
    uint8_t[::1] flags,
    double[::1] flux,
    int method=*,
    int pld_order=*,
    int threads=*,
    uint64_t seed=*,
) except -1 nogil

# De-trends as `detrend` does, and searches for transits. Returns how many rows of `found` it wrote,
# strongest first. They are not vetted.
cdef Py_ssize_t search(
    const double[::1] time,
    const double[:, ::1] pixels,
    const double[::1] flux_err,
    const double[:, ::1] neighbors,
    const int64_t[::1] breakpoints,
    uint8_t[::1] flags,
    double[::1] flux,
    double[:, ::1] found,  # (12 hold all, 7) t0, period or 0, duration, depth, depth_err, snr, false_alarm
    double min_period=*,  # 0.3 days
    double max_period=*,  # 0: the length of the data
    double false_alarm=*,  # 0.01
    int method=*,
    int threads=*,
) except -1 nogil

# Of zero-mean data under a Matern-3/2 kernel, plus white^2 and flux_err^2 on the diagonal.
cdef double log_likelihood(
    const double[::1] time,
    const double[::1] flux,
    const double[::1] flux_err,
    double white,
    double amplitude,
    double timescale,
) except? -1 nogil

# Likelihood(like) takes what everest_native.likelihood() returned, and evaluates it without the GIL.
cdef class Likelihood:
    cdef object _held
    cdef const void* _core

    # The log likelihood of the factor on the target's flux at each of like.time.
    cdef double evaluate(self, const double[::1] model) except? -1 nogil

    # The best model of the form 1 + templates @ coefficients.
    cdef int fit(
        self,
        const double[:, ::1] templates,  # (rows, columns)
        double[::1] coefficients,  # (columns) written
        double[:, ::1] covariance,  # (columns, columns) written
    ) except -1 nogil

# In ppm, of good cadences, averaged `bin` at a time to reach about 30 minutes.
cdef double cdpp(const double[::1] flux, size_t bin=*) except -1 nogil
