#pragma once

#include "mkvlevy/law/family.hpp"

namespace mkvlevy {

/// The normal inverse Gaussian process with delta = 1; delta only rescales time.
struct Nig {
  static constexpr const char* kName = "nig";
  static constexpr int kParameters = 2;
  static constexpr bool kProcess = true, kAnalytic = true;
  double alpha, beta;
  double gamma = std::sqrt((alpha - beta) * (alpha + beta));
  Interval strip{-alpha - beta, alpha - beta};

  explicit Nig(const double* parameters) : alpha(parameters[0]), beta(parameters[1]) {}

  // The difference of square roots, rationalised so that nothing cancels near z = 0.
  template <class Z>
  Z operator()(const Z& z) const {
    const Z excess = z * (2 * beta + z);
    return excess * inverse(gamma + sqrt(gamma * gamma - excess));
  }

  void sample(Random& random, Draw draw, double* out) const {
    for (std::ptrdiff_t i = 0; i < draw.n; ++i) {
      const double clock = draw.time * random.inverse_gaussian(1 / gamma, draw.time);
      out[i] += beta * clock + std::sqrt(clock) * random.normal();
    }
  }
};

}  // namespace mkvlevy
