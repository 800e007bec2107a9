#include "mkvlevy/engines/grid/outlook.hpp"

#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid {
namespace {

/// Gauss's rule is right far beyond the last coefficient, so that counts by this share; and a
/// step at an edge, which may hide before the first node, by the next.
constexpr double kBeyondRule = 0.03;
constexpr double kBeforeFirstNode = 0.005;
/// The share of the last element by which the density at its far side counts.
constexpr double kPressureDepth = 0.1;
/// The rounding of a place, as a share of it.
constexpr double kPlaceRounding = 16 * kEpsilon;
/// Mass has escaped if it presses on an end where distances grow e-fold this often in the horizon,
/// or that is this many widths away.
constexpr double kEscapeStretching = 1e8;
constexpr double kEscapeWidths = 1e2;
constexpr double kFarthestWidths = 1e80;

/// How far the polynomial through an element's nodes may be from a coefficient.
Vector misfits(const Model& model, const Mesh& mesh, const Matrix& values, const Matrix& fit) {
  const Index elements = mesh.elements();
  Vector misfit = kBeyondRule * fit.bottomRows(2).leftCols(elements).cwiseAbs().colwise().sum();
  for (Index e = 1; e < elements; ++e) {
    const double step = kBeforeFirstNode * std::abs(fit(kLoValue, e) - fit(kHiValue, e - 1));
    // A step that one side's own misfit explains is left to that side.
    if (!model.is_break(mesh.edges[e]) && step > misfit[e - 1] + misfit[e])
      misfit.segment(e - 1, 2).array() += step;
  }
  return (misfit -
          kPlaceRounding * values.leftCols(elements).cwiseAbs().colwise().maxCoeff().transpose())
      .cwiseMax(0);
}

Outlook::End end_of(const Model& model, const Forward& forward, const Mesh& mesh,
                    const Vector& state, const Outlook& outlook, bool upper) {
  const double x = mesh.end(upper);
  if (model.extent.periodic || model.extent.is_wall(x)) return {};
  const Index e = upper ? mesh.elements() - 1 : 0;
  const Trace trace = upper ? kHiValue : kLoValue;
  const double outward = (upper ? 1 : -1) * forward.fluxes().drift_fit()(trace, e);
  if (forward.fluxes().is_closed(0, upper)) return {};
  const double density =
      mesh.basis().to_traces.row(trace).dot(state.segment(e * mesh.terms, mesh.terms));
  const double pressure =
      std::min(outlook.masses[e], kPressureDepth * std::abs(density) * outlook.importance[e]);
  // A formula may be undefined beyond a break, so the mesh goes there only if it must.
  return {model.is_break(x) ? pressure : outlook.masses[e], pressure,
          outward / outlook.gauge.distance(x)};
}

}  // namespace

void Outlook::require_no_escape(const Mesh& mesh, double tolerance, double time,
                                double horizon) const {
  for (const bool upper : {false, true}) {
    const double widths = gauge.distance(mesh.end(upper)) / gauge.bulk.width;
    if (ends[upper].pressure > tolerance &&
        (widths > kFarthestWidths ||
         (widths > kEscapeWidths && ends[upper].stretching * horizon > kEscapeStretching))) {
      throw ConvergenceError(message("at t = ", time, " mass escapes to ", upper ? "+" : "-",
                                     "infinity, or a mean does; shorten T, or confine the drift"),
                             time);
    }
  }
}

Vector Outlook::weights(const Mesh& mesh, double offset, double tolerance) const {
  Vector all = Vector::Ones(mesh.size());
  for (Index e = 0; e < mesh.elements(); ++e)
    all.segment(e * mesh.terms, mesh.terms)
        .setConstant(importance[e] * gauge.focus(mesh.edges[e], mesh.edges[e + 1]));
  all[mesh.slot(kOffset)] =
      1 / std::max(std::min(gauge.bulk.width, std::max(std::abs(offset), 1.0)),
                   kPlaceRounding * std::abs(offset) / tolerance);
  return all;
}

Outlook outlook_of(const Model& model, Forward& forward, const Mesh& mesh, const Vector& state,
                   const Gauge& gauge, double horizon) {
  const Index elements = mesh.elements();
  const auto terms = static_cast<double>(mesh.terms);
  const Coupling::Demands demands = forward.coupling().demands();
  const Vector masses = gross_masses(mesh, state);
  const Vector drift_misfits =
      misfits(model, mesh, forward.fluxes().drift(), forward.fluxes().drift_fit());
  const Vector diffusion_misfits =
      misfits(model, mesh, forward.fluxes().diffusion(), forward.fluxes().diffusion_fit());
  Outlook outlook{gauge,
                  Vector(elements),
                  Vector(elements),
                  Vector(elements),
                  Vector(elements),
                  {},
                  demands.errors.dot(masses.cwiseMin(1))};
  const double total = masses.sum() + kTiny;
  for (Index e = 0; e < elements; ++e) {
    const double width = mesh.width(e);
    const double importance = outlook.importance[e] =
        std::max(gauge.tail_weight(mesh.edges[e], mesh.edges[e + 1]), demands.sizes[e]);
    outlook.masses[e] = importance * masses[e];
    outlook.truncation[e] = importance * gauge.unresolved(&state[e * mesh.terms], mesh.terms,
                                                          mesh.edges[e], mesh.edges[e + 1]);
    // A coefficient's misfit acts for as long as mass takes to cross the element.
    const auto drift = forward.fluxes().drift().col(e);
    const double diffusion = largest(forward.fluxes().diffusion().col(e));
    const double speed = terms * diffusion / width + largest(drift) + width / horizon;
    const double misfit = (drift_misfits[e] + terms * diffusion_misfits[e] / width) / speed;
    outlook.roughness[e] = masses[e] * (importance * gauge.sharp_focus(width) * misfit +
                                        kBeyondRule * demands.roughness[e] +
                                        forward.fluxes().layers()[e] / gauge.bulk.width);

    const auto shares =
        forward.coupling().masses().col(0).segment(e * drift.size(), drift.size()).cwiseAbs() /
        total;
    outlook.diffusion += shares.dot(forward.fluxes().diffusion().col(e));
    // Squared, so that a heavy tail under a steep drift does not decide.
    outlook.stiffness += shares.sum() * std::min(shares.sum() * terms, 1.0) *
                         (drift.maxCoeff() - drift.minCoeff()) / width;
  }
  outlook.diffusion = std::max(outlook.diffusion - model.jumps.diffusion, 0.0);
  outlook.velocity =
      forward.bulk_velocity() - model.jumps.drift + model.jumps.velocity(gauge.bulk.width);
  for (const bool upper : {false, true})
    outlook.ends[upper] = end_of(model, forward, mesh, state, outlook, upper);
  return outlook;
}

}  // namespace mkvlevy::grid
