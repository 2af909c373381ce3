# One program for each vector level. Those that this CPU cannot run exit with 77.
set(tested ${levels})
if(EVEREST_STRICT)  # sanitized builds are slow, and the levels share all but their packet width
  set(tested ${EVEREST_LEVEL})
endif()

# The check of the CPU must itself run anywhere, so it is built without any level's flags.
add_library(test_main OBJECT main.cpp)

foreach(level IN LISTS tested)
  add_executable(test_${level} test_kernels.cpp test_fit.cpp test_noise.cpp test_search.cpp $<TARGET_OBJECTS:test_main>)
  target_link_libraries(test_${level} PRIVATE core_${level})
  # The reference algebra is plain loops, and compiles far faster with little optimisation.
  if(NOT MSVC AND NOT EVEREST_STRICT)
    target_compile_options(test_${level} PRIVATE -Og)
  endif()
  set_target_properties(test_${level} PROPERTIES UNITY_BUILD ON)
  add_test(NAME core_${level} COMMAND test_${level} ${level})
  set_tests_properties(core_${level} PROPERTIES SKIP_RETURN_CODE 77)
endforeach()
