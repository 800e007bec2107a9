// A problem in which one coordinate moves, and the others are labels. Each value of the labels is a
// population, whose law solves an equation on a line. Those equations share only their scalar
// functionals, so each has a mesh of its own.
#pragma once

#include "mkvlevy/engines/grid/box/box_setup.hpp"
#include "mkvlevy/engines/grid/line/line_setup.hpp"

namespace mkvlevy::grid::populations {

struct Population {
  /// Its labels as a point of the state space, and its share of all particles.
  Vector labels;
  double share;
  /// The equation of its law, given those labels.
  line::LineSetup setup;
};

struct PopulationSetup {
  /// It is empty unless the problem is of this kind, has noise and no fields, and its start
  /// can be split by the labels.
  static std::optional<PopulationSetup> of(const Problem& problem);

  [[nodiscard]] const Functionals& functionals() const { return box.problem.functionals; }
  /// Returns a mean over all particles as one over a population. Its integrand breaks at `places`.
  [[nodiscard]] Mean restricted(const Mean& mean, const Vector& labels,
                                const std::vector<double>& places = {}) const;
  void set_break_times(const std::vector<double>& times);

  /// The whole problem, on whose axes the joint law is read.
  box::BoxSetup box;
  /// The coordinate that moves.
  Index axis;
  std::vector<Population> populations = {};
};

}  // namespace mkvlevy::grid::populations
