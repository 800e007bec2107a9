#pragma once

#include "mkvlevy/engines/grid/box/box_spectrum.hpp"

namespace mkvlevy::grid::box {

/// The rates that jumps in any directions give to the masses, through their exponent.
class SharedJumps {
 public:
  SharedJumps(const Law& process, BoxPtr box, double tolerance);

  void add_rates(const Tensor& masses, double* rates) const;
  /// A bound on their size, for a unit of mass.
  [[nodiscard]] double speed() const { return speed_; }
  /// The relative error of those rates.
  [[nodiscard]] double error(const Tensor& masses) const;

 private:
  BoxPtr box_;
  std::vector<AxisMap> analysis_, synthesis_;
  /// The spectrum is that of the exponent plus a rate, which leaves the masses directly.
  Tensor spectrum_;
  double rate_ = 0, speed_ = 0;
  /// The frequencies in front of each axis' harmonics, which stand for mass that a wall has taken.
  std::vector<std::vector<Index>> absorbed_;
};

}  // namespace mkvlevy::grid::box
