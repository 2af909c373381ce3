// Gives the bindings the name of one vector level's module, without compiling them again.
#include <Python.h>

extern "C" PyObject* PyInit__core();

PyMODINIT_FUNC EVEREST_MODULE_INIT() { return PyInit__core(); }
