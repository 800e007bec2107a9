#include "mkvlevy/cubature/refinement.hpp"

#include <utility>

#include "mkvlevy/base/context.hpp"

namespace mkvlevy {

Cubature refine(const Integrand& integrand, const std::function<std::optional<Nodes>(int)>& rule_at,
                double tolerance, double caution) {
  constexpr Index kChunk = 1 << 14;
  Cubature best;
  double difference = 0;
  for (int level = 0; std::optional<Nodes> nodes = rule_at(level); ++level) {
    Cubature next{std::move(*nodes), {}, {}};
    const Index n = next.nodes.weights.size();
    next.worth.resize(n);
    for (Index first = 0; first < n; first += kChunk) {
      poll();
      const Index rows = std::min(kChunk, n - first);
      const Split values = integrand(next.nodes.points.middleRows(first, rows));
      const auto weights = next.nodes.weights.segment(first, rows);
      if (first == 0) next.values = Vector::Zero(values.re.cols());
      for (Index j = 0; j < values.re.cols(); ++j) next.values[j] += weights.dot(values.re.col(j));
      next.worth.segment(first, rows) = (values.re.cwiseAbs() + values.im.cwiseAbs())
                                            .rowwise()
                                            .maxCoeff()
                                            .cwiseProduct(weights.cwiseAbs());
    }
    const double rounding = 4 * kEpsilon * next.worth.sum();
    if (level > 0) {
      const double before = std::exchange(difference, largest(next.values - best.values));
      next.error = std::max({2 * difference, caution * (level > 1 ? before : 0), rounding});
    }
    best = std::move(next);
    if (best.error <= std::max(tolerance, 4 * rounding) && (level > 1 || caution < 0.05)) break;
  }
  return best;
}

}  // namespace mkvlevy
