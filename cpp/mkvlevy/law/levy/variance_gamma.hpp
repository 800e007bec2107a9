#pragma once

#include "mkvlevy/law/family.hpp"

namespace mkvlevy {

/// Brownian motion with drift theta and volatility sigma, run on a gamma clock of variance nu.
struct VarianceGamma {
  static constexpr const char* kName = "variance_gamma";
  static constexpr int kParameters = 3;
  static constexpr bool kProcess = true, kAnalytic = true;
  double sigma, nu, theta;
  Interval strip{-pole(-theta), pole(theta)};
  Interval support{sigma > 0 || theta < 0 ? -kInfinity : 0, sigma > 0 || theta > 0 ? kInfinity : 0};
  double activity = sigma > 0 || theta != 0 ? kInfinity : 0;

  explicit VarianceGamma(const double* parameters)
      : sigma(parameters[0]), nu(parameters[1]), theta(parameters[2]) {}

  template <class Z>
  Z operator()(const Z& z) const {
    return -1 / nu * log1p(-nu * z * (theta + sigma * sigma / 2 * z));
  }

  void sample(Random& random, Draw draw, double* out) const {
    for (std::ptrdiff_t i = 0; i < draw.n; ++i) {
      const double clock = nu * random.gamma(draw.time / nu);
      out[i] += theta * clock + sigma * std::sqrt(clock) * random.normal();
    }
  }

 private:
  [[nodiscard]] double pole(double drift) const {
    return 2 / (nu * (drift + std::sqrt(drift * drift + 2 * sigma * sigma / nu)));
  }
};

}  // namespace mkvlevy
