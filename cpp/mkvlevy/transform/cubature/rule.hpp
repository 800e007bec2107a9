#pragma once

#include <optional>

#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

/// Rules are this much wider than their bounds ask, so they outlast small changes of the law.
inline constexpr double kRuleMargin = 1.04;
/// Above this many nodes a uniform rule on a line loses to adaptive panels.
inline constexpr Index kUniformLineNodes = 512;

/// Expectations: a row for each value of a function and a column for each law.
struct Estimate {
  Matrix values;
  /// A typical size of each value, which `error` and tolerances are relative to.
  Vector scale;
  double error = 0;

  /// Takes in the estimate under one law, as this column.
  void take(Index column, const Estimate& own) {
    values.col(column) = own.values;
    scale = scale.cwiseMax(own.scale);
    error = std::max(error, own.error);
  }
};

/// E f(X) = constant + re Re cf + im Im cf, with cf that of X - origin at the nodes. It holds for
/// the laws that it was planned on, and for those near them.
struct Rule {
  /// One frequency a row.
  Matrix nodes;
  Vector origin;
  /// A row for each value of f and a column for each node.
  Matrix re, im;
  Vector constant, scale;
  /// Centres may move by any v with |slack v| <= 1. Empty if the rule is exact for every law.
  Matrix slack;
  double error = 0;

  /// For a function with one value: the real part of the sum of weights[k] cf(nodes.row(k)).
  static Rule scalar(Matrix nodes, const ComplexVector& weights, double constant, Matrix slack,
                     double error);

  /// The values, from the centred characteristic function at the nodes and the centres.
  [[nodiscard]] Matrix apply(const Split& centered, const Matrix& centers) const;
  [[nodiscard]] Matrix apply(Laws laws) const;
  /// The part of the values that comes from the nodes that start at `first`.
  [[nodiscard]] Matrix weighted_sum(Index first, const Split& cf) const;

  /// Drops nodes whose `worth` sums to less than the tolerance.
  void prune(const Vector& worth, double tolerance);
};

/// The slack of a rule whose margin lets each coordinate of frame X move by a share of `lengths`.
Matrix slack_for(const Matrix& frame, const Vector& lengths);

/// The points (k + 1/2) spacing, for integer vectors k with k_0 >= 0, that lie in at least one of
/// the ellipsoids x' form x <= 1: one of each conjugate pair. None if there are more than `most`.
std::optional<Matrix> half_lattice(const Vector& spacing, const std::vector<Matrix>& forms,
                                   Index most);

}  // namespace mkvlevy
