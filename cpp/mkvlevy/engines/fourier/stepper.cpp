#include "mkvlevy/engines/fourier/stepper.hpp"

#include <stdexcept>

#include "mkvlevy/engines/fourier/start.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/stepping/sweep_monitor.hpp"

namespace mkvlevy {
namespace {

/// The shares of a window's tolerance that the means and the history's compression may use.
constexpr double kCubatureShare = 0.25;
constexpr double kCompressionShare = 0.03;
/// Rules for the first sweeps need be no better than the guess.
constexpr double kRoughRules = 1e-6;
/// So they may be kept for changes this many times larger than they were planned for.
constexpr double kRoughRulesSlack = 8;
/// Planning twice pays only if the final rules are this much finer.
constexpr double kRoughRulesGain = 30;
/// The final rules take over at this many times the rough ones' error, a sweep before it shows.
constexpr double kRoughRulesHandover = 300;

/// A bound on the norm of the flow within a window, from the symmetric part of alpha. No window
/// outlasts much growth, whatever that bound says of a sheared flow.
double flow_growth(const Dynamics& dynamics, const Matrix& signals, const Trial& trial) {
  constexpr double kMostGrowth = 30;
  const Matrix alphas = dynamics.alpha.at(signals);
  double rate = 0;
  for (Index j = 0; j < alphas.cols(); ++j) {
    const auto alpha = square(alphas, j, dynamics.dim());
    const Vector discs = (alpha + alpha.transpose()).cwiseAbs().rowwise().sum() / 2;
    rate = std::max(rate, (discs + alpha.diagonal() - alpha.diagonal().cwiseAbs()).maxCoeff());
  }
  return std::min(std::exp(rate * trial.clock.length), kMostGrowth);
}

}  // namespace

FourierStepper::FourierStepper(const Model& model, double horizon, Resolution resolution,
                               Stats& stats, Witness witness)
    : model_(model),
      witness_(std::move(witness)),
      horizon_(horizon),
      resolution_(resolution),
      stats_(stats),
      means_(model.terms, model.dynamics.dim(), !model.dynamics.reshapes()),
      start_(model.initial, means_, kCompressionShare * resolution.tolerance),
      state_(State::start(model.initial)) {
  start_.prepare(state_, 1);
}

Start FourierStepper::probe_start(Norm& norm, const Vector& guess, double instant) {
  const Law law = law_after_instant(model_, state_.law(), guess, instant);
  const Vector time = Vector::Constant(1, instant);
  const Estimate estimate =
      means_.of(time, {&law, 1}, std::max(kCubatureShare * resolution_.tolerance, kRounding));
  const Vector signals = model_.feedback.signals(time, estimate.values);
  try {
    model_.feedback.name_fault(Vector::Zero(1), signals);
  } catch (const ConvergenceError& error) {
    throw std::invalid_argument(error.what());
  }
  if (!signals.allFinite()) {
    throw std::invalid_argument(
        "a mean or a Feedback function is not finite at t = 0; check fn and the initial law");
  }
  norm.observe(signals, estimate.scale);
  return {instant, signals, norm.of_mean_error(estimate.error)};
}

double FourierStepper::rounding_forgotten(const Vector& signals, double aim) const {
  return time_to_forget_rounding(model_, signals, aim);
}

double FourierStepper::explicit_length(const Vector& signals) {
  if (!rate_ || model_.dynamics.alpha.varies()) rate_ = model_.dynamics.rate(signals);
  return explicit_limit(resolution_.nodes, resolution_.tolerance) / *rate_;
}

bool FourierStepper::allows_stiff() const { return allows_stiff_flow(model_.dynamics, state_); }

std::optional<Estimate> FourierStepper::means_along(const Vector& times, const Matrix& signals,
                                                    bool first, double tolerance) {
  if (first || model_.dynamics.reshapes()) {
    std::vector<Law> laws = flow_->laws(signals);
    if (!(largest(laws.back().gauss) < kFarAway)) return std::nullopt;
    if (first) {
      means_.start(std::move(laws));
    } else {
      means_.reshape(std::move(laws));
    }
  }
  const Matrix centers = flow_->centers(signals);
  if (!(largest(centers) < kBlownUp)) return std::nullopt;
  return means_.at(times, centers, std::max(tolerance, kRounding));
}

Attempt FourierStepper::attempt(const Trial& trial, Matrix guess, const Norm& norm) {
  using enum Convergence::Outcome;
  const double tolerance = resolution_.tolerance;
  const bool reshapes = model_.dynamics.reshapes();
  // A window's quadrature is tested on the transform alone, which has the moments in it.
  const Band band = means_.moments() > 0 ? Band::all() : means_.band();
  if (model_.initial.has_spans())
    start_.prepare(state_, flow_growth(model_.dynamics, guess, trial));

  const Window window{model_.dynamics, state_,    radau_grid(resolution_.nodes),
                      trial.clock,     tolerance, means_.along_lines()};
  flow_ = trial.stiff ? stiff_flow(window) : explicit_flow(window);
  Attempt result{
      .convergence = {.contraction = trial.contraction}, .signals = std::move(guess), .norm = norm};
  SweepMonitor monitor(result.convergence, tolerance, trial.shortest);
  bool rough = reshapes && !trial.warm && tolerance < kRoughRules / kRoughRulesGain;

  for (bool fresh_rules = true; monitor.goes_on();) {
    poll();
    const bool first = result.convergence.sweeps == 0;
    if (first || reshapes) {
      if (!flow_->follow(result.signals)) {
        result.convergence.outcome = too_long;
        break;
      }
      if (fresh_rules) flow_->resolve_jumps(band, rough ? kRoughRules : tolerance);
    }
    means_.set_slack(rough ? kRoughRulesSlack : 1);
    const double wanted = rough ? kRoughRules : kCubatureShare * tolerance;
    std::optional<Estimate> estimate;
    try {
      estimate =
          means_along(trial.times, result.signals, first, wanted / result.norm.of_mean_error(1));
    } catch (const NotFinite&) {
      // A poor guess can stray where a formula is undefined, so a shorter window is tried first.
      if (trial.shortest) at_time(trial.times[0], [] { throw; });
    }
    if (!estimate) break;
    Matrix next = model_.feedback.signals(trial.times, estimate->values);
    if (trial.shortest) model_.feedback.name_fault(trial.times, next);
    if (!(largest(next) < kBlownUp)) break;

    result.norm = norm;
    result.norm.observe(next, estimate->scale);
    result.cubature_error = estimate->error;
    stats_.residuals.push_back(result.norm(next - result.signals));
    result.signals = std::move(next);
    monitor.record(
        {.residual = stats_.residuals.back(),
         .last_term = result.norm(product(result.signals, window.grid.analysis.rightCols(1))),
         .jitter = trial.jitter + (rough ? 0 : result.norm.of_mean_error(estimate->error)),
         .fresh_rules = fresh_rules,
         .provisional = rough});
    fresh_rules = rough && monitor.remaining() < kRoughRulesHandover * kRoughRules;
    rough = rough && !fresh_rules;
  }
  if (result.convergence.converged() && !trial.shortest &&
      means_.hops_over_a_term(window.grid, state_.accrued.center))
    result.convergence.outcome = too_long;
  // The flow that the last sweep used lags one sweep behind the signals.
  const bool may_be_accepted = result.convergence.converged() || trial.shortest;
  if (may_be_accepted && reshapes && !flow_->follow(result.signals))
    result.convergence.outcome = too_long;
  result.unresolved = start_.error() + trial.clock.length * model_.dynamics.jumps.error();
  stats_.nodes = std::max(stats_.nodes, means_.most_nodes());
  return result;
}

void FourierStepper::accept(const Matrix& signals, double end) {
  Matrix centers(model_.dynamics.dim(), witness_ ? signals.cols() + 1 : 0);
  if (witness_) centers << state_.accrued.center, flow_->centers(signals);
  state_ = flow_->end(signals);
  state_.check_finite(end);
  if (witness_) witness_(centers, spread(state_.accrued) + spread(state_.carried));
  if (end < horizon_) state_.compress_history(kCompressionShare * resolution_.tolerance);
}

}  // namespace mkvlevy
