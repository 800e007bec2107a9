#pragma once

#include <complex>
#include <numbers>

#include "mkvlevy/law/family.hpp"

namespace mkvlevy {

/// The stable process with unit scale, in the S1 form; scale^alpha only rescales time. Near
/// alpha = 1 that form has a drift of beta tan(pi alpha / 2) that grows without bound, which the
/// third parameter asks to be left out, as in the S0 form.
struct Stable {
  static constexpr const char* kName = "stable";
  static constexpr int kParameters = 3;
  static constexpr bool kProcess = true, kAnalytic = false;
  double tail_index, beta;
  bool centred;
  // tan(pi alpha / 2), written so that it keeps its digits near alpha = 1.
  double skew = tail_index == 1 ? -2 / std::numbers::pi * beta
                                : beta / std::tan(std::numbers::pi / 2 * (1 - tail_index));
  double drift = centred ? -skew : 0;
  bool self_similar = !centred && (tail_index != 1 || beta == 0);
  Interval strip{beta == 1 ? -kInfinity : 0, beta == -1 ? kInfinity : 0};
  Interval support{beta == 1 && tail_index < 1 ? drift : -kInfinity,
                   beta == -1 && tail_index < 1 ? drift : kInfinity};

  explicit Stable(const double* parameters)
      : tail_index(parameters[0]), beta(parameters[1]), centred(parameters[2] != 0) {}

  template <class Real, class Math>
  void at_positive(Real u, Real& re, Real& im, Math /*math*/) const {
    const Real logarithm = Math::log(u);
    re = -Math::exp(tail_index * logarithm);
    if (centred) {
      im = skew * u * Math::expm1((tail_index - 1) * logarithm);
    } else {
      im = tail_index == 1 ? skew * u * logarithm : -skew * re;
    }
  }

  /// With jumps of one sign, w = -beta z has a positive real part.
  [[nodiscard]] std::complex<double> in_strip(std::complex<double> z) const {
    const std::complex<double> w = -beta * z;
    if (w == 0.0) return 0;
    if (tail_index == 1) return 2 / std::numbers::pi * w * std::log(w);
    const double angle = std::numbers::pi / 2 * (1 - tail_index);
    if (!centred) return -std::pow(w, tail_index) / std::sin(angle);
    const std::complex<double> half = (tail_index - 1) / 2 * std::log(w);
    return -w * (2.0 * std::exp(half) * std::sinh(half) / std::sin(angle) + std::tan(angle / 2));
  }

  void sample(Random& random, Draw draw, double* out) const {
    const double scale = std::pow(draw.time, 1 / tail_index);
    const double shift = tail_index == 1 ? -skew * scale * std::log(scale) : draw.time * drift;
    random.add_stables(tail_index, beta, scale, out, draw.n);
    for (std::ptrdiff_t i = 0; i < draw.n; ++i) out[i] += shift;
  }
};

}  // namespace mkvlevy
