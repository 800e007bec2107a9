#pragma once

#include <numbers>

#include "mkvlevy/law/family.hpp"

namespace mkvlevy {

/// The stable process with unit scale, in the S1 form; scale^alpha only rescales time.
struct Stable {
  static constexpr const char* kName = "stable";
  static constexpr int kParameters = 2;
  static constexpr bool kProcess = true, kAnalytic = false;
  double tail_index, beta;
  // tan(pi alpha / 2), written so that it keeps its digits near alpha = 1.
  double skew = tail_index == 1 ? -2 / std::numbers::pi * beta
                                : beta / std::tan(std::numbers::pi / 2 * (1 - tail_index));
  bool self_similar = tail_index != 1 || beta == 0;
  Strip strip{0, 0};

  explicit Stable(const double* parameters) : tail_index(parameters[0]), beta(parameters[1]) {}

  template <class Real, class Math>
  void at_positive(Real u, Real& re, Real& im, Math /*math*/) const {
    const Real logarithm = Math::log(u);
    re = -Math::exp(tail_index * logarithm);
    im = tail_index == 1 ? skew * u * logarithm : -skew * re;
  }

  void sample(Random& random, Draw draw, double* out) const {
    const double scale = std::pow(draw.time, 1 / tail_index);
    const double drift = tail_index == 1 ? -skew * scale * std::log(scale) : 0;
    for (std::ptrdiff_t i = 0; i < draw.n; ++i) {
      out[i] += scale * random.stable(tail_index, beta) + drift;
    }
  }
};

}  // namespace mkvlevy
