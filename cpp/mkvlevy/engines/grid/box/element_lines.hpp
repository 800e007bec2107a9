#pragma once

#include "mkvlevy/engines/grid/box/box.hpp"
#include "mkvlevy/engines/grid/elements/advection_diffusion.hpp"
#include "mkvlevy/engines/grid/elements/jump_operator.hpp"

namespace mkvlevy::grid::box {

/// Along an axis with elements, each line of a box has the equation of one coordinate.
class ElementLines {
 public:
  ElementLines(const Coordinate& coordinate, Index axis, double tolerance)
      : coordinate_(coordinate),
        index_(axis),
        jumps_(coordinate.jumps, coordinate.extent, tolerance) {}

  void set_box(BoxPtr box);

  /// At the nodes. The diffusion is null if it is the same `constant` at all.
  struct Coefficients {
    const double* drift;
    const double* diffusion;
    double constant;
  };

  void add_rates(const Coefficients& coefficients, const double* masses, double* rates);
  /// Whether the axis ends at a break that no mass crosses, on the lines that hold any.
  [[nodiscard]] bool is_closed(const Coefficients& coefficients, const Tensor& masses, bool upper,
                               double tolerance) const;

  [[nodiscard]] double share_above(const Coefficients& coefficients, Index line, Index edge) const {
    return fluxes_of(coefficients, line, 1).share_above(0, edge);
  }
  /// Finds the Jacobian J among neighbouring elements.
  void linearise(const Coefficients& coefficients);
  /// Whether all lines had the same coefficients then, so that one factorisation serves them.
  [[nodiscard]] bool were_alike() const { return were_alike_; }
  /// Returns J of the first line.
  [[nodiscard]] Matrix first_jacobian(const Coefficients& coefficients) const;
  /// Prepares `solve`, which applies the inverse of 1 - step J in place.
  void factor(double step);
  void solve(double* b) const;
  /// The powers of the density at the two walls, averaged over the lines whose masses count.
  [[nodiscard]] std::array<double, 2> wall_powers(const Coefficients& coefficients,
                                                  const Tensor& masses, double tolerance) const;

 private:
  [[nodiscard]] const Axis& axis() const { return box_->axes[index_]; }
  [[nodiscard]] Lines lines() const { return {box_->shape(), index_}; }
  [[nodiscard]] simd::Skyline pattern() const {
    return {firsts_.data(), starts_.data(), count(firsts_)};
  }
  [[nodiscard]] Index entries() const { return starts_.back() * simd::kMostLanes; }
  /// Where the factors of the group that starts with this line are.
  [[nodiscard]] Index group_start(Index first) const {
    return were_alike_ ? 0 : first / simd::kMostLanes * entries();
  }
  /// Whether all lines have the same coefficients.
  [[nodiscard]] bool are_alike(const Coefficients& coefficients) const;
  /// The operator of lines that are alike.
  [[nodiscard]] const AxisMap& shared_operator(const Coefficients& coefficients);
  [[nodiscard]] Index element_of(Index node) const;
  [[nodiscard]] AdvectionDiffusion fluxes_of(const Coefficients& coefficients, Index first,
                                             Index n) const;
  /// Adds J without the jumps, for one of the states that the fluxes have, to a line's entries.
  void add_jacobian(const AdvectionDiffusion& fluxes, Index state,
                    Eigen::Ref<Vector, 0, Eigen::InnerStride<>> entries) const;
  /// Calls use(first line, lines) for groups that fill the lanes, on any threads.
  void for_groups(double cost, const std::function<void(Index, Index)>& use) const;

  const Coordinate& coordinate_;
  Index index_;
  JumpOperator jumps_;
  BoxPtr box_;
  MeshPtr mesh_;
  AxisMap jump_map_;
  std::vector<simd::Size> firsts_, starts_;
  /// The jumps' part of one line's J; and for each group of lines, all of J and the factors.
  Vector near_jumps_, jacobians_, factors_;
  bool were_alike_ = false;
  /// The last `shared_operator`, and the drift and the diffusion that it was made for.
  AxisMap shared_;
  Matrix shared_coefficients_;
};

}  // namespace mkvlevy::grid::box
