#include "mkvlevy/engines/grid/line/line_observation.hpp"

#include "mkvlevy/engines/grid/line/line_discretisation.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::grid::line {
namespace {

/// Times that are evaluated at once.
constexpr Index kObservedBatch = 64;
/// The tail beyond an open end may add this many times what the last element does.
constexpr double kBeyondEnd = 4;
/// The mass of an element errs by at most this share of the march's tolerance, as elements split
/// ahead of need and their means converge faster than their polynomials.
constexpr double kMisplacedShare = 0.25;

double uncertainty(const LineSetup& setup, const LineWindow& window, const LineDensity& law,
                   const MeanDemands& demands, int power, bool weak) {
  const Mesh& mesh = *law.mesh;
  const Vector& state = law.state;
  const ErrorWeights weighting{bulk_of(mesh, state), false, power};
  const Vector masses = gross_masses(mesh, state);
  double error = 0;
  for (Index e = 0; e < mesh.elements(); ++e) {
    const double misplaced =
        std::min(masses[e], (weak ? 1 : kMisplacedShare) * window.tolerance /
                                weighting.tail_weight(mesh.edges[e], mesh.edges[e + 1]));
    error = std::max({error, misplaced * demands.sizes[e],
                      truncation(&state[e * mesh.dofs], mesh.dofs) * demands.curvature[e]});
  }
  for (const bool upper : {false, true}) {
    const Index e = upper ? mesh.elements() - 1 : 0;
    if (setup.is_open_end(mesh.end(upper)))
      error = std::max(error, kBeyondEnd * masses[e] * demands.sizes[e]);
  }
  return error + (demands.errors + kBeyondRule * demands.roughness).dot(masses.cwiseMin(1));
}

}  // namespace

void visit(const LineSetup& setup, const LineHistory& history, const Vector& times,
           const std::function<void(const LineWindow&, Index, Index)>& use) {
  const std::vector<LineWindow>& kept = history.kept;
  Index done = 0;
  const auto serve = [&](const LineWindow& window, double until) {
    const Index n =
        std::upper_bound(times.begin() + done, times.end(), until) - times.begin() - done;
    if (n > 0) use(window, std::exchange(done, done + n), n);
  };
  while (done < times.size()) {
    const auto next =
        std::ranges::lower_bound(kept.begin(), kept.end() - 1, times[done], {}, &LineWindow::end);
    if (next != kept.begin() && times[done] < next->start) {
      LineDiscretisation march(setup, setup.start(), history.settings, nullptr, Logger(),
                               &history.past);
      Driver<LineLayout> driver(march, march.driver_settings());
      driver.resume(march.resume(*(next - 1)));
      while (done < times.size() && times[done] < next->start) {
        driver.advance(history.settings.horizon);
        serve(march.window(), std::min(march.window().end, next->start));
      }
    }
    serve(*next, next + 1 == kept.end() ? kInfinity : next->end);
  }
}

Observation observe(const LineSetup& setup, const LineHistory& history, const Functionals& wanted,
                    const Vector& times, const SharedScalars* shared) {
  LineFunctionals functionals(wanted, setup.extent, kIntegralShare * history.settings.tolerance,
                              true);
  functionals.share(shared);
  const int power = setup.extent.periodic ? 0 : tail_power(setup, setup.start());
  Observation observation{Matrix(wanted.scalars(), times.size())};
  visit(setup, history, times, [&](const LineWindow& window, Index first, Index n) {
    const auto take = [&](Index k) {
      poll();
      LineDensity law = window.at(times[k]);
      functionals.set_mesh(law.mesh);
      functionals.evaluate(times.segment(k, 1), law.state);
      observation.scalars.col(k) = functionals.scalars();
      return law;
    };
    // The latest time comes first, since tails mostly grow.
    const Index last = first + n - 1;
    const LineDensity law = take(last);
    observation.error = std::max(
        observation.error,
        uncertainty(setup, window, law, functionals.demands(), power, history.settings.weak));
    for (Index k = first; k < last && window.moves_mesh(); ++k) take(k);
    for (Index k = first; k < last && !window.moves_mesh(); k += kObservedBatch) {
      poll();
      const Vector own = times.segment(k, std::min(kObservedBatch, last - k));
      functionals.evaluate(own, window.values(own));
      observation.scalars.middleCols(k, own.size()) = functionals.scalars();
    }
  });
  observation.reducible = observation.error;
  return observation;
}

WallFluxes wall_fluxes(const LineHistory& history, const Vector& times) {
  const ScalarHistory& past = history.past;
  const ScalarHistory& checks = history.flux_differences;
  WallFluxes found{Matrix::Zero(2, times.size()), Matrix::Zero(2, times.size()), {0, 0}};
  if (past.first.size() == 0) {
    // A stationary law has them in its slots.
    const LineWindow& window = history.kept[0];
    if (history.settings.horizon > 0) return found;
    found.largest = window.coefficients.middleRows(flux_slot(*window.mesh, false), 2);
    found.values = found.largest.replicate(1, times.size());
    return found;
  }
  const Index rows = past.first.size();
  for (Index k = 0; k < count(past.times); ++k) {
    const Eigen::Map<const Eigen::Vector2d> own(&past.values[(k + 1) * rows - kWallRows + kFlux]);
    if (past.times[k] >= history.ends.front()) found.largest = found.largest.cwiseMax(own);
  }
  const Eigen::Map<const Matrix> differences(checks.values.data(), 2, count(checks.times));
  for (Index j = 0; j < times.size(); ++j) {
    const Vector sample = past.at(times[j]);
    found.values.col(j) = wall_rows(sample, kFlux).cwiseMax(0);
    if (times[j] == 0 || checks.times.empty()) continue;
    const Index after = std::lower_bound(checks.times.begin(), checks.times.end() - 1, times[j]) -
                        checks.times.begin();
    found.errors.col(j) = wall_rows(sample, kFluxError) +
                          (history.settings.weak ? 1 : kChargedShare) * differences.col(after);
  }
  return found;
}

ElementSnapshot snapshot(const LineSetup& setup, const LineHistory& history, double time) {
  ElementSnapshot law{};
  visit(setup, history, Vector::Constant(1, time), [&](const LineWindow& window, Index, Index) {
    const LineDensity held = window.at(time);
    law = snapshot_of(*held.mesh, held.state, history.settings.weak);
    law.errors = law.errors.cwiseMax(history.cdf_error);
  });
  return law;
}

}  // namespace mkvlevy::grid::line
