#include "mkvlevy/stepping/step_control.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace mkvlevy {
namespace {

struct Factors {
  double least, most;

  [[nodiscard]] double clamp(double factor) const { return std::clamp(factor, least, most); }
};

/// A guided stiff window is known to work, so it pays at a smaller gain.
constexpr double kGuidedStiffGain = 4;
/// A window may be stretched by this share, rather than leave a sliver or split one of the guide's.
constexpr double kStretch = 0.12;
/// The last few windows before a stop are made equal.
constexpr double kEvenWindows = 8;

/// Lengths aim below what the error predicts, since a rejection costs a whole window.
constexpr double kGrowthSafety = 0.9;
constexpr double kShrinkSafety = 0.85;
/// One error predicts the next only for lengths near its own.
constexpr Factors kGrowth{0.7, 4};
constexpr Factors kShrink{0.2, 0.7};
/// Repeated rejections mean a break, where the error does not fall with the order.
constexpr Factors kRepeatedShrink{0.1, 0.3};
/// A rejected window is outside the asymptotic range, and its error falls by fewer orders.
constexpr double kLostOrders = 2;

/// A tail at the level of rounding says nothing of the length, so the length at least doubles.
constexpr double kRoundingTail = 4 * kRounding;
constexpr double kBlindGrowth = 2;
/// Just after a rejection the trouble is probably still near.
constexpr double kWaryGrowth = 1.5;
/// Sweeps multiply with the length: past the first count it holds, and past the second it shrinks.
constexpr int kManySweeps = kMostSweeps / 2;
constexpr int kTooManySweeps = 22;
constexpr double kSlowSweepsShrink = 0.8;
/// Without an error to go by: the flow's limit is usually missed narrowly, convergence widely.
constexpr double kTooLongShrink = 0.5;
constexpr double kDivergedShrink = 0.3;

/// While the flow alone cuts windows that could grow by the first factor, the wish builds up by the
/// second towards a stiff window.
constexpr double kHeldBackGrowth = 1.1;
constexpr double kWishGrowth = 1.5;

/// At a rough start the error falls like a power of the length in this range.
constexpr Factors kRoughPowers{0.05, 3};
/// The most that is extrapolated from one such power.
constexpr double kDeepestShrink = 1e-8;

}  // namespace

StepControl::Step StepControl::propose(double room, double explicit_length,
                                       bool stiff_allowed) const {
  double length = std::min(wish_.value_or(room), room);
  const bool stiff = stiff_allowed && backoff_.wait == 0 &&
                     length >= (guided_ ? kGuidedStiffGain : kStiffGain) * explicit_length;
  const double longest = (guided_ ? 1 + kStretch : 1) * explicit_length;
  const bool flow_limited = !stiff && longest < length;
  if (flow_limited) length = longest;
  if (room < kEvenWindows * length) length = room / std::ceil(room / length - kStretch);
  return {length, stiff, flow_limited};
}

void StepControl::accepted(Step step, const Convergence& convergence, double excess) {
  double growth = kGrowth.clamp(kGrowthSafety * std::pow(excess, -1 / order_));
  if (convergence.tail < kRoundingTail) growth = std::max(growth, kBlindGrowth);
  if (convergence.sweeps > kManySweeps)
    growth = std::min(growth, convergence.sweeps > kTooManySweeps ? kSlowSweepsShrink : 1);
  if (rejections_.count > 0) growth = std::min(growth, kWaryGrowth);
  const bool held_back = growth >= kHeldBackGrowth && step.flow_limited && wish_;
  wish_ = held_back ? std::min(kWishGrowth * *wish_, 2 * kStiffGain * step.length)
                    : growth * step.length;
  was_stiff_ = step.stiff;
  rejections_.count = 0;
  backoff_.wait = std::max<std::ptrdiff_t>(backoff_.wait - 1, 0);
}

double StepControl::shrink_for(double length, double excess, bool at_start) const {
  const double shrink = (rejections_.count > 1 ? kRepeatedShrink : kShrink)
                            .clamp(kShrinkSafety * std::pow(excess, -1 / (order_ - kLostOrders)));
  if (!at_start || rejections_.count <= 2) return shrink;
  // The power is read off the last two tries.
  const double power =
      std::log(excess / rejections_.last_excess) / std::log(length / rejections_.last_length);
  if (!(power > kRoughPowers.least && power < kRoughPowers.most)) return shrink;
  return std::clamp(std::pow(2 * excess, -1 / power), kDeepestShrink, shrink);
}

void StepControl::rejected(Step step, const Convergence& convergence, double excess,
                           bool at_start) {
  const bool too_long = convergence.outcome == Convergence::Outcome::too_long;
  const double blind_shrink = too_long ? kTooLongShrink : kDivergedShrink;
  wish_ = step.length *
          (convergence.measured() ? shrink_for(step.length, excess, at_start) : blind_shrink);
  if (step.stiff && (!was_stiff_ || too_long))
    backoff_.wait = std::exchange(backoff_.next, 2 * backoff_.next);
  rejections_ = {rejections_.count + 1, step.length, excess};
}

}  // namespace mkvlevy
