// The density and the distribution function of a law on the line.
#pragma once

#include "mkvlevy/transform/cubature/spectrum.hpp"

namespace mkvlevy {

/// What inversions on a line aim at: a few hundred ulps, which sums over panels still reach.
inline constexpr double kLineAccuracy = 1e-13;

class LineDensity {
 public:
  /// Throws if the law has atoms.
  explicit LineDensity(const Law& law);

  /// Throws at a point where the density is infinite.
  [[nodiscard]] Vector at(const Vector& x) const;
  /// Relative to one over the law's scale.
  [[nodiscard]] double error() const { return spectrum_.error() * scale_; }

 private:
  double center_, scale_;
  Spectrum spectrum_;
};

class LineDistribution {
 public:
  explicit LineDistribution(const Law& law, double tolerance = kLineAccuracy);

  /// P(X - center > y).
  [[nodiscard]] Vector survival(const Vector& y) const;
  [[nodiscard]] double error() const { return spectrum_.error(); }

 private:
  Spectrum spectrum_;
  double atom_;
};

}  // namespace mkvlevy
