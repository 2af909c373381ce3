#include <cstdio>
#include <cstring>
#include <exception>

#include "check.hpp"

namespace {

// Plain arrays: a std::vector here could be linked against a copy compiled for a higher level.
struct Test {
  const char* name;
  void (*body)();
} tests[100];
int count = 0, failures = 0;

bool can_run(const char* level) {
#if defined(__x86_64__) && defined(__GNUC__)
  if (std::strcmp(level, "avx2") == 0) return __builtin_cpu_supports("avx2");
  if (std::strcmp(level, "avx512") == 0) return __builtin_cpu_supports("avx512bw");
#endif
  return std::strcmp(level, "baseline") == 0;
}

}  // namespace

void add_test(const char* name, void (*body)()) { tests[count++] = {name, body}; }

void fail(const char* file, int line, const char* what, double value, double limit) {
  std::printf("%s:%d: %s is %g, above %g\n", file, line, what, value, limit);
  ++failures;
}

int main(int argc, char** argv) {
  if (argc > 1 && !can_run(argv[1])) return 77;
  int failed = 0;
  for (int i = 0; i < count; ++i) {
    const int before = failures;
    try {
      tests[i].body();
    } catch (const std::exception& error) {
      fail(tests[i].name, 0, error.what(), 1, 0);
    }
    if (failures > before) std::printf("FAILED %s\n", tests[i].name), ++failed;
  }
  std::printf("%d passed, %d failed\n", count - failed, failed);
  return failed > 0;
}
