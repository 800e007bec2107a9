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

/// In a haze, an element passes this share of its error to each neighbour.
constexpr double kSpill = 0.1;

double doubt(const Model& model, const Window& window, const Still& law,
             const Coupling::Demands& demands, int power) {
  const Mesh& mesh = *law.mesh;
  const Vector& state = law.state;
  const Gauge gauge{bulk_of(mesh, state), false, power};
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
    const auto take = [&](Index k) {
      poll();
      Still law = window.at(times[k]);
      coupling.set_mesh(law.mesh);
      coupling.evaluate(times.segment(k, 1), law.state);
      observation.known.col(k) = coupling.known();
      return law;
    };
    // The last first, since tails mostly grow.
    const Index last = first + n - 1;
    const Still law = take(last);
    observation.error = std::max(
        observation.error, doubt(model, window, law, coupling.demands(), tail_power(model, start)));
    for (Index k = first; k < last && window.moves_mesh(); ++k) take(k);
    for (Index k = first; k < last && !window.moves_mesh(); k += kObservedBatch) {
      poll();
      const Vector own = times.segment(k, std::min(kObservedBatch, last - k));
      coupling.evaluate(own, window.values(own));
      observation.known.middleCols(k, own.size()) = coupling.known();
    }
  });
  observation.mendable = observation.error;
  return observation;
}

Snapshot snapshot_of(const Mesh& mesh, const Matrix& state, bool hazy) {
  Snapshot law{state(mesh.slot(kOffset)),
               to_vector(mesh.edges),
               with_rows(state, mesh.terms).leftCols(mesh.elements()),
               Vector(mesh.elements()),
               {state(mesh.slot(kAtLo)), state(mesh.slot(kAtHi))}};
  for (Index e = 0; e < mesh.elements(); ++e)
    law.errors[e] = truncation(&law.unknowns(0, e), mesh.terms);
  if (!hazy) return law;
  const Index inner = mesh.elements() - 1;
  const Vector spilt = kSpill * law.errors;
  law.errors.head(inner) = law.errors.head(inner).cwiseMax(spilt.tail(inner));
  law.errors.tail(inner) = law.errors.tail(inner).cwiseMax(spilt.head(inner));
  return law;
}

Snapshot snapshot(const Model& model, const Start& start, const History& history, double time) {
  Snapshot law{};
  history.visit(model, start, Vector::Constant(1, time), [&](const Window& window, Index, Index) {
    const Still still = window.at(time);
    law = snapshot_of(*still.mesh, still.state, history.settings.hazy);
  });
  return law;
}

}  // namespace mkvlevy::grid
