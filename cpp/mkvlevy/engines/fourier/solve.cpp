#include "mkvlevy/engines/fourier/solve.hpp"

#include <algorithm>
#include <array>

#include "mkvlevy/engines/fourier/flow/replay.hpp"
#include "mkvlevy/engines/fourier/start.hpp"
#include "mkvlevy/engines/fourier/stepper.hpp"
#include "mkvlevy/expression/stand_ins/stand_ins.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

/// Four nodes more than digits makes windows about as long as the flow allows. Where sweeps only
/// move the law, they cost little beside starting a window, and longer windows pay.
constexpr double kSpareNodesReshaping = 4;
constexpr double kSpareNodesMoving = 8;
/// The first march aims at tol times this, as local errors add up along the path.
constexpr double kFirstShare = 0.5;
/// Beyond a line solutions oscillate, and errors of phase add up past this many time scales. Aiming
/// lower at once, by up to the second number, saves a third march.
constexpr double kPhaseTimeScales = 15;
constexpr double kMostPhaseCaution = 8;
/// On a line they add up only until the solution settles.
constexpr double kMostCautionOnLine = 2;

/// A model that amplifies the errors of its means more than this may miss `tol` by a stand-in's.
constexpr double kStandInGain = 10;

double first_share(const Model& model, double horizon) {
  const double time_scales = horizon * model.dynamics.rate(Vector::Zero(model.signal_count()));
  return kFirstShare /
         std::clamp(time_scales / kPhaseTimeScales, 1.0,
                    model.dynamics.dim() == 1 ? kMostCautionOnLine : kMostPhaseCaution);
}

/// Nothing interacts, so there is nothing to solve; but a flow that overflows is refused now.
Solution without_signals(const Model& model, double horizon) {
  Solution solution;
  solution.path = {{0, horizon}, {Matrix(0, 1)}};
  solution.stats.windows = 1;
  gaussian_parts(model.dynamics, solution.path, Vector::Constant(1, horizon));
  return solution;
}

Solution agreed(const Model& model, const Course& course, double tol,
                const std::optional<Doubt>& doubt, stand_ins::StandIns* unconfirmed) {
  const auto marches_of = [&](const Model& given) {
    const std::optional<Model> centred = centred_on_break(given);
    const Vector origin = centred ? given.initial.center : Vector::Zero(given.dynamics.dim());
    return [&, origin, own = centred.value_or(given)](Resolution resolution, const March* guide,
                                                      Stats& stats) {
      const auto confirm = [&](const Matrix& centers, const Matrix& spread) {
        unconfirmed->confirm(centers.colwise() + origin, spread);
      };
      FourierStepper stepper(
          own, course.horizon, resolution, stats,
          unconfirmed != nullptr && guide == nullptr ? Witness(confirm) : Witness());
      return march(stepper, course, resolution, guide, stats);
    };
  };
  const double spare_nodes = model.dynamics.reshapes() ? kSpareNodesReshaping : kSpareNodesMoving;
  Refinement refinement{first_share(model, course.horizon), spare_nodes, marches_of(model)};
  if (doubt) {
    refinement.march_from_rival =
        marches_of({model.dynamics, doubt->rival, model.terms, model.feedback});
    refinement.shared_error = doubt->shared_error;
  }
  return march_until_agreed(refinement, tol);
}

/// The start, with the noise of a unit of time that no signal can take away.
Law with_noise(const Model& model) {
  const Dynamics& dynamics = model.dynamics;
  Law law = dynamics.jumps;
  law.center.setZero();
  if (!dynamics.sigma.varies()) law.gauss = dynamics.diffusion(Vector::Zero(model.signal_count()));
  law.add(model.initial);
  return law;
}

/// With stand-ins for the sampled functions, unless anything goes wrong that way.
Solution solve_along(const Model& model, const Course& course, double tol,
                     const std::optional<Doubt>& doubt) {
  if (std::ranges::none_of(model.terms,
                           [](const Term& term) { return term.function->traits.sampled; }))
    return agreed(model, course, tol, doubt, nullptr);
  stand_ins::StandIns learnt(model.terms, with_noise(model), tol);
  if (learnt.empty()) return agreed(model, course, tol, doubt, nullptr);
  std::optional<Solution> quick;
  try {
    quick = agreed({model.dynamics, model.initial, learnt.terms(), model.feedback}, course, tol,
                   doubt, &learnt);
  } catch (const stand_ins::Mismatch&) {
    quick.reset();
  } catch (const ConvergenceError&) {
    if (!learnt.may_be_coarse()) throw;
  }
  const auto amplifies = [&](const Path& path) {
    Norm norm = course.norm;
    norm.observe(path.at(to_vector(path.mesh)), {});
    return norm.gain() > kStandInGain;
  };
  if (quick && (quick->error <= tol || !(learnt.may_be_coarse() || amplifies(quick->path))))
    return std::move(*quick);
  Solution sampled = agreed(model, course, tol, doubt, nullptr);
  return quick && quick->error < sampled.error ? std::move(*quick) : std::move(sampled);
}

}  // namespace

Norm coefficient_norm(const Model& model) {
  return {std::array{&model.dynamics.alpha, &model.dynamics.beta, &model.dynamics.sigma},
          model.signal_count(), model.feedback.outputs};
}

Solution solve(const Model& model, double horizon, double tol, double max_step,
               const std::optional<Doubt>& doubt) {
  if (model.signal_count() == 0) return without_signals(model, horizon);
  return solve_along(model, {horizon, max_step, model.feedback, coefficient_norm(model)}, tol,
                     doubt);
}

Solution observe(const Model& model, const Path& path, const Observable& observable, double horizon,
                 double tol) {
  const Feedback& derived = observable.feedback;
  Model driven{model.dynamics, model.initial, observable.terms, derived};
  Dynamics& dynamics = driven.dynamics;
  for (Affine* coefficient : {&dynamics.alpha, &dynamics.beta, &dynamics.sigma}) {
    for (Index& signal : coefficient->signals) signal += driven.signal_count();
  }
  const Index outputs = derived.outputs + model.signal_count();
  driven.feedback = {outputs,
                     [&](const Vector& times, const Matrix& means) {
                       Matrix values(outputs, times.size());
                       if (derived.outputs > 0)
                         values.topRows(derived.outputs) = derived.values(times, means);
                       if (model.signal_count() > 0)
                         values.bottomRows(model.signal_count()) = path.at(times);
                       return values;
                     },
                     derived.breaks};
  driven.feedback.breaks.insert(driven.feedback.breaks.end(), path.mesh.begin(), path.mesh.end());
  const Norm norm(std::array<const Affine*, 4>{&dynamics.alpha, &dynamics.beta, &dynamics.sigma,
                                               &observable.value},
                  driven.signal_count(), outputs);
  return solve_along(driven, {horizon, kInfinity, driven.feedback, norm}, tol, std::nullopt);
}

}  // namespace mkvlevy
