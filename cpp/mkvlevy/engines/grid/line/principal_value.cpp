#include "mkvlevy/engines/grid/line/principal_value.hpp"

#include "mkvlevy/engines/grid/elements/basis.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::grid::line {
namespace {

/// The nodes reach from 1e-100 to within rounding of one. Every second one is enough for the
/// polynomials, and so checks the rest.
constexpr double kFoldedStep = 1.0 / 16;
constexpr Index kStepsDown = 80, kStepsUp = 50, kHalfNodes = kStepsDown + kStepsUp + 1;

struct FoldedRule {
  Vector nodes = Vector(2 * kHalfNodes);
  /// Half the weights, times each polynomial in a row.
  Matrix weighted = Matrix(kMostDofs, kHalfNodes);
};

FoldedRule make_folded_rule() {
  FoldedRule rule;
  for (Index j = 0; j < kHalfNodes; ++j) {
    const double t = kFoldedStep * static_cast<double>(j - kStepsDown);
    const double rest = std::exp(-kPi * std::sinh(t));
    const double z = 1 / (1 + rest);
    rule.nodes[j] = z;
    rule.nodes[kHalfNodes + j] = -z;
    // The recurrence keeps the digits of the odd polynomials near zero.
    auto own = rule.weighted.col(j);
    own.head<2>() << 1, z;
    for (Index k = 2; k < kMostDofs; ++k) {
      const auto n = static_cast<double>(k);
      own[k] = ((2 * n - 1) * z * own[k - 1] - (n - 1) * own[k - 2]) / n;
    }
    own *= kFoldedStep * kPi * std::cosh(t) * z * (z * rest) / 2;
  }
  return rule;
}

const FoldedRule& folded_rule() {
  static const FoldedRule& rule = immortal(make_folded_rule());
  return rule;
}

}  // namespace

const Vector& folded_nodes() { return folded_rule().nodes; }

FoldedIntegrals folded_integrals(const Eigen::Ref<const Vector>& values, Index terms) {
  const Matrix& weighted = folded_rule().weighted;
  Matrix sums = Matrix::Zero(terms, 2);
  double remainder = 0;
  for (Index j = 0; j < kHalfNodes; ++j) {
    const std::array parts{values[j] + values[kHalfNodes + j], values[j] - values[kHalfNodes + j]};
    for (Index k = 0; k < terms; ++k) sums(k, j % 2) += weighted(k, j) * parts[k % 2];
    if (j == 0) remainder = largest(sums) / kFoldedStep;
  }
  return {sums.rowwise().sum(), largest(sums.col(0) - sums.col(1)), remainder};
}

}  // namespace mkvlevy::grid::line
