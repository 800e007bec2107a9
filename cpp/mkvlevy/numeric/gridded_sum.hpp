#pragma once

#include "mkvlevy/numeric/linalg.hpp"

namespace mkvlevy {

/// The sum of weights[j] e^{iv.y_j} over many points y_j in [-1, 1]^d, for |v_i| <= bandwidth, from
/// a small grid. The points are spread onto it once, with the "exponential of semicircle" kernel of
/// Barnett, Magland and af Klinteberg (2019), whose transform is then divided out. Beyond one
/// dimension the sum is taken on a grid of frequencies, and interpolated with the same kernel.
class GriddedSum {
 public:
  GriddedSum(const Matrix& points, const Vector& weights, double bandwidth);

  [[nodiscard]] ComplexVector operator()(const Matrix& v) const;

  /// Grid points along one axis.
  static double side(double bandwidth);

 private:
  double bandwidth_, spacing_, frequency_step_ = 0;
  Vector axis_;
  /// In space for one dimension, and otherwise in frequency.
  Split grid_;
};

}  // namespace mkvlevy
