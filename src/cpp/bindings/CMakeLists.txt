find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# The bindings see only headers without Eigen, so one copy serves every level.
add_library(bindings OBJECT bindings.cpp c_api.cpp noise.cpp planets.cpp search.cpp)
target_include_directories(bindings PRIVATE .. ../include)
target_link_libraries(bindings PUBLIC pybind11::headers Python::Module)

foreach(level IN LISTS levels)
  set(module _core_${level})
  Python_add_library(${module} MODULE WITH_SOABI module.cpp $<TARGET_OBJECTS:core_${level}>)
  target_compile_definitions(${module} PRIVATE EVEREST_MODULE_INIT=PyInit_${module})
  target_link_libraries(${module} PRIVATE bindings Threads::Threads)
  install(TARGETS ${module} LIBRARY DESTINATION everest_native)
endforeach()

Python_add_library(_cpu MODULE WITH_SOABI cpu.cpp)
install(TARGETS _cpu LIBRARY DESTINATION everest_native)

set(capi ${PROJECT_SOURCE_DIR}/everest_native/capi)
add_custom_command(
  OUTPUT capi.cpp
  COMMAND Python::Interpreter -m cython --cplus ${capi}.pyx -o capi.cpp
  DEPENDS ${capi}.pyx ${capi}.pxd
  VERBATIM)
Python_add_library(capi MODULE WITH_SOABI capi.cpp)
target_include_directories(capi PRIVATE .)
# These only pass arguments on, and build several times faster with less optimisation.
if(NOT MSVC)
  target_compile_options(capi PRIVATE -O0)
  target_compile_options(bindings PRIVATE -O1)
endif()
install(TARGETS capi LIBRARY DESTINATION everest_native)
