#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <mutex>

#include "mkvlevy/numeric/linalg.hpp"
#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy {

/// Makes an expensive transform on the line cheap: each octave of frequencies is interpolated when
/// it is first asked for. An octave that oscillates too much is evaluated directly.
class OctaveCache {
 public:
  /// Evaluates the transform at positive frequencies that are at most `top`, and above top / 2.
  using Direct = std::function<Split(const Vector& u, double top)>;

  /// `rounding` is the absolute error of the direct values, if it exceeds their own rounding.
  OctaveCache(Direct direct, double at_zero, double rounding)
      : direct_(std::move(direct)), at_zero_(at_zero), rounding_(rounding) {}

  void evaluate(const double* u, Index n, simd::Pair out) const;

 private:
  /// Octaves on each side of one: the scales of a model times the frequencies of any scan.
  static constexpr int kReach = 400;
  static constexpr double kHighest = 0x1p399;

  /// Legendre coefficients on equal pieces, one piece a column; empty for a direct octave.
  const Split& octave(int exponent) const;
  [[nodiscard]] Split interpolate(int exponent) const;

  Direct direct_;
  double at_zero_, rounding_;
  mutable std::mutex building_;
  mutable std::array<std::atomic<bool>, 2 * kReach + 1> built_{};
  mutable std::array<Split, 2 * kReach + 1> octaves_;
};

}  // namespace mkvlevy
