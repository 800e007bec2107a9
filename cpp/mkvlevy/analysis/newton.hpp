// Three ways to a zero of F: from afar, from nearby, and from a coarser space.
#pragma once

#include "mkvlevy/analysis/system.hpp"

namespace mkvlevy::analysis {

struct Outcome {
  State state;
  /// The weighted error that the iteration has left: infinite if it failed.
  double residual = kInfinity;
  /// Whether a limit on the unknowns kept the space from the accuracy.
  bool limited = false;
  /// The unknown of a constraint.
  double slack = 0;
  /// How fast the law travels, over its pace; and its velocity, if a symmetry lets it.
  double travel = 0;
  Vector velocity = {};
  /// What stopped it, if a formula or the law did.
  std::string fault = {};
};

/// Newton's method on the state's own space.
Outcome correct(System& system, const State& state, const std::optional<Border>& constraint = {});

/// The same on spaces that adapt, until one holds the law to the accuracy. It also holds a
/// disturbance, if that is not empty.
Outcome resolve(System& system, const State& state, Accuracy accuracy, bool trims,
                const Vector& disturbance = {});

/// Takes implicit steps in time that grow until they are Newton's. That ends at a stable law, or at
/// an unstable one if it comes close. While the law moves ever faster, no step is beyond `longest`.
Outcome relax(System& system, const State& state, double longest = kInfinity);

}  // namespace mkvlevy::analysis
