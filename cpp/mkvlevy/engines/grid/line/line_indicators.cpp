#include "mkvlevy/engines/grid/line/line_indicators.hpp"

#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid::line {
namespace {

/// A step at an edge, which may hide between the edge and the nodes, counts by this share.
constexpr double kBeforeFirstNode = 0.005;
/// The rounding of a place, as a share of it.
constexpr double kPlaceRounding = 16 * kEpsilon;

/// How far the polynomial through an element's nodes may be from a coefficient.
Vector misfits(const LineSetup& setup, const Mesh& mesh, const Matrix& values, const Matrix& fit) {
  const Index elements = mesh.elements();
  Vector misfit = kBeyondRule * fit.bottomRows(2).leftCols(elements).cwiseAbs().colwise().sum();
  for (Index e = 1; e < elements; ++e) {
    const double step = kBeforeFirstNode * std::abs(fit(kLoValue, e) - fit(kHiValue, e - 1));
    // A step that one side's own misfit explains is left to that side.
    if (!setup.is_break(mesh.edges[e]) && step > misfit[e - 1] + misfit[e])
      misfit.segment(e - 1, 2).array() += step;
  }
  return (misfit -
          kPlaceRounding * values.leftCols(elements).cwiseAbs().colwise().maxCoeff().transpose())
      .cwiseMax(0);
}

}  // namespace

Vector LineIndicators::weights(const Mesh& mesh, double offset, double tolerance) const {
  Vector all = Vector::Ones(mesh.size());
  for (Index e = 0; e < mesh.elements(); ++e)
    all.segment(e * mesh.dofs, mesh.dofs)
        .setConstant(importance[e] * weighting.step_weight(mesh.edges[e], mesh.edges[e + 1]));
  // Whether mass rests on a wall or in the element there is a detail of that element.
  all[mesh.slot(kAtLo)] = std::min(all[0], 1.0);
  all[mesh.slot(kAtHi)] = std::min(all[mesh.slot(kAtLo) - 1], 1.0);
  all[mesh.slot(kOffset)] =
      1 / std::max(std::min(weighting.bulk.width, std::max(std::abs(offset), 1.0)),
                   kPlaceRounding * std::abs(offset) / tolerance);
  return all;
}

LineIndicators indicators_of(const LineSetup& setup, LineFokkerPlanck& equation, const Mesh& mesh,
                             const Vector& state, const ErrorWeights& weighting, double horizon) {
  const Index elements = mesh.elements();
  const auto dofs = static_cast<double>(mesh.dofs);
  const MeanDemands demands = equation.functionals().demands();
  const Vector masses = gross_masses(mesh, state);
  const Vector drift_misfits =
      misfits(setup, mesh, equation.fluxes().drift(), equation.fluxes().drift_fit());
  const Vector diffusion_misfits =
      misfits(setup, mesh, equation.fluxes().diffusion(), equation.fluxes().diffusion_fit());
  const TermMisfits of_terms = equation.term_misfits();
  ErrorWeights own = weighting;
  own.singular_walls = equation.fluxes().singular_walls(0);
  LineIndicators indicators{{mesh, own, state, state, demands.sizes},
                            demands.errors.dot(masses.cwiseMin(1))};
  const double total = masses.sum() + kTiny;
  for (Index e = 0; e < elements; ++e) {
    const double width = mesh.width(e);
    const double importance = indicators.importance[e];
    // A coefficient's misfit acts for as long as mass takes to cross the element.
    const auto drift = equation.fluxes().drift().col(e);
    const double diffusion = largest(equation.fluxes().diffusion().col(e));
    const double speed = dofs * diffusion / width + largest(drift) + width / horizon;
    const double misfit = (drift_misfits[e] + dofs * diffusion_misfits[e] / width +
                           kBeyondRule * (width * of_terms.rates[e] + of_terms.speeds[e])) /
                          speed;
    indicators.roughness[e] =
        masses[e] *
        (importance * weighting.strong_detail_weight(width) * misfit +
         kBeyondRule * demands.roughness[e] + equation.fluxes().layers()[e] / weighting.bulk.width);

    const auto shares =
        equation.functionals().masses().col(0).segment(e * drift.size(), drift.size()).cwiseAbs() /
        total;
    indicators.diffusion += shares.dot(equation.fluxes().diffusion().col(e));
    // Squared, so that a heavy tail under a steep drift does not decide.
    indicators.stiffness += shares.sum() * std::min(shares.sum() * dofs, 1.0) *
                            (drift.maxCoeff() - drift.minCoeff()) / width;
  }
  indicators.diffusion = std::max(indicators.diffusion - setup.jumps.diffusion, 0.0);
  indicators.velocity =
      equation.bulk_velocity() - setup.jumps.drift + setup.jumps.velocity(weighting.bulk.width);
  for (const bool upper : {false, true}) {
    if (setup.extent.periodic || setup.extent.is_wall(mesh.end(upper)) ||
        (equation.fluxes().is_closed(0, upper) && !of_terms.passes_end[upper]))
      continue;
    indicators.open_end(
        setup, mesh, state, upper,
        equation.fluxes().drift_fit()(upper ? kHiValue : kLoValue, upper ? elements - 1 : 0));
    // A step of an integrand beyond the end is no growth, and short elements would crawl to it.
    const Index e = upper ? elements - 1 : 0;
    indicators.ends[upper].growth +=
        std::log(std::max(weighting.tail_weight(mesh.edges[e], mesh.edges[e + 1]),
                          demands.own_end_sizes[upper]) /
                 indicators.importance[e]);
  }
  return indicators;
}

}  // namespace mkvlevy::grid::line
