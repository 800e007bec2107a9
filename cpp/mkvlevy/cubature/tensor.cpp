#include <array>

#include "mkvlevy/base/polynomial.hpp"
#include "mkvlevy/base/separable.hpp"
#include "mkvlevy/cubature/panels.hpp"
#include "mkvlevy/cubature/refinement.hpp"
#include "mkvlevy/particles/random.hpp"

namespace mkvlevy {
namespace {

/// The half-widths of a box that holds the integrand, from samples along rays.
Vector integrand_extent(const Integrand& integrand, const Matrix& leads, double tolerance,
                        double& truncation) {
  const Index d = leads.cols();
  Matrix rays(leads.rows() + d + 12 * (d - 1), d);
  Random(1, 0).normals(rays.data(), rays.size());
  rays.topRows(d).setIdentity();
  rays.bottomRows(leads.rows()) = leads;
  rays.rowwise().normalize();
  constexpr int kBatch = 12;
  constexpr int kLast = 72;
  Vector extent = Vector::Constant(d, 1.0 / 8);
  for (int first = -4; first < kLast; first += kBatch) {
    Matrix u(rays.rows() * kBatch, d);
    for (int j = 0; j < kBatch; ++j)
      u.middleRows(j * rays.rows(), rays.rows()) = std::exp2(0.5 * (first + j)) * rays;
    const Vector sizes = integrand(u).joined().cwiseAbs().rowwise().maxCoeff();
    truncation = 0;
    for (Index k = 0; k < u.rows(); ++k) {
      const double worth = sizes[k] * (2 * u.row(k).cwiseAbs()).cwiseMax(1.0).prod();
      if (!(worth > 0.1 * tolerance)) continue;
      extent = extent.cwiseMax(1.5 * u.row(k).cwiseAbs().transpose());
      if (k >= (kBatch - 3) * rays.rows()) truncation = std::max(truncation, worth);
    }
    if (truncation == 0) break;
  }
  return extent;
}

/// The integrand along three lines parallel to an axis.
Approximation slices(const Integrand& integrand, Index axis, const Vector& extent) {
  const Index d = extent.size();
  const Index lines = d == 1 ? 1 : 3;
  return {[=, &integrand](const Vector& x) {
    constexpr std::array kOffsets{0.03, 0.7, -1.3, 0.45, -0.6};
    Matrix u(lines * x.size(), d);
    for (Index line = 0; line < lines; ++line) {
      for (Index c = 0; c < d; ++c) {
        u.col(c)
            .segment(line * x.size(), x.size())
            .setConstant(kOffsets.at(line == 0 ? 0 : line + c) * std::min(1.0, extent[c] / 8));
      }
      u.col(axis).segment(line * x.size(), x.size()) = x;
    }
    const Split values = integrand(u);
    Matrix both(x.size(), 2 * lines * values.re.cols());
    both << with_rows(values.re, x.size()), with_rows(values.im, x.size());
    return both;
  }};
}

}  // namespace

AxisPanels axis_panels(const Integrand& integrand, const Matrix& leads, double tolerance) {
  AxisPanels result;
  const Vector extent = integrand_extent(integrand, leads, tolerance, result.truncation);
  for (Index axis = 0; axis < extent.size(); ++axis) {
    std::vector<double> candidates{0};
    for (int k = 1; std::ldexp(1.3, k) < extent[axis]; ++k) {
      candidates.insert(candidates.end(), {std::ldexp(1, k), -std::ldexp(1, k)});
    }
    const Approximation problem = slices(integrand, axis, extent);
    const std::vector<Panel> panels =
        adapt(problem, edges_within(axis == 0 ? 0 : -extent[axis], extent[axis], candidates),
              tolerance, extent.size() == 1 ? limits::kPanels : 256);
    result.edges.push_back(coalesced_edges(problem, panels, tolerance));
  }
  return result;
}

Cubature tensor_cubature(const Integrand& integrand, const Matrix& leads, double tolerance) {
  const AxisPanels panels = axis_panels(integrand, leads, tolerance);
  double cells = 1;
  for (const auto& edges : panels.edges) cells *= static_cast<double>(edges.size() - 1);
  const double largest_order =
      std::pow(4 * limits::kCubatureNodes / cells, 1 / static_cast<double>(leads.cols()));
  // Orders rise from 8, or from what the limit allows; past 32, panels are cut instead.
  const auto rule_at = [&](int level) -> std::optional<Nodes> {
    const double wanted =
        std::floor(std::clamp(largest_order / 1.3, 1.0, 8.0) * std::pow(1.3, level));
    if (level > 1 && wanted > largest_order) return std::nullopt;
    const Index pieces = static_cast<Index>(wanted) / 32 + 1;
    std::vector<Vector> nodes;
    std::vector<Vector> weights;
    for (const auto& edges : panels.edges) {
      std::vector<double> finer{edges.front()};
      for (Index i = 0; i + 1 < count(edges); ++i) {
        const std::vector<double> own = even_edges(edges[i], edges[i + 1], pieces);
        finer.insert(finer.end(), own.begin() + 1, own.end());
      }
      const Quadrature gauss = composite_gauss(
          finer, std::max<Index>(static_cast<Index>(wanted) / pieces, std::min(level + 1, 8)));
      nodes.push_back(gauss.nodes);
      weights.push_back(gauss.weights);
    }
    return Nodes{tensor_points(nodes), 2 * tensor_points(weights).rowwise().prod()};
  };
  Cubature result = refine(integrand, rule_at, tolerance, 0.02);
  result.error += panels.truncation;
  return result;
}

}  // namespace mkvlevy
