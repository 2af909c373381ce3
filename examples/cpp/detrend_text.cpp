// Reads lines of "time flux_err pixel pixel ..." and prints the de-trended flux of each.
#include <everest/everest.hpp>
#include <iostream>
#include <sstream>
#include <string>

int main() {
  std::vector<double> time, flux_err, pixels;
  for (std::string line; std::getline(std::cin, line);) {
    std::istringstream fields(line);
    fields >> time.emplace_back() >> flux_err.emplace_back();
    for (double value; fields >> value;) pixels.push_back(value);
  }

  everest::Star star;
  star.cadences = time.size();
  star.pixels = time.empty() ? 0 : pixels.size() / time.size();
  star.time = time.data();
  star.pixel_flux = pixels.data();
  star.flux_err = flux_err.data();
  try {
    const everest::Result result = everest::detrend(star);
    std::cout.precision(17);
    for (const double flux : result.flux) std::cout << flux << '\n';
  } catch (const std::invalid_argument& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
