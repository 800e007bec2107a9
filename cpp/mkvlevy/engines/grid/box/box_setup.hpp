#pragma once

#include <vector>

#include "mkvlevy/engines/grid/box/frozen_law.hpp"
#include "mkvlevy/engines/grid/elements/coordinate.hpp"
#include "mkvlevy/problem/problem.hpp"

namespace mkvlevy::grid::box {

inline constexpr Index kMostMovingAxes = 3;

/// A problem with d > 1 in which at most three coordinates move, and the choices and the tables
/// that all its marches share.
struct BoxSetup {
  /// Chooses the axes, in which the initial law has a say, and shares the jumps out among them.
  /// With `whole` it has the density along every frozen coordinate but the labels, and no rule.
  explicit BoxSetup(Problem own_problem, bool whole = false);

  /// Returns the setup for another initial law, with the same choice of axes unless
  /// a coordinate is frozen.
  [[nodiscard]] BoxSetup with_initial(Law law) const;

  [[nodiscard]] Index dim() const { return problem.dim(); }
  [[nodiscard]] const Law& jumps() const { return problem.generator.get<LevyJumps>().law; }
  [[nodiscard]] const ProgramPtr& diffusion() const {
    return problem.generator.get<Diffusion>().matrix;
  }
  /// Whether the generator has nothing but a drift and a diffusion.
  [[nodiscard]] bool is_diffusion() const;
  [[nodiscard]] bool has_rational_rule(Index axis) const {
    return frozen_laws[axis] && frozen_laws[axis]->family == FrozenRule::Family::rational;
  }
  /// Whether a rational rule needs this axis to go all round its circle.
  [[nodiscard]] bool is_turned_by_rule(Index axis) const;
  [[nodiscard]] bool calls_back() const;
  /// The relative error of the tables of the axes' own jumps.
  [[nodiscard]] double jump_error() const;

  Problem problem;
  /// The frame before any shear. It differs from the identity so that heavy tails lie along axes.
  Matrix frame;
  /// One for each axis. If an axis has elements, its own jumps are those along it alone.
  std::vector<Coordinate> coordinates;
  /// For each axis: whether it has elements, whether nothing moves along it, and whether its tails
  /// are heavy.
  std::vector<bool> has_elements, is_frozen, is_heavy;
  /// For each axis, the rules that it takes its nodes from, or null.
  std::vector<std::shared_ptr<const FrozenLaw>> frozen_laws;
  /// The coordinates that must stay axes, and so are never sheared.
  std::vector<bool> is_aligned;
  bool is_whole;
  /// The axes that have elements only for their walls and breaks. A march can do without them while
  /// the law is far from those.
  std::vector<bool> may_defer_elements;
  /// In the plane, an axis on whose coordinate nothing depends, so that its modes are independent.
  std::optional<Index> homogeneous_axis;
  /// The jumps that no axis has for its own, without any drift or normal part.
  Law shared_jumps;
  /// Those, and the jumps at a rate that also go through their exponent. A box needs room for them.
  Law spectral_jumps;
  bool has_noise;
  /// Moments exist below this order, in the coordinates that are no circles.
  double tail_index = kInfinity;
};

}  // namespace mkvlevy::grid::box
