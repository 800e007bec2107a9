#include "mkvlevy/engines/grid/box/solve.hpp"

#include "mkvlevy/engines/grid/box/comparison.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The first march has these shares of the tolerance, since what each box loses adds up, and of the
/// limit on nodes.
constexpr double kCoarseShare = 0.3;
constexpr double kCoarseRoom = 0.5;
/// The second has this share of the first's tolerance: nodes cost more here than on a line.
constexpr double kFinerBoxShare = 1.0 / 8;
/// Marches are compared at times that grow by this factor, and at least this often.
constexpr double kCheckGrowth = 1.6;
constexpr double kFewestChecks = 10;
/// Two threads do best with a march each, and so do more on a box below this size.
constexpr Index kSharedBox = 30'000;

/// Runs an action on both marches. What either runs into is raised in a fixed order.
void for_both(bool may_share, const std::function<void(Index)>& action) {
  std::array<std::exception_ptr, 2> failures;
  const auto guarded = [&](Index which) {
    try {
      action(which);
    } catch (const NeedsElements&) {
      failures[which] = std::current_exception();
    } catch (const ConvergenceError&) {
      failures[which] = std::current_exception();
    }
  };
  if (may_share) {
    side_by_side(guarded);
  } else {
    guarded(0);
    guarded(1);
  }
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

Solution march_pair(const Model& model, const std::array<Start, 2>& starts,
                    const Settings& settings) {
  Settings finer = settings;
  finer.tolerance = std::max(kFinerBoxShare * settings.tolerance, kTightestTolerance);
  finer.terms += 2;
  finer.room = 1;
  March fine(model, finer);
  March coarse(model, settings);
  const std::array marches{&fine, &coarse};
  const bool may_share = !model.calls_back();
  for_both(may_share && !starts[0].law().calls_back(),
           [&](Index which) { marches[which]->open(starts[which]); });
  coarse.disturb(kDisturbance * settings.tolerance);

  Solution solution{{finer}};
  History& history = solution.history;
  Comparison comparison(model);
  const double horizon = settings.horizon;
  for (double time = std::max(coarse.course().opening, fine.course().opening);
       fine.time() < horizon;) {
    for_both(may_share && (thread_count() == 2 || fine.law().box->size() < kSharedBox),
             [&](Index which) {
               for (March& march = *marches[which]; march.time() < time;) {
                 march.advance(time);
                 if (which > 0) continue;
                 history.add(march.window());
                 report_progress(march.time() / horizon);
               }
             });
    history.checked_times.push_back(time);
    history.cdf_errors.push_back(comparison.add(coarse, fine));
    const double gap = std::min((kCheckGrowth - 1) * time, horizon / kFewestChecks);
    time = horizon - time < kCheckGrowth * gap ? horizon : time + gap;
  }
  solution.work = fine.work();
  solution.work.add(coarse.work());
  // Once a limit has loosened the second march, it is no better than the first.
  const double own = fine.course().tolerance * (fine.work().limited ? kTimeShare : 1);
  solution.error = comparison.error() + own + fine.work().shared_error;
  for (const Coordinate& coordinate : model.coordinates) solution.error += coordinate.jumps.error;
  return solution;
}

}  // namespace

Solution solve(const Model& model, const Law& start, const Law& rival, double horizon, double tol,
               double max_step) {
  const std::array starts{Start(model, start), Start(model, rival)};
  Settings settings{horizon, tol, max_step, 0, kCoarseRoom, model.has_elements};
  for (Index i = 0; i < model.dim() && starts[0].origin(); ++i) {
    if (starts[0].origin()->box->axes[i].mesh) settings.elements[i] = true;
  }
  return until_agreed<History>(tol, [&](double tolerance, int) {
    settings.tolerance = std::max(kCoarseShare * tolerance, kTightestTolerance / kFinerShare);
    settings.terms = terms_for(tolerance);
    while (true) {
      try {
        return march_pair(model, starts, settings);
      } catch (const NeedsElements& need) {
        settings.elements[need.axis] = true;
      }
    }
  });
}

}  // namespace mkvlevy::grid::box
