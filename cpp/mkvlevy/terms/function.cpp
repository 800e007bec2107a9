#include "mkvlevy/terms/function.hpp"

#include "mkvlevy/base/context.hpp"
#include "mkvlevy/base/errors.hpp"

namespace mkvlevy {

Matrix Term::arguments(const MatrixView& x) const {
  Matrix z = product(x, map.transpose());
  for (Index c = 0; c < z.cols(); ++c) z.col(c).array() += shift[c];
  return z;
}

std::optional<Rule> Function::rule(Laws /*laws*/, double /*tolerance*/) const {
  return std::nullopt;
}

Estimate Function::mean(Laws laws, double tolerance) const {
  const std::optional<Rule> planned = rule(laws, tolerance);
  if (!planned) return direct(laws, tolerance);
  return {planned->apply(laws), planned->scale, planned->error};
}

Matrix Function::at(const Matrix& points) const {
  constexpr Index kBatch = 16;
  Matrix values(points.rows(), traits.outputs);
  for (Index first = 0; first < points.rows(); first += kBatch) {
    poll();
    std::vector<Law> masses(std::min(kBatch, points.rows() - first), Law::zero(traits.dim));
    for (Index k = 0; k < count(masses); ++k) masses[k].center = points.row(first + k);
    const Estimate estimate = mean(masses, 1e-11);
    if (!(estimate.error <= 1e-7 * std::max(1.0, largest(estimate.values)))) {
      throw std::invalid_argument(
          "fhat decays too slowly to be inverted at single points; pass the function itself as a "
          "callable");
    }
    values.middleRows(first, count(masses)) = estimate.values.transpose();
  }
  return values;
}

}  // namespace mkvlevy
