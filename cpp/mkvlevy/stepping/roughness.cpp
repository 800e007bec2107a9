#include "mkvlevy/stepping/roughness.hpp"

#include <algorithm>
#include <utility>

#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

/// Roughness below this can be jitter: single precision, or an inner solver's tolerance.
constexpr double kLargestJitter = 1e-4;
/// Jitter is set this far above the roughness seen, as its largest value has not been met yet.
constexpr double kJitterMargin = 4;
/// A shorter window that keeps this share of the roughness is on a plateau.
constexpr double kPlateauShare = 0.3;
/// Locating one break takes some twenty plateaus, so this many within that share of the horizon
/// are not breaks.
constexpr int kJitterPlateaus = 100;
constexpr double kPlateauMemory = 0.05;
/// A break lies within one shortest window, or between two. Longer runs are endless switching.
constexpr int kForcedPerBreak = 3;

/// The pace is compared between the last two runs of this many windows.
constexpr std::ptrdiff_t kPaceWindows = 1000;
/// A march is given up only if it gains less than the first factor from run to run, and would
/// overshoot the limit by the second.
constexpr double kGainingPace = 1.1;
constexpr double kHopelessPace = 10;

}  // namespace

void RoughnessWatch::rejected(double time, double roughness) {
  const double before = std::exchange(last_roughness_, roughness);
  if (!(roughness < kLargestJitter && before > 0 && roughness > kPlateauShare * before)) return;
  if (time > plateaus_since_ + kPlateauMemory * horizon_) {
    plateaus_since_ = time;
    plateaus_ = 0;
  }
  if (++plateaus_ % kJitterPlateaus == 0)
    jitter_ = std::max(2 * jitter_, kJitterMargin * roughness);
}

void RoughnessWatch::forced(double time, const Convergence& convergence, double roughness) {
  const bool settled = convergence.converged();
  const double size = settled ? roughness : std::max(roughness, convergence.residual);
  const bool usable = convergence.outcome != Convergence::Outcome::too_long && size < kInfinity;
  const bool small = usable && size < kLargestJitter;
  ++forced_;
  last_roughness_ = 0;
  if (small && (forced_ > 1 || time == 0 || !settled)) {
    jitter_ = std::max(jitter_, kJitterMargin * size);
  } else if (small || (usable && forced_ <= kForcedPerBreak)) {
    breaks_.push_back(time);
  } else {
    throw ConvergenceError(
        message("the solution cannot be continued past t = ", time,
                ": the coefficients blow up, stop being finite or switch without end there; "
                "solve to a smaller T, or smooth the coefficients or add noise"),
        time);
  }
}

void check_pace(const std::vector<double>& mesh, double horizon) {
  const std::ptrdiff_t windows = std::ssize(mesh) - 1;
  if (windows % kPaceWindows != 0 || windows < 2 * kPaceWindows) return;
  const double now = mesh.back();
  const double recent = now - mesh[windows - kPaceWindows];
  const double earlier = mesh[windows - kPaceWindows] - mesh[windows - 2 * kPaceWindows];
  const double projected = (horizon - now) / recent * kPaceWindows;
  const bool hopeful =
      recent > kGainingPace * earlier || projected < kHopelessPace * limits::kWindows;
  if (windows < limits::kWindows && hopeful) return;
  throw ConvergenceError(message("stopped at t = ", now, ": windows are ", now - mesh[windows - 1],
                                 " long, so reaching T takes more than ", limits::kWindows,
                                 " of them; shorten T, loosen tol or raise max_step"),
                         now);
}

}  // namespace mkvlevy
