#include "mkvlevy/solver/start.hpp"

#include <algorithm>
#include <stdexcept>

namespace mkvlevy {
namespace {

Vector velocity_at_start(const Model& model, const Vector& signals) {
  const Dynamics& dynamics = model.dynamics;
  return dynamics.drift(signals) +
         product(square(dynamics.alpha.at(signals), 0, dynamics.dim()), model.initial.center);
}

/// The size of the numbers that are added up in a term's argument at x.
double argument_size(const Term& term, const Vector& x) {
  return largest(product(term.map.cwiseAbs(), x.cwiseAbs()));
}

}  // namespace

Start probe_start(const Model& model, Means& means, Norm& norm, const Vector& guess, double instant,
                  double tolerance) {
  const Dynamics& dynamics = model.dynamics;
  Law law = dynamics.jumps;
  law.center = instant * velocity_at_start(model, guess);
  law.gauss = instant * dynamics.diffusion(guess);
  for (Source& source : law.sources) source.weights *= instant;
  law.add(model.initial);
  const Estimate estimate = means.of({&law, 1}, std::max(0.25 * tolerance, tuning::kRounding));
  const Vector signals = model.signals(Vector::Constant(1, instant), estimate.values);
  if (!signals.allFinite()) {
    throw std::invalid_argument(
        "a mean or a Feedback function is not finite at t = 0; check fn and the initial law");
  }
  norm.observe(signals, estimate.scale);
  return {instant, signals, estimate.error * std::max(norm.gain(), 1.0)};
}

std::optional<Model> centred_on_discontinuity(const Model& model) {
  const Vector& center = model.initial.center;
  const auto offset = [&](const Term& term) {
    return Vector(product(term.map, center) + term.shift);
  };
  const auto sits_on = [&](const Term& term) {
    return term.function->traits.bandwidth == kInfinity &&
           largest(offset(term)) < 1e-6 * argument_size(term, center);
  };
  if (std::ranges::none_of(model.terms, sits_on)) return std::nullopt;

  Model centred = model;
  centred.initial.center.setZero();
  for (Term& term : centred.terms) {
    term.shift = offset(term);
    if (largest(term.shift) <= 2 * kEpsilon * argument_size(term, center)) term.shift.setZero();
  }
  const Affine& alpha = model.dynamics.alpha;
  Affine& beta = centred.dynamics.beta;
  beta.constant += product(alpha.constant.reshaped(center.size(), center.size()), center);
  for (Index k = 0; k < count(alpha.signals); ++k) {
    beta.signals.push_back(alpha.signals[k]);
    beta.slopes.conservativeResize(center.size(), count(beta.signals));
    beta.slopes.rightCols(1) = product(square(alpha.slopes, k, center.size()), center);
  }
  return centred;
}

double rounding_forgotten(const Model& model, const Vector& signals, double tolerance) {
  const Matrix diffusion = model.dynamics.diffusion(signals);
  const Vector velocity = velocity_at_start(model, signals);
  double wanted = 0;
  double allowed = kInfinity;
  for (const Term& term : model.terms) {
    const auto time_to_move = [&](double distance) {
      return std::min(distance * distance / std::abs(congruence(term.map, diffusion).trace()),
                      distance / largest(product(term.map, velocity)));
    };
    const Function::Traits& traits = term.function->traits;
    const double rounding = kEpsilon * argument_size(term, model.initial.center);
    if (traits.bandwidth < kInfinity)
      allowed = std::min(allowed, time_to_move(1 / traits.bandwidth));
    if (traits.callback && rounding > 0)
      wanted = std::max(wanted, time_to_move(8 * rounding / tolerance));
  }
  return std::min(wanted, allowed);
}

}  // namespace mkvlevy
