// Which of the signals that were taken out are real, and which are only left over from another.
#pragma once

#include "transits/plan.hpp"
#include "transits/series.hpp"

namespace everest::detail {

constexpr double kSureAlarm = 0.01;  // a signal as unlikely is no part of the others' noise

struct Verdict {
  double false_alarm = 1;
  Weights weights;
  bool real = false;  // is left out of the noise that the others are judged against
  Index source = -1;  // the signal that it is an echo of
};

// Loud events and steady, unlikely trains are taken as real from the start, so that they do not
// hide each other. Other lone dips stay in the noise until they are shown to stand out from it.
std::vector<Verdict> judge(Series& series, const Plan& plan, const Transits& found,
                           const std::vector<double>& snr_when_found, const Weights& weights);

}  // namespace everest::detail
