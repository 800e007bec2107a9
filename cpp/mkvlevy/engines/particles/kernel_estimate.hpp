// Kernel estimates from particles: of the density of some coordinates, and of means given those, as
// in Nadaraya (1964) and Watson (1964). The particles are binned linearly, and the bins are
// smoothed with a normal kernel whose width follows the rule of Silverman (1986). So the cost is of
// order N.
#pragma once

#include <array>

#include "mkvlevy/numeric/tensor.hpp"
#include "mkvlevy/problem/domain.hpp"

namespace mkvlevy {

class KernelEstimate {
 public:
  /// `places` has a row for each particle, and a column for each of up to three extents. It must
  /// outlive the estimate.
  KernelEstimate(const Matrix& places, const Domain& extents);

  /// At points that are rows. Particles that a wall has absorbed are left out, and the density
  /// there is zero. A coordinate with few values is a label, and counts by its chance.
  [[nodiscard]] Vector density(const Matrix& points) const;
  /// For each column of values, of which each particle has a row. Far from all particles it is
  /// their plain mean.
  [[nodiscard]] Matrix conditional_means(const Matrix& values, const Matrix& points) const;

 private:
  struct Bins {
    Extent extent;
    /// The rising values of a label. Any other coordinate has bins with even middles.
    std::vector<double> labels = {};
    double origin = 0, spacing = 1, bandwidth = 0;
    Index size = 0;

    /// The two bins about a place, and the share of the second.
    [[nodiscard]] std::tuple<Index, Index, double> about(double x) const;
    /// With `vanishes`, the estimate is odd about an absorbing wall, as a density is.
    [[nodiscard]] Matrix smoothing(bool vanishes) const;
  };

  [[nodiscard]] static Bins bins_for(const Vector& x, const Extent& extent, Index axes);
  /// Calls use(bin, share) for the bins around a row.
  template <class Use>
  void for_bins(const Matrix& rows, Index row, Use use) const;
  /// Returns the smoothed sums of each column of weights, at the points.
  [[nodiscard]] Matrix smoothed(const Matrix& weights, const Matrix& points, bool vanishes) const;

  const Matrix& places_;
  std::vector<Bins> bins_;
};

}  // namespace mkvlevy
