#include "mkvlevy/engines/grid/observe.hpp"

#include "mkvlevy/engines/grid/limits.hpp"
#include "mkvlevy/engines/grid/march.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::grid {
namespace {

/// Times that are evaluated at once.
constexpr Index kObservedBatch = 64;
/// The tail beyond an open end may add this many times what the last element does.
constexpr double kBeyondEnd = 4;

double doubt(const Model& model, const Window& window, const Vector& state,
             const Coupling::Demands& demands, int power) {
  const Mesh& mesh = *window.mesh;
  const Gauge gauge{bulk_of(mesh, state), window.blur, power};
  const Vector masses = gross_masses(mesh, state);
  double error = 0;
  for (Index e = 0; e < mesh.elements(); ++e) {
    const double misplaced =
        std::min(masses[e], window.tolerance / gauge.tail_weight(mesh.edges[e], mesh.edges[e + 1]));
    error = std::max({error, misplaced * demands.sizes[e],
                      truncation(&state[e * mesh.terms], mesh.terms) * demands.curvature[e]});
  }
  for (const bool upper : {false, true}) {
    const Index e = upper ? mesh.elements() - 1 : 0;
    if (model.is_open_end(mesh.end(upper)))
      error = std::max(error, kBeyondEnd * masses[e] * demands.sizes[e]);
  }
  return error + demands.errors.dot(masses.cwiseMin(1));
}

}  // namespace

Observation observe(const Model& model, const Start& start, const History& history,
                    const Levels& levels, const Vector& times) {
  Coupling coupling(levels, model.extent, kIntegralShare * history.settings.tolerance, true);
  Observation observation{Matrix(known_count(levels), times.size())};
  history.visit(model, start, times, [&](const Window& window, Index first, Index n) {
    coupling.set_mesh(window.mesh);
    // The last first, since tails mostly grow.
    const Vector last = window.at(times.segment(first + n - 1, 1));
    coupling.evaluate(times.segment(first + n - 1, 1), last);
    observation.known.col(first + n - 1) = coupling.known();
    observation.error = std::max(observation.error, doubt(model, window, last, coupling.demands(),
                                                          tail_power(model, start)));
    for (Index k = 0; k + 1 < n; k += kObservedBatch) {
      poll();
      const Vector own = times.segment(first + k, std::min(kObservedBatch, n - 1 - k));
      coupling.evaluate(own, window.at(own));
      observation.known.middleCols(first + k, own.size()) = coupling.known();
    }
  });
  return observation;
}

Snapshot snapshot(const Model& model, const Start& start, const History& history, double time) {
  Snapshot law{};
  const Vector times = Vector::Constant(1, time);
  history.visit(model, start, times, [&](const Window& window, Index, Index) {
    const Mesh& mesh = *window.mesh;
    const Matrix state = window.at(times);
    law = {state(mesh.slot(kOffset)),
           to_vector(mesh.edges),
           with_rows(state, mesh.terms).leftCols(mesh.elements()),
           Vector(mesh.elements()),
           {state(mesh.slot(kAtLo)), state(mesh.slot(kAtHi))}};
    for (Index e = 0; e < mesh.elements(); ++e)
      law.errors[e] = truncation(&law.unknowns(0, e), mesh.terms);
  });
  return law;
}

}  // namespace mkvlevy::grid
