# Build with: cythonize -i pipeline.pyx
import numpy as np

from libc.stdint cimport uint8_t

from everest_native cimport capi


def detrend(const double[::1] time, const double[:, ::1] pixels, const double[::1] flux_err, bint guarded=True):
    """The de-trended flux, and its CDPP in ppm."""
    cdef double[::1] flux = np.empty(len(time))
    cdef uint8_t[::1] flags = np.zeros(len(time), np.uint8)
    cdef double cdpp
    with nogil:
        if guarded:
            cdpp = capi.detrend(time, pixels, flux_err, None, None, flags, flux)
        else:
            cdpp = capi.detrend_unguarded(time, pixels, flux_err, None, None, flags, flux)
    return np.asarray(flux), cdpp


def transits(const double[::1] time, const double[:, ::1] pixels, const double[::1] flux_err):
    """A row of t0, period, duration, depth, depth_err, snr and false_alarm for each signal."""
    cdef double[::1] flux = np.empty(len(time))
    cdef uint8_t[::1] flags = np.zeros(len(time), np.uint8)
    cdef double[:, ::1] found = np.empty((12, 7))
    cdef Py_ssize_t count
    with nogil:
        count = capi.search(time, pixels, flux_err, None, None, flags, flux, found)
    return np.asarray(found)[:count]


def describe(const double[::1] time, const double[::1] flux, const double[::1] flux_err, double amplitude):
    """The CDPP, and the likelihood of variability of this amplitude over three days."""
    cdef const double[::1] centred = np.subtract(flux, np.median(flux))
    cdef double cdpp, likelihood
    with nogil:
        cdpp = capi.cdpp(flux)
        likelihood = capi.log_likelihood(time, centred, flux_err, 0, amplitude, 3)
    return cdpp, likelihood


def best_depth(like, const double[:, ::1] template):
    """The depth of one template (rows, 1) under everest_native.likelihood's `like`, its error and the log likelihood."""
    cdef capi.Likelihood noise = capi.Likelihood(like)
    cdef double[::1] depth = np.empty(1), model = np.empty(len(template))
    cdef double[:, ::1] covariance = np.empty((1, 1))
    cdef double best
    cdef Py_ssize_t row
    with nogil:
        noise.fit(template, depth, covariance)
        for row in range(model.shape[0]):
            model[row] = 1 + depth[0] * template[row, 0]
        best = noise.evaluate(model)
    return depth[0], covariance[0, 0] ** 0.5, best
