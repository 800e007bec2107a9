#include "mkvlevy/expression/line_rule.hpp"

#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy {
namespace {

/// The range of frequencies is this much wider than its bound, for a slightly narrower law.
constexpr double kRangeMargin = 1.01;
/// Sweeps move a centre by about this share of the width of f. Room for that costs less than a new
/// rule.
constexpr double kRoomToMove = 0.6;
/// Gauss's rule needs a node for this many radians, and a few more to settle: so the largest grid
/// serves kLargestGridPhase nodes' worth.
constexpr double kRadiansPerNode = 4;
constexpr double kLargestGridPhase = 36;

}  // namespace

// The midpoint rule sums copies of f a period apart, so the period must carry them clear of the
// law.
std::optional<Rule> bounded_line_rule(Laws laws, const LineKernel& kernel, const LineBounds& bounds,
                                      double tolerance) {
  const double log_odds = -std::log(tolerance / 2);
  const double range = kRangeMargin * bounds.range;
  if (range == kInfinity) return std::nullopt;
  const bool smooth = bounds.approach > 0;
  const Matrix tails =
      reach(laws, Vector::Ones(1), tolerance / 2, {.rate = smooth ? bounds.approach : kInfinity});
  const Matrix middles = centers(laws);
  const double room = kRoomToMove * kernel.width;
  const double period = room + bounds.radius +
                        kRuleMargin * std::max({(tails.row(0) - middles).maxCoeff(),
                                                (tails.row(1) + middles).maxCoeff(), 1 / range});

  const double phase = range * std::hypot(period, bounds.decay) / kRadiansPerNode;
  const double needed =
      smooth ? range * period / (2 * kPi) + 0.5
             : phase + std::cbrt(phase * log_odds * log_odds) / 2 + 2 + bounds.spare_nodes;
  if (!(needed <= kUniformLineNodes)) return std::nullopt;
  const Index n = std::max<Index>(static_cast<Index>(needed), 1);
  Quadrature rule;
  if (smooth) {
    const double spacing = 2 * kPi / period;
    rule = {spacing * Vector::LinSpaced(n, 0.5, static_cast<double>(n) - 0.5),
            Vector::Constant(n, spacing)};
  } else if (n <= kLargestGrid) {
    rule = composite_gauss({0, range}, n);
  } else {
    rule = composite_gauss(even_edges(0, range, static_cast<Index>(phase / kLargestGridPhase) + 1),
                           kLargestGrid);
  }
  return Rule::scalar(
      rule.nodes, kernel.k(rule.nodes).cwiseProduct(rule.weights), kernel.constant,
      Matrix::Constant(1, 1, 1 / (room + (kRuleMargin - 1) / 2 * (period - room - bounds.radius))),
      tolerance);
}

}  // namespace mkvlevy
