#include "mkvlevy/solver/step_control.hpp"

#include <algorithm>
#include <utility>

namespace mkvlevy {

StepControl::Step StepControl::propose(double room, double explicit_length, bool stiff_allowed,
                                       bool guided) const {
  double length = std::min(wish_, room);
  const bool stiff = stiff_allowed && stiff_wait_ == 0 &&
                     length >= (guided ? 4 : tuning::kStiffGain) * explicit_length;
  const double longest = stiff ? kInfinity : (guided ? 1.12 : 1) * explicit_length;
  const bool flow_limited = longest < length;
  length = std::min(length, longest);
  // Even pieces, rather than a sliver at the end.
  if (room < 8 * length) length = room / std::ceil(room / length - 0.12);
  return {length, stiff, flow_limited};
}

void StepControl::accepted(Step step, const Sweeps& sweeps, double excess) {
  double growth = std::clamp(0.9 * std::pow(excess, -1 / order_), 0.7, 4.0);
  if (sweeps.tail < 4 * tuning::kRounding) growth = std::max(growth, 2.0);
  if (sweeps.count > tuning::kSweeps / 2) growth = std::min(growth, sweeps.count > 22 ? 0.8 : 1);
  if (rejections_ > 0) growth = std::min(growth, 1.5);
  // While explicit windows are cut short by the flow alone, the wish builds up towards a stiff one.
  const bool held_back = growth >= 1.1 && step.flow_limited && wish_ < kInfinity;
  wish_ = held_back ? std::min(1.5 * wish_, 2 * tuning::kStiffGain * step.length)
                    : growth * step.length;
  was_stiff_ = step.stiff;
  rejections_ = 0;
  stiff_wait_ = std::max<Index>(stiff_wait_ - 1, 0);
}

void StepControl::rejected(Step step, const Sweeps& sweeps, double excess, bool at_start) {
  using enum Sweeps::Outcome;
  double shrink = sweeps.outcome == too_long ? 0.5 : 0.3;
  if (sweeps.outcome == converged || sweeps.outcome == too_rough) {
    shrink = std::clamp(0.85 * std::pow(excess, -1 / (order_ - 2)), rejections_ > 1 ? 0.1 : 0.2,
                        rejections_ > 1 ? 0.3 : 0.7);
    if (at_start && rejections_ > 2) {
      // A rough start: the error falls like a low power of the length, read off the last two tries.
      const double power = std::log(excess / last_excess_) / std::log(step.length / last_length_);
      if (power > 0.05 && power < 3)
        shrink = std::clamp(std::pow(2 * excess, -1 / power), 1e-8, shrink);
    }
  }
  if (step.stiff && (!was_stiff_ || sweeps.outcome == too_long)) {
    stiff_wait_ = std::exchange(stiff_backoff_, 2 * stiff_backoff_);
  }
  wish_ = shrink * step.length;
  last_length_ = step.length;
  last_excess_ = excess;
  ++rejections_;
}

}  // namespace mkvlevy
