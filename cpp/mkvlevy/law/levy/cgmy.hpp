#pragma once

#include <algorithm>
#include <numbers>

#include "mkvlevy/law/family.hpp"

namespace mkvlevy {

/// The CGMY process with C = 1; C only rescales time.
struct Cgmy {
  static constexpr const char* kName = "cgmy";
  static constexpr int kParameters = 3;
  static constexpr bool kProcess = true, kAnalytic = true;
  double g, m, y;
  Interval strip{-g, m};
  double activity = y < 0 ? std::tgamma(-y) * (std::pow(g, y) + std::pow(m, y)) : kInfinity;

  // Gamma(-Y) has poles at Y = 0 and 1. The formula is arranged around the nearer one, so that the
  // pole divides an expm1; at the pole itself a tiny offset gives the limit to every digit.
  bool near_one = y >= 0.5;
  double offset = y == 0 || y == 1 ? kSmallestScale : y - (near_one ? 1 : 0);
  double factor = (near_one ? std::tgamma(2 - y) / y : -std::tgamma(1 - y)) / offset;
  double up = factor * std::pow(m, offset), down = factor * std::pow(g, offset);
  double drift = up * std::expm1(offset * std::log(g / m));

  explicit Cgmy(const double* parameters) : g(parameters[0]), m(parameters[1]), y(parameters[2]) {}

  template <class Z>
  Z operator()(const Z& z) const {
    const Z right = up * expm1(offset * log1p(-1 / m * z));
    const Z left = down * expm1(offset * log1p(1 / g * z));
    return near_one ? (m - z) * right + (g + z) * left + drift * z : right + left;
  }

  void sample(Random& random, Draw draw, double* out) const {
    for (const double sign : {1.0, -1.0}) {
      const double decay = sign > 0 ? m : g;
      if (y < 0) {
        random.events(draw.time * std::tgamma(-y) * std::pow(decay, y), draw.n,
                      [&](std::ptrdiff_t i) { out[i] += sign * random.gamma(-y) / decay; });
      } else if (y < 1 && tempering(draw.time, decay) <= kExactJumps) {
        for (std::ptrdiff_t i = 0; i < draw.n; ++i) out[i] += sign * exact(random, draw, decay);
      } else if (y == 0) {
        for (std::ptrdiff_t i = 0; i < draw.n; ++i)
          out[i] += sign * random.gamma(draw.time) / decay;
      } else {
        add_approximate(random, draw, sign, decay, out);
      }
    }
    if (y < 1) return;
    for (std::ptrdiff_t i = 0; i < draw.n; ++i)
      out[i] += draw.time * (drift - up * offset + down * offset);
  }

 private:
  /// No jump is drawn beyond this many decay lengths, where the tempering is below rounding.
  static constexpr double kDecayLengths = 40;
  /// The trapezoid rule in the log of the excess over the cut: its step, and the steps below zero
  /// that reach rounding.
  static constexpr double kLogStep = 0.25;
  static constexpr int kStepsBelow = 144;

  /// Minus the log of the chance that a stable increment survives the tempering.
  [[nodiscard]] double tempering(double time, double decay) const {
    return time * std::tgamma(1 - y) / y * std::pow(decay, y);
  }

  /// One side for 0 < Y < 1, by rejection from stable increments short enough to survive often.
  double exact(Random& random, Draw draw, double decay) const {
    const int pieces = static_cast<int>(tempering(draw.time, decay)) + 1;
    const double scale =
        std::pow(tempering(draw.time / pieces, 1) * std::cos(std::numbers::pi * y / 2), 1 / y);
    double sum = 0;
    for (int accepted = 0; accepted < pieces;) {
      double x = 0;
      random.add_stables(y, 1, scale, &x, 1);
      if (decay * x < random.exponential()) {
        sum += x;
        ++accepted;
      }
    }
    return sum;
  }

  /// One side: jumps above a cut exactly, and a normal variable with the variance of the rest.
  /// The side has its true mean for Y < 1, and mean zero otherwise.
  void add_approximate(Random& random, Draw draw, double sign, double decay, double* out) const {
    // The untempered density has kExactJumps jumps between the cut and the end over the horizon.
    const double end = kDecayLengths / decay;
    const double span = std::log1p(y * kExactJumps / draw.horizon * std::pow(end, y)) / y;
    const double cut = end * std::exp(-span);
    double mean = y < 1 ? std::tgamma(1 - y) * std::pow(decay, y - 1) : 0;
    double variance = std::tgamma(2 - y) * std::pow(decay, y - 2);
    for (int k = -kStepsBelow; k * kLogStep < span; ++k) {
      const double above = cut * std::exp(k * kLogStep);
      const double weight =
          kLogStep * above * std::pow(cut + above, -y) * std::exp(-decay * (cut + above));
      mean -= weight;
      variance -= weight * (cut + above);
    }
    const double deviation = std::sqrt(draw.time * std::max(variance, 0.0));
    for (std::ptrdiff_t i = 0; i < draw.n; ++i) {
      out[i] += sign * (draw.time * mean + deviation * random.normal());
    }
    random.events(kExactJumps * draw.time / draw.horizon, draw.n, [&](std::ptrdiff_t i) {
      const double x = end * std::exp(-std::log1p(random.uniform() * std::expm1(y * span)) / y);
      if (decay * x < random.exponential()) out[i] += sign * x;
    });
  }
};

}  // namespace mkvlevy
