#include "mkvlevy/stepping/split_step.hpp"

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/simd/kernels.hpp"
#include "mkvlevy/numeric/tensor.hpp"
#include "mkvlevy/stepping/krylov_exponential.hpp"
#include "mkvlevy/stepping/step_controller.hpp"

namespace mkvlevy {
namespace {

constexpr int kLowOrder = 4;
constexpr int kHighOrder = 6;
/// Order four is stable on the left half of a disc of this radius.
constexpr double kLowRadius = 2.6;
/// Order six is nearly stable within this radius.
constexpr double kHighRadius = 2;
/// Order six takes three times the work, so it serves only steps below this share of the stable.
constexpr double kHighOrderShare = 0.3;
/// Stiff modes are told by a solve over this share of the step. A longer one costs accuracy. With
/// this one a turn that is barely damped may still grow by a fifth, which is left to step control.
constexpr double kStabilisingShare = 0.5;
/// Order four is also taken whenever it would let the step grow by this factor.
constexpr double kAmpleGrowth = 3;
/// An exponential step's error is no lower order's, so it has only this share of what is allowed.
constexpr double kExponentialShare = 0.1;
/// Its length aims at this many solves, which was cheapest on Heston's model. They grow like the
/// root of the length.
constexpr double kAimedSolves = 13;
/// A step whose Krylov space falls short is cut to this share.
constexpr double kExponentialShrink = 0.5;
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

StepLimits SplitStepper::limits() const {
  return {order_, (order_ == kLowOrder ? kLowRadius : kHighRadius) / (speed_ + kTiny)};
}

// The slope at the end, which the next step needs, gives a method of order three.
double SplitStepper::classical(SplitSystem& system, const ErrorNorm& norm) {
  const double length = end_ - time_;
  const double last = end_ * (1 - kInsideStep);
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
Vector SplitStepper::stiff_part(SplitSystem& system, int order, Vector added) {
  system.factor(kStabilisingShare * (end_ - time_));
  for (int k = 1; k < order; ++k) {
    stage_slope_ = added;
    system.solve(stage_slope_);
    blend(1, added, -1, stage_slope_, added);
  }
  return added;
}

double SplitStepper::extrapolated(SplitSystem& system, int order, const ErrorNorm& norm,
                                  bool is_given) {
  if (!std::exchange(is_linearised_, true)) system.linearise();
  // The Aitken-Neville table of the changes over the step.
  std::vector<Vector> table;
  const bool stabilises = system.splits_oscillation(end_ - time_);
  Vector euler;
  double error = 0;
  for (int steps = 1; steps <= order; ++steps) {
    const double length = (end_ - time_) / steps;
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
    if (stabilises && steps == order) euler = change;
    table.push_back(std::move(change));
    for (int k = steps - 2; k >= 0; --k) {
      const double gain = static_cast<double>(k + 1) / (steps - k - 1);
      blend(1 + gain, table[k + 1], -gain, table[k], table[k]);
    }
    if (steps != kLowOrder && steps != order) continue;
    error = norm(table[0] - table[1]);
    if (steps == kLowOrder) low_error_ = error;
  }
  // Both marches may take the same step, and so share what the filter changes. That must count
  // here.
  if (stabilises && (error <= 1 || is_given)) {
    const Vector removed = stiff_part(system, order, table[0] - euler);
    error = std::max(error, norm(removed));
    blend(1, table[0], -1, removed, table[0]);
  }
  blend(1, state_, 1, table[0], next_);
  if (error <= 1 || is_given) evaluate(system, end_ * (1 - kInsideStep), next_, next_slope_);
  return error;
}

Attempt SplitStepper::exponential(SplitSystem& system, const ErrorNorm& norm, bool is_given) {
  // The frame's velocity is part of J, and differs from step to step.
  system.linearise();
  const double length = end_ - time_;
  system.factor(kKrylovShiftShare * length);
  const auto [change, error, solves] =
      exponential_change([&](Vector& b) { system.solve(b); }, slope_, length,
                         [&](const Vector& own) { return norm(own) / kExponentialShare; });
  evaluations_ += solves;
  if (!(error < kInfinity) || (error > 1 && !is_given))
    return Attempt::failure("its Krylov space is too small", kExponentialShrink);
  blend(1, state_, 1, change, next_);
  evaluate(system, end_, next_, next_slope_);
  Attempt attempt = Attempt::measured(error);
  attempt.factor = std::min(std::pow(kAimedSolves / static_cast<double>(solves), 2), kAmpleGrowth);
  return attempt;
}

Attempt SplitStepper::attempt(SplitSystem& system, const Step& step, const ErrorNorm& norm,
                              bool is_given) {
  end_ = step.end;
  if (!system.is_stiff()) return Attempt::measured(classical(system, norm));
  if (system.is_solved_exactly()) return exponential(system, norm, is_given);
  Attempt attempt = Attempt::measured(extrapolated(system, step.order, norm, is_given));
  const double low_factor = predicted_factor(low_error_, kLowOrder);
  const bool is_low =
      low_factor >=
      std::min(kHighOrderShare * kLowRadius / ((speed_ + kTiny) * step.length()), kAmpleGrowth);
  order_ = is_low ? kLowOrder : kHighOrder;
  if (is_low) attempt.most_factor = std::max(low_factor, StepTuning{}.shrink.least);
  return attempt;
}

void SplitStepper::accept() {
  time_ = end_;
  state_.swap(next_);
  slope_.swap(next_slope_);
}

}  // namespace mkvlevy
