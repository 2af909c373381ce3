cmake_minimum_required(VERSION 3.20...4.1)
project(everest VERSION 0.2.0 LANGUAGES CXX)

option(EVEREST_PYTHON "Build the Python modules instead of the C++ library" OFF)
option(EVEREST_TESTS "Build the C++ tests" OFF)
option(EVEREST_BENCH "Build the C++ benchmarks" OFF)
option(EVEREST_STRICT "Warnings as errors, under the address and undefined-behaviour sanitizers" OFF)
set(EVEREST_LEVEL baseline CACHE STRING "Vector level of the C++ library: baseline, avx2 or avx512")

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
# The kernels are vectorised by hand, so -O3 would only double the time to build.
string(REPLACE "-O3" "-O2" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Each level's copy of the core, and of Eigen, must stay inside its own module.
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

find_package(Threads REQUIRED)
find_package(Eigen3 3.4 CONFIG REQUIRED PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)

set(levels baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT MSVC AND NOT CMAKE_OSX_ARCHITECTURES MATCHES arm64)
  list(APPEND levels avx2 avx512)
endif()
# Exactly the features that cpu_level() in the bindings checks.
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512vl -mavx512bw)
if(DEFINED ENV{EVEREST_NATIVE_BASELINE_ONLY})  # a third of the time to build
  set(levels baseline)
endif()
if(NOT EVEREST_LEVEL IN_LIST levels)
  message(FATAL_ERROR "EVEREST_LEVEL is ${EVEREST_LEVEL}, but this platform has: ${levels}")
endif()

if(EVEREST_STRICT)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_compile_options(-Og -Wall -Wextra -Wpedantic -Wshadow -Werror -UNDEBUG ${sanitizers})
  add_link_options(${sanitizers})
endif()

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS src/cpp/*.cpp)
list(FILTER core_sources EXCLUDE REGEX "/src/cpp/bindings/[^/]*$")
foreach(level IN LISTS levels)
  add_library(core_${level} OBJECT EXCLUDE_FROM_ALL ${core_sources})
  target_include_directories(core_${level} PUBLIC src/cpp src/cpp/include)
  target_link_libraries(core_${level} PUBLIC Eigen3::Eigen Threads::Threads)
  target_compile_definitions(core_${level} PUBLIC EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)
  target_compile_options(core_${level} PUBLIC ${flags_${level}})
  # GCC remarks on every vector type that is a template argument, as Eigen's packets are.
  target_compile_options(core_${level} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-ignored-attributes>)
  # One translation unit parses and instantiates Eigen once instead of once per file.
  set_target_properties(core_${level} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endforeach()

if(EVEREST_PYTHON)
  add_subdirectory(src/cpp/bindings)
else()
  # Shared, so that its Eigen cannot clash with a program's own, built with other flags.
  add_library(everest SHARED $<TARGET_OBJECTS:core_${EVEREST_LEVEL}>)
  add_library(everest::everest ALIAS everest)
  target_compile_definitions(core_${EVEREST_LEVEL} PRIVATE EVEREST_BUILDING_LIBRARY)
  target_compile_features(everest PUBLIC cxx_std_17)
  target_link_libraries(everest PRIVATE Threads::Threads)
  target_include_directories(everest PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/src/cpp/include> $<INSTALL_INTERFACE:include>)
  set_target_properties(everest PROPERTIES
    LINKER_LANGUAGE CXX VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

  include(GNUInstallDirs)
  include(CMakePackageConfigHelpers)
  set(config_folder ${CMAKE_INSTALL_LIBDIR}/cmake/everest)
  write_basic_package_version_file(everestConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
  install(TARGETS everest EXPORT everest)
  install(DIRECTORY src/cpp/include/ DESTINATION include)
  install(EXPORT everest NAMESPACE everest:: FILE everestConfig.cmake DESTINATION ${config_folder})
  install(FILES ${PROJECT_BINARY_DIR}/everestConfigVersion.cmake DESTINATION ${config_folder})
  install(FILES LICENSE NOTICE DESTINATION ${CMAKE_INSTALL_DOCDIR})
endif()
if(DEFINED ENV{EVEREST_TEST_PROGRAMS})  # a folder for them, since pip's own build folder does not last
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY $ENV{EVEREST_TEST_PROGRAMS})
endif()
if(EVEREST_TESTS OR DEFINED ENV{EVEREST_TEST_PROGRAMS})
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
if(EVEREST_BENCH)
  add_subdirectory(bench/cpp)
endif()
