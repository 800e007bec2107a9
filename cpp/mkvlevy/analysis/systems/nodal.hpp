// What the systems on a line and on a box share: a law is the masses of a product of nodes.
#pragma once

#include "mkvlevy/analysis/system.hpp"
#include "mkvlevy/engines/grid/gauge.hpp"
#include "mkvlevy/numeric/tensor.hpp"

namespace mkvlevy::analysis {

struct Nodal {
  /// Rising, for each axis.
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
        tail_index_(tail_index) {}

  [[nodiscard]] double pace() override;
  [[nodiscard]] Matrix disturbances() override;
  [[nodiscard]] Border pinned(const Pin& pin) override;
  [[nodiscard]] Whereabouts whereabouts() const override;
  [[nodiscard]] double distance(const State& other) override;
  [[nodiscard]] double error(const Vector& other) override;

 protected:
  [[nodiscard]] virtual Nodal nodal(const Space& space, const Vector& u) const = 0;
  /// The vector with these masses.
  [[nodiscard]] virtual Vector unknowns(const Vector& masses) const = 0;
  /// The row that takes a vector to the mean of a function, from its values and its mean slope.
  [[nodiscard]] virtual Vector functional(const Vector& values, double slope) const = 0;
  /// Takes out of a change what it would add to the conserved masses.
  virtual void conserve(Vector& change) const = 0;
  /// The model's own.
  [[nodiscard]] virtual Vector means(const Vector& u) = 0;

  /// The first thing that `settle` does with a law.
  void locate(const Vector& u);
  [[nodiscard]] grid::Gauge gauge(Index axis) const;

  Domain domain_;
  Matrix frame_;
  double tail_index_;
  Vector u_;
  Nodal law_;
  /// Along the axes, with medians as centres.
  Whereabouts where_;
  /// That of the last law for which it was asked.
  double pace_ = 1;

 private:
  /// Goes once round as the nodes of an axis do, fastest within the law.
  [[nodiscard]] Vector angles(Index axis, const Vector& nodes) const;
  /// The cosines and sines of some multiples of each axis's angle, at all nodes.
  [[nodiscard]] Matrix waves(Index on_lines, Index on_circles) const;
  [[nodiscard]] Matrix changes_by(const Matrix& factors) const;
  /// Means of bounded smooth functions. With `up_to_rotations`, none that a symmetry changes.
  [[nodiscard]] Vector features(const Nodal& law, bool up_to_rotations) const;
  [[nodiscard]] Vector low_moments(const Nodal& law) const;

  /// The share of the mass that is not at the ends.
  double inner_mass_ = 1;
  bool has_pace_ = false;
};

}  // namespace mkvlevy::analysis
