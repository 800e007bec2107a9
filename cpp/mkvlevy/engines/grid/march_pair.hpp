// The error estimate of the grid: a coarse march and a fine one, compared along the way.
#pragma once

#include <algorithm>
#include <optional>

#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/pipeline.hpp"
#include "mkvlevy/problem/problem.hpp"
#include "mkvlevy/stepping/driver.hpp"
#include "mkvlevy/stepping/pair_refinement.hpp"

namespace mkvlevy::grid {

/// The coarse march is disturbed by this share of its tolerance, so that an unstable state shows.
inline constexpr double kDisturbance = 0.01;
/// Each further pair aims this far below what the last one suggests.
inline constexpr double kTighteningMargin = 0.2;

/// The time at which a law at the end of a window is looked at: just before, as a formula may
/// switch there; or just after zero, where it may be singular.
inline double just_before(double time, double horizon) {
  return time > 0 ? time * (1 - kTimeResolution) : kTimeResolution * horizon;
}

/// Likewise, the time at which the law at the start of a window is looked at.
inline double just_after(double time, double horizon) {
  return time > 0 ? time * (1 + kTimeResolution) : kTimeResolution * horizon;
}

/// `tuning` is that of the engine's method in time.
inline DriverSettings driver_settings(const Problem& problem, double horizon, double max_step,
                                      const StepTuning& tuning, Logger log = Logger()) {
  // A formula that may hide a pulse is sampled in at least this many steps.
  constexpr double kFewestTimedSteps = 32;
  const double longest = problem.traits.reads_time && problem.traits.may_hide_pulse
                             ? horizon / kFewestTimedSteps
                             : kInfinity;
  return {horizon, std::min(max_step, longest), problem.traits.break_times, tuning, kTimeResolution,
          log};
}

/// Runs the two marches, on a thread each while `may_share` says so. The coarse one leads, and
/// leaves a checkpoint at each time that the comparison asks for. The fine one follows, and is
/// compared with each. It fills in all of `solution` but its output, which is the fine march's own
/// history.
template <class March, class Comparison, class Solution, class Layout>
void march_pair(March& coarse, March& fine, Comparison& comparison,
                const std::function<bool()>& may_share, const SolveSchedule<Layout>* given,
                Solution& solution) {
  Driver<Layout> leader(coarse, coarse.driver_settings(), given ? &given->coarse : nullptr);
  Driver<Layout> follower(fine, fine.driver_settings(), given ? &given->fine : nullptr);
  const double horizon = fine.settings().horizon;
  const auto reach = [&](Driver<Layout>& driver, double time) {
    // Dense output gives the law within a window, so that no window need end at the time.
    while (driver.time() < time) {
      driver.advance(March::kHasDenseOutput ? horizon : time);
      report_progress(driver.time() / horizon);
    }
  };
  using Checkpoint = decltype(comparison.checkpoint(coarse));
  bool has_started = false;
  const auto lead = [&]() -> std::optional<Checkpoint> {
    const bool is_first = !std::exchange(has_started, true);
    if (is_first) {
      leader.start();
      coarse.disturb(kDisturbance * coarse.settings().tolerance);
    } else if (leader.done()) {
      return std::nullopt;
    }
    reach(leader, comparison.next_time(coarse, is_first));
    return comparison.checkpoint(coarse);
  };
  const auto follow = [&](const Checkpoint& checkpoint) {
    reach(follower, checkpoint.time);
    comparison.add(checkpoint, fine);
  };
  const bool is_alone = given != nullptr && given->is_fine_alone();
  if (is_alone) {
    follower.start();
    reach(follower, horizon);
  } else {
    pipeline<Checkpoint>(may_share, lead, [&] { follower.start(); }, follow);
  }

  Work& work = solution.work = fine.work();
  work.sweeps += coarse.work().sweeps;
  work.rejected += coarse.work().rejected + leader.rejected() + follower.rejected();
  work.marches = is_alone ? 1 : 2;
  solution.is_final = work.limited = work.limited || coarse.work().limited;
  // Once a limit has loosened the fine march, it is no better than the coarse one. On a schedule
  // its errors may be beyond its tolerance.
  const double slack = follower.excess() * (fine.work().limited ? kTimeShare : 1);
  solution.error = {.difference = comparison.error(),
                    .local = slack * fine.tolerance(),
                    .quadrature = fine.quadrature_error()};
  solution.schedule = {.coarse = leader.take_schedule(), .fine = follower.take_schedule()};
  if (work.limited && !(solution.error.total() < 1)) {
    throw ConvergenceError(
        "the law is too rough for the limits on unknowns and windows; add noise, or use simulate",
        0);
  }
}

/// Raises an estimate to what a check against the model itself has found, if that is more.
inline void add_second_opinion(ErrorEstimate& error, double by_start, double by_dynkin,
                               const Logger& log) {
  log("against the model, the start is off by ", by_start, " and Dynkin's formula by ", by_dynkin);
  error.inconsistency = std::max(by_start + by_dynkin - error.total(), 0.0);
}

/// Runs `refine_until_agreed` as a grid does. The coarse marches start from any perturbed law, so
/// the differences hold its effect, and only what both laws share is left to add.
template <class Layout, class MarchPair>
auto solve_in_pairs(const Request& request, const SolveSchedule<Layout>* given, MarchPair pair) {
  constexpr int kMostPairs = 3;
  const Refinement refinement{.first_tolerance = request.tol,
                              .tightest_tolerance = kTightestTolerance / kFinerShare,
                              .tightening = kTighteningMargin,
                              .aims_at_tol = true,
                              .most_rounds = kMostPairs};
  auto solution = refine_until_agreed(request, refinement, given, pair);
  if (request.initial_error) solution.error.inherited = request.initial_error->shared;
  return solution;
}

}  // namespace mkvlevy::grid
