// Standard distributions with a closed-form transform. Location and scale belong to the Law.
#pragma once

#include "mkvlevy/law/family.hpp"

namespace mkvlevy {

struct Laplace {
  static constexpr const char* kName = "laplace";
  static constexpr int kParameters = 0;
  static constexpr bool kProcess = false, kAnalytic = true;
  Interval strip{-1, 1};

  explicit Laplace(const double* /*parameters*/) {}

  template <class Z>
  Z operator()(const Z& z) const {
    return inverse(1 - z * z);
  }

  static void sample(Random& random, Draw draw, double* out) {
    for (std::ptrdiff_t i = 0; i < draw.n; ++i) {
      out[i] += random.exponential();
      out[i] -= random.exponential();
    }
  }
};

struct Exponential {
  static constexpr const char* kName = "exponential";
  static constexpr int kParameters = 0;
  static constexpr bool kProcess = false, kAnalytic = true;
  Interval strip{-kInfinity, 1};
  Interval support{0, kInfinity};

  explicit Exponential(const double* /*parameters*/) {}

  template <class Z>
  Z operator()(const Z& z) const {
    return inverse(1 - z);
  }

  static void sample(Random& random, Draw draw, double* out) {
    for (std::ptrdiff_t i = 0; i < draw.n; ++i) out[i] += random.exponential();
  }
};

struct Cauchy {
  static constexpr const char* kName = "cauchy";
  static constexpr int kParameters = 0;
  static constexpr bool kProcess = false, kAnalytic = false;
  Interval strip{0, 0};
  double tail_index = 1;

  explicit Cauchy(const double* /*parameters*/) {}

  template <class Real, class Math>
  static void at_positive(Real u, Real& re, Real& /*im*/, Math /*math*/) {
    re = Math::exp(-u);
  }

  static void sample(Random& random, Draw draw, double* out) {
    random.add_stables(1, 0, 1, out, draw.n);
  }
};

}  // namespace mkvlevy
