// What the systems on a line and on a box share: a law is the masses of a product of nodes.
#pragma once

#include "mkvlevy/analysis/system.hpp"
#include "mkvlevy/engines/grid/elements/error_weights.hpp"
#include "mkvlevy/numeric/tensor.hpp"

namespace mkvlevy::analysis {

struct Nodal {
  /// The rising nodes of each axis.
  std::vector<Vector> nodes;
  Tensor masses;
};

class NodalSystem : public System {
 public:
  /// x is `frame` times the nodes. Moments exist below `tail_index`.
  NodalSystem(Invariances own, Domain domain, Matrix frame, double tail_index)
      : System(std::move(own)),
        domain_(std::move(domain)),
        frame_(std::move(frame)),
        tail_index_(tail_index),
        is_parameter_(domain_.size()) {}

  [[nodiscard]] double rate_scale() override;
  [[nodiscard]] Matrix disturbances() override;
  [[nodiscard]] Border pinned(const Pin& pin) override;
  [[nodiscard]] LocationScale location_scale() const override;
  [[nodiscard]] double distance(const StationaryState& other) override;
  [[nodiscard]] double error(const Vector& other) override;

 protected:
  [[nodiscard]] virtual Nodal nodal(const Space& space, const Vector& u) const = 0;
  /// The vector with these masses.
  [[nodiscard]] virtual Vector unknowns(const Vector& masses) const = 0;
  /// The row that takes a vector to the mean of a function, from its values and its mean slope.
  [[nodiscard]] virtual Vector functional(const Vector& values, double slope) const = 0;
  /// Takes out of a change what it would add to the conserved masses.
  virtual void conserve(Vector& change) const = 0;

  /// The first thing that `settle` does with a law.
  void locate(const Vector& u);
  [[nodiscard]] grid::ErrorWeights weighting(Index axis) const;

  Domain domain_;
  Matrix frame_;
  double tail_index_;
  /// The axes whose nodes are the rule of a frozen coordinate, and so hold no density.
  std::vector<bool> is_parameter_;
  Vector u_;
  Nodal law_;
  /// The law's location and scale along the axes, with medians as centres.
  LocationScale where_;
  /// The rate scale of the last law for which it was asked.
  double rate_scale_ = 1;

 private:
  /// Returns an angle that goes once round as the nodes cross an axis, and does so fastest within
  /// the law.
  [[nodiscard]] Vector angles(Index axis, const Vector& nodes) const;
  /// The cosines and sines of some multiples of each axis's angle, at all nodes.
  [[nodiscard]] Matrix waves(Index on_lines, Index on_circles) const;
  [[nodiscard]] Matrix changes_by(const Matrix& factors) const;
  /// Means of bounded smooth functions. With `up_to_rotations`, none that a symmetry changes.
  [[nodiscard]] Vector features(const Nodal& law, bool up_to_rotations) const;
  [[nodiscard]] Vector low_moments(const Nodal& law) const;

  /// The share of the mass that is not at the ends.
  double inner_mass_ = 1;
  bool has_rate_scale_ = false;
};

}  // namespace mkvlevy::analysis
