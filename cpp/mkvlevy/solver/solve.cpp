#include "mkvlevy/solver/solve.hpp"

#include <algorithm>

#include "mkvlevy/base/polynomial.hpp"
#include "mkvlevy/flow/replay.hpp"
#include "mkvlevy/solver/march.hpp"

namespace mkvlevy {
namespace {

/// Four nodes more than digits makes windows about as long as the flow allows. Where sweeps only
/// move the law, they cost little beside starting a window, and longer windows pay.
Index nodes_for(const Model& model, double tolerance) {
  return std::lround((model.dynamics.reshapes() ? 4 : 8) - std::log10(tolerance));
}

/// Beyond a line solutions oscillate, and errors of phase add up over many time scales. Aiming
/// lower at once saves a third march.
double first_tolerance(const Model& model, double horizon, double tol) {
  const double time_scales =
      model.dynamics.dim() == 1 ? 0
                                : horizon * model.dynamics.rate(Vector::Zero(model.signal_count()));
  const double share = tuning::kFirstMarch / std::clamp(time_scales / 15, 1.0, 8.0);
  return std::max(share * std::min(tol, 1e-3), tuning::kTightestMarch);
}

/// The largest difference, away from jumps: their times differ a little between marches.
double distance(const March& coarse, const March& fine, double near_jump) {
  const std::vector<double>& mesh = fine.path.mesh;
  const Index terms = fine.path.pieces.front().cols();
  Vector x(terms + 1);
  x << 0, radau_grid(terms).nodes;
  const Matrix basis = legendre(terms, x);
  std::vector<double> jumps = coarse.jumps;
  jumps.insert(jumps.end(), fine.jumps.begin(), fine.jumps.end());
  std::ranges::sort(jumps);
  double farthest = 0;
  for (Index window = 0; window + 1 < count(mesh); ++window) {
    const double lo = mesh[window];
    const double hi = mesh[window + 1];
    const auto jump = std::ranges::lower_bound(jumps, hi - near_jump);
    if (jump != jumps.end() && *jump <= lo + near_jump) continue;
    const Vector shares = fine.path.rooted && window == 0 ? x.cwiseAbs2() : x;
    const Matrix theirs =
        coarse.path.in_window(coarse.path.window_of(hi), lo + (hi - lo) * shares.array());
    farthest = std::max(
        farthest, fine.norm.of_coefficients(product(fine.path.pieces[window], basis) - theirs));
  }
  return farthest;
}

/// Nothing interacts, so there is nothing to solve; but a flow that overflows is refused now.
Solution without_signals(const Model& model, double horizon) {
  Solution solution;
  solution.path = {{0, horizon}, {Matrix(0, 1)}};
  solution.stats.windows = 1;
  gaussian_parts(model.dynamics, solution.path, Vector::Constant(1, horizon));
  return solution;
}

}  // namespace

Solution solve(const Model& model, double horizon, double tol, double max_step) {
  if (model.signal_count() == 0) return without_signals(model, horizon);
  Solution solution;
  MarchSettings settings{horizon, first_tolerance(model, horizon, tol), max_step, 0, nullptr};
  settings.nodes = nodes_for(model, settings.tolerance);
  March coarse = march(model, settings, solution.stats);
  for (bool last = false; !last;) {
    const double loose = settings.tolerance;
    settings.tolerance = std::max(loose * tuning::kRefinement, tuning::kTightestMarch);
    settings.nodes = std::max(settings.nodes + 2, nodes_for(model, settings.tolerance));
    settings.guide = &coarse;
    March fine = march(model, settings, solution.stats);
    const double floor = 2 * fine.cubature_error + fine.noise;
    const double difference =
        distance(coarse, fine, std::clamp(100 * loose, 1e-11, 1e-4) * horizon);
    solution.error = difference + std::max(floor, settings.tolerance);
    const bool limited = floor > std::max(tol, 0.1 * difference);
    last = solution.error <= tol || limited || loose == tuning::kTightestMarch;
    coarse = std::move(fine);
  }
  solution.cubature_error = 2 * coarse.cubature_error;
  solution.noise = coarse.noise;
  solution.stats.windows = count(coarse.path.pieces);
  solution.path = std::move(coarse.path);
  return solution;
}

}  // namespace mkvlevy
