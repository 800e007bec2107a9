#include "mkvlevy/engines/fourier/start.hpp"

#include <algorithm>

namespace mkvlevy {
namespace {

/// A start this near a break, as a share of its own size, would lose ten digits of its first moves.
constexpr double kOnBreak = 1e-6;
/// Rounding errors that add up in a callable's argument.
constexpr double kArgumentRoundings = 8;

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

Law law_after_instant(const Model& model, const Law& initial, const Vector& signals,
                      double instant) {
  const Dynamics& dynamics = model.dynamics;
  Law law = dynamics.jumps;
  law.center = instant * velocity_at_start(model, signals);
  law.gauss = instant * dynamics.diffusion(signals);
  for (Source& source : law.sources) source.weights *= instant;
  law.add(initial);
  return law;
}

std::optional<Model> centred_on_break(const Model& model) {
  const Vector& center = model.initial.center;
  const auto offset = [&](const Term& term) {
    return Vector(product(term.map, center) + term.shift);
  };
  const auto sits_on = [&](const Term& term) {
    const Function::Traits& traits = term.function->traits;
    return (!traits.band.limited() || traits.moments > 0) &&
           largest(offset(term)) < kOnBreak * argument_size(term, center);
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

double time_to_forget_rounding(const Model& model, const Vector& signals, double tolerance) {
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
    if (traits.band.limited()) allowed = std::min(allowed, time_to_move(1 / traits.band.limit()));
    if ((traits.callback || traits.sampled) && rounding > 0)
      wanted = std::max(wanted, time_to_move(kArgumentRoundings * rounding / tolerance));
  }
  return std::min(wanted, allowed);
}

}  // namespace mkvlevy
