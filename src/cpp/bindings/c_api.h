/* The table of functions through which everest_native.capi reaches the loaded core.
 * It is private to the package: both sides are always built together. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define EVEREST_CAPSULE "everest_native.c_api"
#define EVEREST_LIKELIHOOD "everest_native.likelihood"

enum { EVEREST_OK, EVEREST_BAD_INPUT, EVEREST_NO_MEMORY, EVEREST_FAILED };

typedef struct {
  int status;
  double value;
  char message[400];
} EverestOutcome;

typedef struct {
  size_t cadences, pixels, neighbor_pixels, segments;
  const double *time, *pixel_flux, *flux_err, *neighbors;
  const int64_t* breakpoints;
  int method, pld_order, threads, safeguards;
  uint64_t seed;
  uint8_t* flags; /* read, then written */
  double* flux;   /* written */
} EverestCall;

typedef struct {
  double min_period, max_period, false_alarm;
  size_t room; /* rows of `found` */
  double*
      found; /* written: t0, period, duration, depth, depth_err, snr and false_alarm in each row */
} EverestSearch;

typedef struct {
  EverestOutcome (*detrend)(const EverestCall* call);
  EverestOutcome (*cdpp)(const double* flux, size_t count, size_t bin);
  EverestOutcome (*log_likelihood)(const double* time, const double* flux, const double* flux_err,
                                   size_t count, double white, double amplitude, double timescale);
  EverestOutcome (*search)(const EverestCall* call, const EverestSearch* wanted);
  /* `likelihood` is the pointer in a capsule of the name EVEREST_LIKELIHOOD. */
  EverestOutcome (*evaluate)(const void* likelihood, const double* model, size_t rows);
  EverestOutcome (*fit)(const void* likelihood, const double* templates, size_t rows,
                        size_t columns, double* coefficients, double* covariance);
} EverestFunctions;

#ifdef __cplusplus
extern "C" const EverestFunctions everest_functions;
#endif
