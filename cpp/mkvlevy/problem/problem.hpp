#pragma once

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "mkvlevy/law/law.hpp"
#include "mkvlevy/problem/domain.hpp"
#include "mkvlevy/problem/functionals.hpp"
#include "mkvlevy/problem/generator.hpp"

namespace mkvlevy {

/// A frozen coordinate that only adds its multiple to the drift along one circle.
struct NaturalFrequency {
  Index circle;
  double factor;
};

/// What the formulas say of one coordinate.
struct CoordinateTraits {
  /// The rising places at which a coefficient breaks or sigma vanishes. In a box they include the
  /// seam of a circle, unless the formulas are periodic.
  std::vector<double> breaks = {};
  /// The coordinates on which its drift and its noise depend.
  std::vector<Index> inputs = {};
  bool has_drift = true, has_sigma = true;
  /// At each wall, the diffusion vanishes like this power of the distance. It is zero if it does
  /// not vanish.
  std::array<double, 2> diffusion_orders = {};
  /// Whether the formulas are smooth across the breaks, which then are only zeros of sigma.
  bool is_smooth = false;
  /// Whether it stands for the logarithm of the model's own coordinate.
  bool is_logarithm = false;
  /// The circle that it turns, if it is a natural frequency.
  std::optional<NaturalFrequency> turns = {};
};

/// What the formulas say of the coefficients, and their values alone would not show.
struct CoefficientTraits {
  /// The rising times at which a coefficient breaks, up to the horizon of a solve.
  std::vector<double> break_times = {};
  /// Only a grid reads the rest, but for the orders at the walls.
  bool reads_time = false;
  std::vector<CoordinateTraits> coordinates = {};
  /// For d = 1, if the breaks move together: a program of the parameters that gives the place from
  /// which they are measured. Otherwise it is null.
  ProgramPtr anchor = {};
  /// For particles, if a wall moves: a program of the time, which gives the lower and the upper
  /// wall of each coordinate. A grid gets a problem in which they rest.
  ProgramPtr walls = {};
  /// Whether a formula of the time could rise and fall again unseen between two stages of a step.
  bool may_hide_pulse = true;

  /// The first break after zero, or infinity.
  [[nodiscard]] double first_break_time() const {
    const auto first = std::ranges::upper_bound(break_times, 0.0);
    return first == break_times.end() ? kInfinity : *first;
  }
};

/// A McKean-Vlasov SDE, as every engine and the analysis read it.
struct Problem {
  Generator generator;
  Domain domain;
  Law initial;
  Functionals functionals;
  CoefficientTraits traits = {};

  /// The landings of all jumps and resets.
  [[nodiscard]] std::vector<AxisLanding> landings() const;
  [[nodiscard]] bool flux_feeds_back() const;
  /// The shortest lag of a delay, or infinity.
  [[nodiscard]] double shortest_lag() const;

  /// The problem whose generator is affine in X, on the whole space.
  static Problem affine(AffineDynamics dynamics, Law initial, std::vector<Term> terms,
                        Feedback feedback = {}, std::vector<double> break_times = {});

  [[nodiscard]] Index dim() const { return count(domain); }
  [[nodiscard]] Problem with_initial(Law law) const;
  /// Returns the problem of a model that differs in its numbers alone. The first program of each
  /// pair gives way to the second.
  [[nodiscard]] Problem with_numbers(const std::vector<std::pair<ProgramPtr, ProgramPtr>>& programs,
                                     const Law& jumps, Law start) const;
  /// Refuses a problem that `affine` could not have made, by naming the part in the way.
  void require_affine(const char* engine) const;

  // For an affine problem.
  [[nodiscard]] const AffineDynamics& dynamics() const { return generator.get<AffineDynamics>(); }
  [[nodiscard]] const std::vector<Term>& terms() const { return functionals.terms(); }
  [[nodiscard]] const Feedback& feedback() const { return functionals.feedback(); }
  [[nodiscard]] Index functional_count() const { return functionals.scalars() - 1; }
};

}  // namespace mkvlevy
