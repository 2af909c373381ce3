find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# The bindings see only the public header, so one copy serves every level.
add_library(bindings OBJECT bindings.cpp)
target_include_directories(bindings PRIVATE ../include)
target_link_libraries(bindings PUBLIC pybind11::headers Python::Module)

foreach(level IN LISTS levels)
  set(module _core_${level})
  Python_add_library(${module} MODULE WITH_SOABI module.cpp $<TARGET_OBJECTS:core_${level}>)
  target_compile_definitions(${module} PRIVATE EVEREST_MODULE_INIT=PyInit_${module})
  target_link_libraries(${module} PRIVATE bindings Threads::Threads)
  install(TARGETS ${module} LIBRARY DESTINATION everest_native)
endforeach()
