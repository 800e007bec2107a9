#pragma once

#include "mkvlevy/law/family.hpp"

namespace mkvlevy {

/// Double-exponential jumps at unit rate, not compensated.
struct Kou {
  static constexpr const char* kName = "kou";
  static constexpr int kParameters = 3;
  static constexpr bool kProcess = true, kAnalytic = true;
  double p, up, down;
  Interval strip{p < 1 ? -down : -kInfinity, p > 0 ? up : kInfinity};
  Interval support{p < 1 ? -kInfinity : 0, p > 0 ? kInfinity : 0};
  double activity = 1;

  explicit Kou(const double* parameters)
      : p(parameters[0]), up(parameters[1]), down(parameters[2]) {}

  // Over a common denominator: one division, and no cancellation near z = 0.
  template <class Z>
  Z operator()(const Z& z) const {
    return z * (p * down - (1 - p) * up + z) * inverse((up - z) * (down + z));
  }

  void sample(Random& random, Draw draw, double* out) const {
    const double means[] = {-1 / down, 1 / up};
    random.events(draw.time, draw.n, [&](std::ptrdiff_t i) {
      const double size = random.exponential();
      out[i] += size * means[random.uniform() < p];
    });
  }
};

}  // namespace mkvlevy
