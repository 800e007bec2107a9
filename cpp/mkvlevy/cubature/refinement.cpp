#include "mkvlevy/cubature/refinement.hpp"

#include <utility>

#include "mkvlevy/base/context.hpp"

namespace mkvlevy {

Cubature integrate_on(Nodes nodes, const Integrand& integrand) {
  constexpr Index kChunk = 1 << 14;
  const Index n = nodes.weights.size();
  Cubature result{std::move(nodes), {}, Vector(n)};
  for (Index first = 0; first < n; first += kChunk) {
    poll();
    const Index rows = std::min(kChunk, n - first);
    const Split values = integrand(result.nodes.points.middleRows(first, rows));
    const auto weights = result.nodes.weights.segment(first, rows);
    if (first == 0) result.values = Vector::Zero(values.re.cols());
    for (Index j = 0; j < values.re.cols(); ++j) result.values[j] += weights.dot(values.re.col(j));
    result.worth.segment(first, rows) = (values.re.cwiseAbs() + values.im.cwiseAbs())
                                            .rowwise()
                                            .maxCoeff()
                                            .cwiseProduct(weights.cwiseAbs());
  }
  return result;
}

Cubature refine(const Integrand& integrand, const std::function<std::optional<Nodes>(int)>& rule_at,
                double tolerance, double caution) {
  Cubature best;
  double difference = 0;
  for (int level = 0; std::optional<Nodes> nodes = rule_at(level); ++level) {
    Cubature next = integrate_on(std::move(*nodes), integrand);
    const double rounding = 4 * kEpsilon * next.worth.sum();
    if (level > 0) {
      const double before = std::exchange(difference, largest(next.values - best.values));
      next.error = std::max({2 * difference, caution * (level > 1 ? before : 0), rounding});
    }
    best = std::move(next);
    const double trust = level > 1 || caution < 0.05 ? 1 : 0.01;
    if (best.error <= std::max(trust * tolerance, 4 * rounding)) break;
  }
  return best;
}

}  // namespace mkvlevy
