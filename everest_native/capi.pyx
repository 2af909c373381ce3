# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""The functions of capi.pxd. They call the core that the Python package has loaded."""

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_IsValid

from everest_native._base.errors import EverestError, InputError
from everest_native._base.native import core


cdef extern from "c_api.h" nogil:
    const char* EVEREST_CAPSULE
    const char* EVEREST_LIKELIHOOD
    enum: EVEREST_OK, EVEREST_BAD_INPUT, EVEREST_NO_MEMORY

    ctypedef struct EverestOutcome:
        int status
        double value
        char message[400]

    ctypedef struct EverestCall:
        size_t cadences, pixels, neighbor_pixels, segments
        const double* time
        const double* pixel_flux
        const double* flux_err
        const double* neighbors
        const int64_t* breakpoints
        int method, pld_order, threads, safeguards
        uint64_t seed
        uint8_t* flags
        double* flux

    ctypedef struct EverestSearch:
        double min_period, max_period, false_alarm
        size_t room
        double* found

    ctypedef struct EverestFunctions:
        EverestOutcome (*search)(const EverestCall*, const EverestSearch*) noexcept nogil
        EverestOutcome (*detrend)(const EverestCall*) noexcept nogil
        EverestOutcome (*evaluate)(const void*, const double*, size_t) noexcept nogil
        EverestOutcome (*fit)(const void*, const double*, size_t, size_t, double*, double*) noexcept nogil
        EverestOutcome (*cdpp)(const double*, size_t, size_t) noexcept nogil
        EverestOutcome (*log_likelihood)(
            const double*, const double*, const double*, size_t, double, double, double
        ) noexcept nogil


cdef const EverestFunctions* functions = <const EverestFunctions*>PyCapsule_GetPointer(core.c_api, EVEREST_CAPSULE)


cdef int check(bint condition, const char* message) except -1 nogil:
    if not condition:
        with gil:
            raise InputError(message.decode())
    return 0


cdef double value_of(EverestOutcome outcome) except? -1 nogil:
    check(outcome.status != EVEREST_BAD_INPUT, outcome.message)
    if outcome.status != EVEREST_OK:
        with gil:
            raise (MemoryError if outcome.status == EVEREST_NO_MEMORY else EverestError)(outcome.message.decode())
    return outcome.value


cdef double fit(
    const double[::1] time,
    const double[:, ::1] pixels,
    const double[::1] flux_err,
    const double[:, ::1] neighbors,
    const int64_t[::1] breakpoints,
    uint8_t[::1] flags,
    double[::1] flux,
    int method,
    int pld_order,
    int threads,
    uint64_t seed,
    bint safeguards,
    const EverestSearch* wanted=NULL,
) except -1 nogil:
    check(
        time is not None and pixels is not None and flux_err is not None and flags is not None and flux is not None,
        "only neighbors and breakpoints may be None",
    )
    cdef Py_ssize_t n = time.shape[0]
    check(
        pixels.shape[0] == n and flux_err.shape[0] == n and flags.shape[0] == n and flux.shape[0] == n
        and (neighbors is None or neighbors.shape[0] == n),
        "every array must have one row for each time",
    )
    check(GRID <= method <= JOINT, "method must be GRID, POWELL or JOINT")
    cdef EverestCall call
    call.cadences, call.pixels = n, pixels.shape[1]
    call.time, call.pixel_flux, call.flux_err = &time[0], &pixels[0, 0], &flux_err[0]
    call.neighbor_pixels = 0 if neighbors is None else neighbors.shape[1]
    call.neighbors = &neighbors[0, 0] if call.neighbor_pixels else NULL
    call.segments = 0 if breakpoints is None else breakpoints.shape[0]
    call.breakpoints = &breakpoints[0] if call.segments else NULL
    call.method, call.pld_order, call.threads, call.seed = method, pld_order, threads, seed
    call.safeguards = safeguards
    call.flags, call.flux = &flags[0], &flux[0]
    return value_of(functions.search(&call, wanted) if wanted else functions.detrend(&call))


cdef double detrend(
    const double[::1] time,
    const double[:, ::1] pixels,
    const double[::1] flux_err,
    const double[:, ::1] neighbors,
    const int64_t[::1] breakpoints,
    uint8_t[::1] flags,
    double[::1] flux,
    int method=GRID,
    int pld_order=3,
    int threads=1,
    uint64_t seed=0,
) except -1 nogil:
    return fit(time, pixels, flux_err, neighbors, breakpoints, flags, flux, method, pld_order, threads, seed, True)


cdef double detrend_unguarded(
    const double[::1] time,
    const double[:, ::1] pixels,
    const double[::1] flux_err,
    const double[:, ::1] neighbors,
    const int64_t[::1] breakpoints,
    uint8_t[::1] flags,
    double[::1] flux,
    int method=GRID,
    int pld_order=3,
    int threads=1,
    uint64_t seed=0,
) except -1 nogil:
    return fit(time, pixels, flux_err, neighbors, breakpoints, flags, flux, method, pld_order, threads, seed, False)


cdef Py_ssize_t search(
    const double[::1] time,
    const double[:, ::1] pixels,
    const double[::1] flux_err,
    const double[:, ::1] neighbors,
    const int64_t[::1] breakpoints,
    uint8_t[::1] flags,
    double[::1] flux,
    double[:, ::1] found,
    double min_period=0.3,
    double max_period=0,
    double false_alarm=0.01,
    int method=GRID,
    int threads=1,
) except -1 nogil:
    check(found is not None and found.shape[0] > 0 and found.shape[1] == 7, "found must have rows of 7 columns")
    cdef EverestSearch wanted
    wanted.min_period, wanted.max_period, wanted.false_alarm = min_period, max_period, false_alarm
    wanted.room, wanted.found = found.shape[0], &found[0, 0]
    return <Py_ssize_t>fit(
        time, pixels, flux_err, neighbors, breakpoints, flags, flux, method, 3, threads, 0, True, &wanted
    )


cdef double log_likelihood(
    const double[::1] time,
    const double[::1] flux,
    const double[::1] flux_err,
    double white,
    double amplitude,
    double timescale,
) except? -1 nogil:
    check(time is not None and flux is not None and flux_err is not None, "no array may be None")
    cdef Py_ssize_t n = time.shape[0]
    check(flux.shape[0] == n and flux_err.shape[0] == n, "every array must have one row for each time")
    return value_of(functions.log_likelihood(&time[0], &flux[0], &flux_err[0], n, white, amplitude, timescale))


cdef class Likelihood:
    def __cinit__(self, like):
        self._held = getattr(like, "_held", None)  # keeps the core's object alive
        if not PyCapsule_IsValid(self._held, EVEREST_LIKELIHOOD):
            raise InputError(f"like is a {type(like).__name__}, but must be a result of everest_native.likelihood")
        self._core = PyCapsule_GetPointer(self._held, EVEREST_LIKELIHOOD)

    cdef double evaluate(self, const double[::1] model) except? -1 nogil:
        check(model is not None, "model is None")
        return value_of(functions.evaluate(self._core, &model[0], model.shape[0]))

    cdef int fit(
        self, const double[:, ::1] templates, double[::1] coefficients, double[:, ::1] covariance
    ) except -1 nogil:
        check(templates is not None and coefficients is not None and covariance is not None, "no array may be None")
        cdef Py_ssize_t columns = templates.shape[1]
        check(
            coefficients.shape[0] == columns and covariance.shape[0] == columns and covariance.shape[1] == columns,
            "coefficients and covariance must have one row for each column of templates",
        )
        value_of(
            functions.fit(
                self._core, &templates[0, 0], templates.shape[0], columns, &coefficients[0], &covariance[0, 0]
            )
        )
        return 0


cdef double cdpp(const double[::1] flux, size_t bin=1) except -1 nogil:
    check(flux is not None, "flux is None")
    return value_of(functions.cdpp(&flux[0], flux.shape[0], bin))
