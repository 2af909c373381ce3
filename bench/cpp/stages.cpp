// The time and arithmetic of one fit by stage, on one thread, as JSON.
//
//   stages FILE [REPEATS]
//
// FILE holds doubles: cadences, pixels, neighbour pixels, the first breakpoint; then time,
// pixel_flux, flux_err, flags and neighbors, laid out as in everest::Star. bench/run.py writes it.
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <vector>

#include "everest/everest.hpp"
#include "numerics/profile.hpp"

int main(int argc, char** argv) {
  using namespace everest::detail;
  std::ifstream file(argc > 1 ? argv[1] : "", std::ios::binary);
  const auto read = [&](std::size_t count) {
    std::vector<double> values(count);
    file.read(reinterpret_cast<char*>(values.data()), sizeof(double) * count);
    return values;
  };
  const auto sizes = read(4);
  everest::Star star;
  const std::size_t n = star.cadences = sizes[0];
  star.pixels = sizes[1];
  star.neighbor_pixels = sizes[2];
  const auto time = read(n), pixels = read(n * star.pixels), error = read(n), marks = read(n);
  const auto neighbors = read(n * star.neighbor_pixels);
  if (!file) return std::fputs("usage: stages FILE [REPEATS]\n", stderr), 2;
  const std::vector<std::uint8_t> flags(marks.begin(), marks.end());
  star.time = time.data();
  star.pixel_flux = pixels.data();
  star.flux_err = error.data();
  star.flags = flags.data();
  star.neighbors = neighbors.data();
  everest::Options options;
  options.breakpoints = {static_cast<std::size_t>(sizes[3])};

  Profile best;
  best.seconds.fill(1e9);
  double cdpp = 0;
  for (int i = 0; i < (argc > 2 ? std::atoi(argv[2]) : 5); ++i) {
    profile = Profile();
    cdpp = everest::detrend(star, options).cdpp;
    profile.enter(kOther);
    best.flops = profile.flops;
    for (int s = 0; s < kStages; ++s)
      best.seconds[s] = std::min(best.seconds[s], profile.seconds[s]);
  }
  const char* names[kStages] = {"other", "regressors", "factorise", "solve", "sweep", "gp"};
  std::printf("{\"cdpp\": %.3f, \"stages\": {", cdpp);
  for (int s = 0; s < kStages; ++s)
    std::printf("%s\"%s\": [%.4f, %.3f]", s ? ", " : "", names[s], best.seconds[s],
                best.flops[s] / 1e9);
  std::puts("}}");
}
