#include "mkvlevy/engines/grid/solve.hpp"

#include "mkvlevy/engines/grid/comparison.hpp"
#include "mkvlevy/engines/grid/limits.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/pipeline.hpp"

namespace mkvlevy::grid {
namespace {

/// The second march has this share of the first's opening.
constexpr double kShorterOpening = 0.5;
/// The longest opening: results before it take a solve of their own.
constexpr double kOpeningShare = 1.0 / 2048;
/// Each further try divides the opening's windows, which no estimate controls.
constexpr int kOpeningDivision = 3;

Solution march_twice(const Model& model, const Start& start, const Start& rival,
                     const Settings& settings) {
  Settings finer = settings;
  finer.tolerance = std::max(kFinerShare * settings.tolerance, kTightestTolerance);
  finer.terms += 2;
  finer.opening *= kShorterOpening;
  const Start coarser = rival.coarser();
  March coarse(model, coarser, settings);
  March fine(model, start, finer);
  Solution solution{{finer}};
  Comparison comparison;
  bool has_opened = false;
  const auto lead = [&]() -> std::optional<Checkpoint> {
    if (!std::exchange(has_opened, true)) {
      coarse.open();
      coarse.disturb(kDisturbance * settings.tolerance);
    } else if (coarse.done()) {
      return std::nullopt;
    } else {
      report_progress(coarse.window().end / settings.horizon);
      coarse.advance();
    }
    return Checkpoint(coarse);
  };
  const auto open_fine = [&] {
    fine.open();
    solution.history.add(fine.window());
  };
  const auto follow = [&](const Checkpoint& checkpoint) {
    while (fine.window().end < checkpoint.time) {
      fine.advance();
      solution.history.add(fine.window());
    }
    report_progress(checkpoint.time / settings.horizon);
    const Mesh& mesh = *fine.window().mesh;
    if (checkpoint.time >= fine.window().start)
      comparison.add(checkpoint, fine,
                     model.is_open_end(mesh.end(false)) || model.is_open_end(mesh.end(true)));
  };
  pipeline<Checkpoint>(!model.calls_back(), lead, open_fine, follow);
  solution.work = fine.work();
  solution.work.add(coarse.work());
  // Once a limit has loosened the second march, it is no better than the first.
  const double own = fine.window().tolerance * (fine.work().limited ? kTimeShare : 1);
  solution.error = comparison.error() + own + fine.work().shared_error + model.jumps.error;

  return solution;
}

Solution march_with_any_haze(const Model& model, const Start& start, const Start& rival,
                             Settings& settings) {
  try {
    return march_twice(model, start, rival, settings);
  } catch (const NeedsHaze&) {
    settings.hazy = true;
  }
  return march_twice(model, start, rival, settings);
}

Solution march_until_agreed(const Model& model, const Start& start, const Start& rival,
                            Settings settings) {
  return until_agreed<History>(settings.tolerance, [&](double tolerance, int tries) {
    settings.tolerance = tolerance;
    settings.terms = terms_for(tolerance);
    if (tries > 0) {
      settings.opening *= kTighteningMargin;
      settings.opening_windows *= kOpeningDivision;
    }
    return march_with_any_haze(model, start, rival, settings);
  });
}

}  // namespace

Solution solve(const Model& model, const Start& start, const Start& rival, double horizon,
               double tol, double max_step) {
  Settings settings{horizon, tol, max_step, terms_for(tol), kOpeningShare};
  settings.transports = model.is_noiseless() && !model.extent.periodic && !model.anchor;
  try {
    return march_until_agreed(model, start, rival, settings);
  } catch (const ConvergenceError&) {
    // At a break or a wall, a mesh at rest may do what a moving one cannot.
    if (!settings.transports || (model.extent.is_line() && model.breaks.empty())) throw;
  }
  settings.transports = false;
  return march_until_agreed(model, start, rival, settings);
}

}  // namespace mkvlevy::grid
