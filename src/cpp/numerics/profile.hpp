// Counts the calling thread's time and arithmetic by stage, for the benchmarks.
#pragma once

#include <array>
#include <chrono>

namespace everest::detail {

enum Stage { kOther, kRegressors, kFactorise, kSolve, kSweep, kGpFit, kStages };

struct Profile {
  std::array<double, kStages> seconds{}, flops{};  // flops of matrix products alone
  Stage stage = kOther;
  std::chrono::steady_clock::time_point since = std::chrono::steady_clock::now();

  // Books the time so far, and returns the stage that it went to.
  Stage enter(Stage next) {
    const auto now = std::chrono::steady_clock::now();
    const Stage before = stage;
    seconds[before] += std::chrono::duration<double>(now - since).count();
    since = now;
    stage = next;
    return before;
  }
};

inline thread_local Profile profile;

// What happens while this lives is booked to the stage, less any stage within it.
class InStage {
 public:
  explicit InStage(Stage stage) : outer_(profile.enter(stage)) {}
  InStage(const InStage&) = delete;
  ~InStage() { profile.enter(outer_); }

 private:
  Stage outer_;
};

}  // namespace everest::detail
