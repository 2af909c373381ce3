// A minimal test runner, so that the C++ tests need nothing beyond Eigen.
#pragma once

void add_test(const char* name, void (*body)());
void fail(const char* file, int line, const char* what, double value, double limit);

#define TEST(name)                                                \
  static void name();                                             \
  static const bool name##_added = (add_test(#name, name), true); \
  static void name()

// Fails for NaN as well.
#define CHECK_BELOW(value, limit)                                            \
  do {                                                                       \
    const double checked = (value), most = (limit);                          \
    if (!(checked <= most)) fail(__FILE__, __LINE__, #value, checked, most); \
  } while (false)

#define CHECK(condition) CHECK_BELOW(!(condition), 0)
