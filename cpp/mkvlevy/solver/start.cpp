#include "mkvlevy/solver/start.hpp"

#include <algorithm>
#include <stdexcept>

namespace mkvlevy {

Start probe_start(const Model& model, Means& means, Norm& norm, const Vector& guess, double instant,
                  double tolerance) {
  const Dynamics& dynamics = model.dynamics;
  Law law = dynamics.jumps;
  law.center =
      instant * (dynamics.drift(guess) +
                 product(square(dynamics.alpha.at(guess), 0, law.dim()), model.initial.center));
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

double rounding_forgotten(const Model& model, const Vector& signals, double tolerance) {
  const Matrix diffusion = model.dynamics.diffusion(signals);
  double wanted = 0;
  double allowed = kInfinity;
  for (const Term& term : model.terms) {
    const double variance = congruence(term.map, diffusion).trace();
    const double bandwidth = term.function->traits.bandwidth;
    if (!(variance > 0)) continue;
    if (bandwidth < kInfinity) {
      allowed = std::min(allowed, 1 / (variance * bandwidth * bandwidth));
    } else {
      const double size = largest(product(term.map.cwiseAbs(), model.initial.center.cwiseAbs()));
      wanted = std::max(wanted, std::pow(8 * kEpsilon * size / tolerance, 2) / variance);
    }
  }
  return std::min(wanted, allowed);
}

}  // namespace mkvlevy
