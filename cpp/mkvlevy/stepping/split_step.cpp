#include "mkvlevy/stepping/split_step.hpp"

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/simd/kernels.hpp"
#include "mkvlevy/numeric/tensor.hpp"

namespace mkvlevy {
namespace {

constexpr int kLowOrder = 4;
constexpr int kHighOrder = 6;
/// Order four is stable on a half disc of this radius. Order six is nearly so on the next.
constexpr double kLowRadius = 2.6;
constexpr double kHighRadius = 2;
/// Order six takes three times the work, so it serves only steps below this share of the stable.
constexpr double kHighOrderShare = 0.3;
/// Stiff modes are told by a solve over this share of the step. A longer one costs accuracy. With
/// this one a turn that is barely damped may still grow by a fifth, which is left to step control.
constexpr double kStabilisingShare = 0.5;
/// Steps aim at this share of the allowed length, and change by at most these factors.
constexpr double kAimedStep = 0.85;
constexpr double kStepGrowth = 3;
constexpr double kStepCut = 0.2;
/// Times keep this share of their size inside the step, since a formula may switch at its ends.
constexpr double kInsideStep = 8 * kEpsilon;

/// out = a x + b y, where `out` may be either.
void blend(double a, const Vector& x, double b, const Vector& y, Vector& out) {
  out.resize(x.size());
  for_runs(x.size(), 1, [&](Index first, Index n) {
    const simd::Operand operands[] = {{&x[first]}, {&y[first]}};
    const double weights[] = {a, b};
    simd::kernels().combine(operands, weights, 2, 0, n, &out[first]);
  });
}

}  // namespace

void SplitStepper::evaluate(SplitSystem& system, double time, const Vector& state, Vector& out) {
  poll();
  ++evaluations_;
  system.rates(time, state, out);
}

void SplitStepper::start(SplitSystem& system, double time, Vector state, double speed) {
  time_ = time;
  state_ = std::move(state);
  speed_ = speed;
  is_linearised_ = false;
  evaluate(system, time * (1 + kInsideStep) + kTiny, state_, slope_);
}

double SplitStepper::length() const {
  return std::min(length_, (order_ == kLowOrder ? kLowRadius : kHighRadius) / (speed_ + kTiny));
}

// The slope at the end, which the next step needs, gives a method of order three.
double SplitStepper::classical(SplitSystem& system, double end, const Norm& norm) {
  const double length = end - time_;
  const double last = end * (1 - kInsideStep);
  blend(1, state_, length / 6, slope_, next_);
  for (const int k : {0, 1, 2}) {
    blend(1, state_, k < 2 ? length / 2 : length, k == 0 ? slope_ : stage_slope_, stage_);
    evaluate(system, k < 2 ? time_ + length / 2 : last, stage_, stage_slope_);
    blend(1, next_, length / (k < 2 ? 3 : 6), stage_slope_, next_);
  }
  evaluate(system, last, next_, next_slope_);
  blend(length / 6, stage_slope_, -length / 6, next_slope_, stage_);
  return norm(stage_);
}

// Where one term is stiff and another oscillates, Euler's method is barely stable, and its
// extrapolation grows by up to 25 times a step. What that adds is of order two in the length, and
// each factor of 1 - solve raises this by one, so the step keeps its order.
void SplitStepper::stabilise(SplitSystem& system, double length, const Vector& euler,
                             Vector& change) {
  system.factor(kStabilisingShare * length);
  blend(1, change, -1, euler, stage_);
  for (int k = 1; k < order_; ++k) {
    stage_slope_ = stage_;
    system.solve(stage_slope_);
    blend(1, stage_, -1, stage_slope_, stage_);
  }
  blend(1, change, -1, stage_, change);
}

double SplitStepper::extrapolated(SplitSystem& system, double end, const Norm& norm) {
  if (!std::exchange(is_linearised_, true)) system.linearise();
  // Of the changes, by Aitken and Neville's scheme.
  std::vector<Vector> table;
  const bool stabilises = system.splits_oscillation();
  Vector euler;
  double error = 0;
  for (int steps = 1; steps <= order_; ++steps) {
    const double length = (end - time_) / steps;
    system.factor(length);
    Vector change = Vector::Zero(state_.size());
    for (int k = 0; k < steps; ++k) {
      if (k == 0) {
        stage_slope_ = slope_;
      } else {
        blend(1, state_, 1, change, stage_);
        evaluate(system, time_ + k * length, stage_, stage_slope_);
      }
      system.solve(stage_slope_);
      blend(1, change, length, stage_slope_, change);
    }
    if (stabilises && steps == order_) euler = change;
    table.push_back(std::move(change));
    for (int k = steps - 2; k >= 0; --k) {
      const double gain = static_cast<double>(k + 1) / (steps - k - 1);
      blend(1 + gain, table[k + 1], -gain, table[k], table[k]);
    }
    if (steps != kLowOrder && steps != order_) continue;
    error = norm(table[0] - table[1]);
    if (steps == kLowOrder) low_error_ = error;
  }
  if (error <= 1 && stabilises) stabilise(system, end - time_, euler, table[0]);
  blend(1, state_, 1, table[0], next_);
  if (error <= 1) evaluate(system, end * (1 - kInsideStep), next_, next_slope_);
  return error;
}

bool SplitStepper::step(SplitSystem& system, double until, const Norm& norm) {
  const double wished = length();
  const double steps = std::ceil((until - time_) / wished);
  const double end = steps <= 1 ? until : time_ + (until - time_) / steps;
  const double taken = end - time_;
  const double error =
      system.is_stiff() ? extrapolated(system, end, norm) : classical(system, end, norm);
  const auto allowed = [&](double own, int order) {
    return taken * (own < kInfinity
                        ? std::max(kAimedStep * std::pow(own + kTiny, -1.0 / order), kStepCut)
                        : kStepCut);
  };
  length_ = std::min(allowed(error, order_),
                     kStepGrowth * std::min(wished, std::max(taken, length_ / kStepGrowth)));
  if (system.is_stiff()) {
    const bool is_low =
        allowed(low_error_, kLowOrder) >=
        std::min(kHighOrderShare * kLowRadius / (speed_ + kTiny), kStepGrowth * taken);
    order_ = is_low ? kLowOrder : kHighOrder;
    if (is_low) length_ = std::min(length_, allowed(low_error_, kLowOrder));
  }
  if (!(error <= 1)) return false;
  time_ = end;
  state_.swap(next_);
  slope_.swap(next_slope_);
  return true;
}

}  // namespace mkvlevy
