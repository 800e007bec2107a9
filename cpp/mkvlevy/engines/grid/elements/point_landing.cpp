#include "mkvlevy/engines/grid/elements/point_landing.hpp"

#include "mkvlevy/numeric/panels.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy::grid {
namespace {

/// A place is on an edge within this share of their sizes.
constexpr double kOnEdge = 1e-13;
/// Longer jumps round a circle are cut short, which the check against the model then shows.
constexpr double kMostTurns = 64;

double edge_rounding(const Mesh& mesh, Index edge, double place) {
  return kOnEdge * (std::abs(mesh.edges[edge]) + std::abs(place)) +
         kEpsilon * mesh.width(std::min(edge, mesh.elements() - 1));
}

}  // namespace

int turns_within(const Extent& extent, double reach) {
  return extent.periodic ? static_cast<int>(std::min(reach / extent.period() + 1, kMostTurns)) : 0;
}

Vector crossing_moments(const Piecewise& tail, double scale, double from, double width,
                        Index dofs) {
  if (scale > 0) return tail.moments(from / scale, width / scale, dofs);
  return -tail.moments((from + width) / scale, -width / scale, dofs)
              .cwiseProduct(basis_of(dofs, false).signs);
}

PointLanding::PointLanding(const Mesh& mesh, const Extent& extent, double place, double scale,
                           const Piecewise* tail)
    : basis_(&mesh.basis()), elements_(mesh.elements()), state_(Vector::Zero(mesh.size())) {
  if (extent.periodic) place = extent.confined(place);
  add_point(mesh, extent, place);
  if (tail != nullptr && std::abs(scale) > kSmallestScale)
    add_spread(mesh, extent, place, scale, *tail);
}

void PointLanding::move_up(Index edge, double mass, Eigen::Ref<Vector> state) const {
  const Index dofs = basis_->dofs;
  state.segment((edge + elements_ - 1) % elements_ * dofs, dofs).array() -= mass;
  state.segment(edge % elements_ * dofs, dofs) += mass * basis_->signs;
}

void PointLanding::add_point(const Mesh& mesh, const Extent& extent, double place) {
  const Index dofs = mesh.dofs;
  place = std::clamp(place, mesh.end(false), mesh.end(true));
  const Index e = mesh.element_of(place);
  const double s = (place - mesh.edges[e]) / mesh.width(e);
  const Index edge = s < 0.5 ? e : e + 1;
  const bool is_on_edge = std::abs(place - mesh.edges[edge]) <= edge_rounding(mesh, edge, place);
  if (is_on_edge && extent.is_wall(mesh.edges[edge])) {
    state_[mesh.slot(edge == 0 ? kAtLo : kAtHi)] = 1;
  } else if (is_on_edge && (extent.periodic || (edge > 0 && edge < elements_))) {
    state_.segment((edge + elements_ - 1) % elements_ * dofs, dofs).setOnes();
    on_edges_.emplace_back(edge, 1);
  } else {
    state_.segment(e * dofs, dofs) = legendre(dofs, Vector::Constant(1, s));
  }
}

// The spread is a flux, as in `JumpOperator`, which is taken just above each edge.
void PointLanding::add_spread(const Mesh& mesh, const Extent& extent, double place, double scale,
                              const Piecewise& tail) {
  const Index dofs = mesh.dofs;
  const int turns = turns_within(extent, std::abs(scale) * tail.reach());
  const auto crossing = [&](Index edge, double side) {
    double sum = 0;
    for (int turn = -turns; turn <= turns; ++turn) {
      const double y = mesh.edges[edge] - place + turn * extent.period();
      sum += tail.after((y + side * edge_rounding(mesh, edge, place)) / scale);
    }
    return scale > 0 ? sum : -sum;
  };
  for (Index e = 0; e < elements_; ++e) {
    for (int turn = -turns; turn <= turns; ++turn)
      state_.segment(e * dofs, dofs) +=
          basis_->derivative * crossing_moments(tail, scale,
                                                mesh.edges[e] - place + turn * extent.period(),
                                                mesh.width(e), dofs);
    if (e == 0 && !extent.periodic) continue;
    const double above = crossing(e, 1);
    move_up(e, above, state_);
    if (const double on_edge = crossing(e, -1) - above; on_edge != 0)
      on_edges_.emplace_back(e, on_edge);
  }
  if (extent.is_wall(mesh.end(false))) {
    const double flux = crossing(0, 1);
    state_[mesh.slot(kAtLo)] -= flux;
    state_.head(dofs) += flux * basis_->signs;
  }
  if (extent.is_wall(mesh.end(true))) {
    const double flux = crossing(elements_, -1);
    state_[mesh.slot(kAtHi)] += flux;
    state_.segment(mesh.slot(kAtLo) - dofs, dofs).array() -= flux;
  }
}

}  // namespace mkvlevy::grid
