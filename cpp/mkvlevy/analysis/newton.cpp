#include "mkvlevy/analysis/newton.hpp"

#include "mkvlevy/analysis/linearisation.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::analysis {
namespace {

/// Newton's method ends at this share of the tolerance, or at rounding.
constexpr double kNewtonShare = 0.03;
constexpr double kNewtonRounding = 2e-14;
/// Newton's method gives up after this many steps.
constexpr int kMostNewtonSteps = 30;
/// It also gives up once this many steps have failed to shrink.
constexpr int kMostSetbacks = 3;
/// Steps that stall below this are noise, which a nearly singular F' amplifies.
constexpr double kNoisyStep = 1e-5;
/// No step changes the law by more than this.
constexpr double kLargestStep = 0.6;
/// After a larger step than this, the preconditioner is factored again.
constexpr double kStaleStep = 0.1;
/// The bounds on a linear solve's relative residual.
constexpr double kTightestForcing = 1e-4;
constexpr double kLoosestForcing = 1e-2;
/// Outside a check it may be this large, if it leaves only `kLeftShare` of the tolerance.
constexpr double kRoughestForcing = 0.05;
constexpr double kLeftShare = 0.1;
/// Steps that shrink by less than this factor call for better differences.
constexpr double kSlowContraction = 0.3;

/// A space adapts at most this often.
constexpr int kMostSpaces = 60;

/// The first step in pseudo-time has this length, in units of the law's time scale.
constexpr double kFirstLength = 0.5;
/// Steps in pseudo-time aim to change the law by this much.
constexpr double kAimedChange = 0.45;
/// A step that changes it by more than this is taken again.
constexpr double kRejectedChange = 1;
/// A step is at most this many times as long as the one before.
constexpr double kMostLengthening = 5;
/// A step of this many time scales is as good as Newton's.
constexpr double kNewtonLength = 30;
/// Newton's method takes over once such a step changes the law by less than this.
constexpr double kHandover = 0.05;
constexpr int kMostRelaxingSteps = 160;
/// Nodes are costly on a box, and the way need not be accurate. At ten times this, the tails that a
/// box cuts off disturb an oscillator's law so much that the steps never settle.
constexpr double kBoxOnTheWay = 1e-4;
/// A law that spreads for ever is given up at this many unknowns: for d <= 2, and for d = 3.
constexpr std::array<Index, 2> kMostRelaxedUnknowns{16'000, 150'000};
/// It may always have this many times the unknowns that it began with.
constexpr Index kMostRelaxedGrowth = 8;

/// Every space holds a density down to this share of its peak.
constexpr double kPartingFloor = 1e-5;

NewtonResult parted(const NewtonResult& outcome) {
  return {.state = outcome.state,
          .fault = "weak noise leaves open how the mass is shared between wells"};
}

/// Goes to another space, and carries the vectors along.
void switch_to(System& system, const Space& next, std::initializer_list<Vector*> vectors) {
  const Space last = system.space();
  system.use(next);
  for (Vector* own : vectors) {
    if (own->size() > 0 && last.axes != next.axes) *own = system.carried(last, *own);
  }
}

/// A linear solve need not be better than Newton's step itself (Eisenstat and Walker, 1996), nor
/// leave much less than the tolerance. A slow mode may hide in what is left. So a check, which
/// nothing else tests, starts with the tightest solve, and goes by its last step.
double forcing_for(Accuracy accuracy, double tolerance, double residual, double last) {
  if (accuracy.is_check) {
    const double expected = last * std::min(last, kLoosestForcing);
    return std::clamp(tolerance / expected, kTightestForcing, kLoosestForcing);
  }
  const double enough = std::max(residual, kLeftShare * tolerance / (residual + kTiny));
  return std::clamp(enough, kTightestForcing, kRoughestForcing);
}

NewtonResult iterate(System& system, Linearisation& linear, Vector u) {
  const double tolerance =
      std::max(kNewtonShare * system.space().accuracy.tolerance, kNewtonRounding);
  NewtonResult outcome{{system.space(), u}};
  try {
    double last = kInfinity;
    linear.use(Linearisation::Differences::forward);
    for (int k = 0, setbacks = 0; k < kMostNewtonSteps && outcome.residual == kInfinity; ++k) {
      linear.move_to(u);
      if (last > kStaleStep) linear.factor(0);
      double forcing = 0;
      const Linearisation::NewtonStep step = linear.step(0, [&](double residual) {
        return forcing = forcing_for(system.space().accuracy, tolerance, residual, last);
      });
      if (!(step.size < kInfinity)) return outcome;
      const double share = std::min(kLargestStep / step.size, 1.0);
      u += share * step.change;
      linear.take(step, share);
      // The next step is not trusted to be smaller than the linear solve has made sure. A check
      // does not rely on that either.
      const double first_share =
          system.space().accuracy.is_check ? 1 : std::max(forcing, kLoosestForcing);
      const double next =
          step.size * (last < kInfinity ? std::clamp(step.size / last, forcing, 1.0) : first_share);
      if (next <= tolerance) outcome.residual = next;
      // A nearly singular F' amplifies the error of its differences.
      if (step.size > kSlowContraction * last) linear.use(Linearisation::Differences::central);
      if (step.size > last * (1 - kStaleStep) && ++setbacks == kMostSetbacks) {
        if (step.size > kNoisyStep) return outcome;
        outcome.residual = std::max(step.size, last);
      }
      last = step.size;
    }
    linear.move_to(u);
    outcome.state.values = u;
    outcome.travel = linear.travel() > 0 ? linear.travel() / system.rate_scale() : 0;
    outcome.velocity = linear.velocity();
  } catch (const NotFinite& error) {
    outcome.residual = kInfinity;
    outcome.fault = error.what();
  }
  return outcome;
}

NewtonResult resolve(System& system, Linearisation& linear, Vector u, Accuracy accuracy, bool trims,
                     Vector disturbance) {
  NewtonResult outcome{{system.space(), u}};
  // A law that already has the accuracy is solved for before its space is judged.
  if (system.space().accuracy == accuracy) outcome = iterate(system, linear, u);
  if (system.space().accuracy == accuracy && outcome.residual == kInfinity) return outcome;
  try {
    for (int round = 0; round < kMostSpaces; ++round) {
      u = outcome.state.values;
      if (system.has_parted(u, std::max(accuracy.tolerance, kPartingFloor))) return parted(outcome);
      const std::optional<Space> next = system.adapted(
          disturbance.size() > 0 ? Vector(u + disturbance) : u, accuracy, trims && round == 0);
      if (!next) break;
      if (*next == system.space()) return outcome;
      switch_to(system, *next, {&u, &disturbance});
      outcome = iterate(system, linear, u);
      if (outcome.residual == kInfinity) return outcome;
    }
    outcome.limited = true;
  } catch (const NotFinite& error) {
    outcome.residual = kInfinity;
    outcome.fault = error.what();
  }
  return outcome;
}

}  // namespace

NewtonResult correct(System& system, const StationaryState& state,
                     const std::optional<Border>& constraint) {
  system.use(state.space);
  Linearisation linear(system);
  if (constraint) linear.constrain(*constraint);
  NewtonResult outcome = iterate(system, linear, state.values);
  if (constraint && outcome.residual < kInfinity) outcome.slack = linear.slack();
  return outcome;
}

NewtonResult resolve(System& system, const StationaryState& state, Accuracy accuracy, bool trims,
                     const Vector& disturbance) {
  system.use(state.space);
  Linearisation linear(system);
  return resolve(system, linear, state.values, accuracy, trims, disturbance);
}

NewtonResult relax(System& system, const StationaryState& state, double longest) {
  system.use(state.space);
  const Accuracy accuracy = state.space.accuracy;
  const Accuracy on_the_way{state.space.axes.size() > 1 ? kBoxOnTheWay : accuracy.tolerance};
  Linearisation linear(system, Linearisation::Differences::forward);
  Vector u = state.values;
  Vector before = u;
  NewtonResult outcome{state};
  double length = 0;
  double speed = 0;
  const Index most =
      std::max(kMostRelaxedUnknowns[state.space.axes.size() > 2], kMostRelaxedGrowth * u.size());
  bool has_moved = true;
  for (int k = 0; k < kMostRelaxingSteps; ++k) {
    try {
      if (has_moved) {
        if (system.has_parted(u, on_the_way.tolerance)) return parted(outcome);
        const std::optional<Space> next = system.adapted(u, on_the_way, true);
        if (next) switch_to(system, *next, {&u, &before});
        outcome.limited = !next || u.size() > most;
        if (outcome.limited) break;
        linear.move_to(u);
      }
      const double rate_scale = system.rate_scale();
      if (length == 0) length = longest < kInfinity ? longest : kFirstLength / rate_scale;
      linear.factor(1 / length);
      const Linearisation::NewtonStep step =
          linear.step(1 / length, [](double) { return kLoosestForcing; });
      has_moved = step.size < kRejectedChange;
      if (has_moved) {
        before = u;
        u += step.change;
        linear.take(step, 1);
        if (step.size / length < std::exchange(speed, step.size / length)) longest = kInfinity;
        if (length * rate_scale > kNewtonLength && step.size < kHandover && longest == kInfinity)
          return resolve(system, linear, u, accuracy, true, {});
      }
      const double factor =
          std::clamp(kAimedChange / step.size, 1 / kMostLengthening, kMostLengthening);
      length = std::min({length * factor, longest, kFarAway});
    } catch (const NotFinite& error) {
      outcome.fault = error.what();
      if (largest(u - before) == 0) break;
      u = before;
      length /= kMostLengthening * kMostLengthening;
      has_moved = true;
    }
  }
  return outcome;
}

}  // namespace mkvlevy::analysis
