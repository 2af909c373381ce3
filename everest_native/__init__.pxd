# Cython 3.0 needs this file for "from everest_native cimport capi".
