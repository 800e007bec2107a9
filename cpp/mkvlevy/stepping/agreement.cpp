#include "mkvlevy/stepping/agreement.hpp"

#include <algorithm>

#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy {
namespace {

/// Each march is this much tighter than the last, so their difference is the coarser one's error.
constexpr double kTightening = 1.0 / 16;
/// It has at least this many more nodes, so that the two never share a time error.
constexpr Index kAddedNodes = 2;
/// Looser marches are too rough for their difference to be an estimate.
constexpr double kLoosestTol = 1e-3;
/// Tighter local tolerances only chase rounding.
constexpr double kTightestMarch = 2e-14;
/// A further march is of no use once what it cannot remove is this share of the difference.
constexpr double kFloorShare = 0.1;
/// A break that depends on the solution moves between marches by up to this many tolerances of the
/// horizon, within these bounds.
constexpr double kBreakDrift = 100;
constexpr double kLeastBreakDrift = 1e-11;
constexpr double kMostBreakDrift = 1e-4;

/// A rival comes from the coarser of two marches, whose error is sixteen times the finer one's by
/// design. This share of its effect leaves a margin.
constexpr double kRivalShare = 0.25;

/// The largest difference, away from breaks.
double distance(const March& coarse, const March& fine, double coarse_tolerance) {
  const std::vector<double>& mesh = fine.path.mesh;
  const double near =
      std::clamp(kBreakDrift * coarse_tolerance, kLeastBreakDrift, kMostBreakDrift) * mesh.back();
  const Index terms = fine.path.pieces.front().cols();
  Vector x(terms + 1);
  x << 0, radau_grid(terms).nodes;
  const Matrix basis = legendre(terms, x);
  std::vector<double> breaks = coarse.breaks;
  breaks.insert(breaks.end(), fine.breaks.begin(), fine.breaks.end());
  std::ranges::sort(breaks);
  double farthest = 0;
  for (Index window = 0; window + 1 < count(mesh); ++window) {
    const double end = mesh[window + 1];
    const auto next = std::ranges::lower_bound(breaks, end - near);
    if (next != breaks.end() && *next <= mesh[window] + near) continue;
    const Matrix theirs =
        coarse.path.in_window(coarse.path.window_of(end), fine.path.clock(window).times(x));
    farthest = std::max(
        farthest, fine.norm.of_coefficients(product(fine.path.pieces[window], basis) - theirs));
  }
  return farthest;
}

}  // namespace

Solution march_until_agreed(const Refinement& refinement, double tol) {
  const auto resolution_for = [&](double tolerance, Index least_nodes) {
    tolerance = std::max(tolerance, kTightestMarch);
    return Resolution{tolerance, std::max<Index>(least_nodes, std::lround(refinement.spare_nodes -
                                                                          std::log10(tolerance)))};
  };
  Solution solution;
  Resolution resolution = resolution_for(refinement.first_share * std::min(tol, kLoosestTol), 0);
  March coarse = refinement.march(resolution, nullptr, solution.stats);
  double inherited = 0;
  for (bool last = false; !last;) {
    const double loose = resolution.tolerance;
    resolution = resolution_for(loose * kTightening, resolution.nodes + kAddedNodes);
    March fine = refinement.march(resolution, &coarse, solution.stats);
    const double difference = distance(coarse, fine, loose);
    solution.rival = std::move(coarse.path);
    if (refinement.march_from_rival) {
      Stats uncounted;
      March rival = refinement.march_from_rival(resolution, &fine, uncounted);
      const double effect = distance(rival, fine, loose);
      inherited = kRivalShare * effect + refinement.shared_error * fine.norm.gain();
      if (effect > difference) solution.rival = std::move(rival.path);
    }
    const double floor = 2 * fine.cubature_error + fine.jitter;
    solution.shared_error = std::max(floor, resolution.tolerance) + refinement.shared_error;
    solution.error = difference + std::max(floor, resolution.tolerance) + inherited;
    const bool limited = floor + inherited > std::max(tol, kFloorShare * difference);
    last = solution.error <= tol || limited || loose == kTightestMarch;
    coarse = std::move(fine);
  }
  solution.inherited_error = inherited;
  solution.cubature_error = 2 * coarse.cubature_error;
  solution.jitter = coarse.jitter;
  solution.stats.windows = count(coarse.path.pieces);
  solution.path = std::move(coarse.path);
  return solution;
}

}  // namespace mkvlevy
