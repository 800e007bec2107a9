// The linear SDE dX = (alpha X + beta) dt + sigma dW + dJ, with coefficients that follow signals.
#pragma once

#include "mkvlevy/law/law.hpp"
#include "mkvlevy/model/signals.hpp"

namespace mkvlevy {

struct Dynamics {
  Affine alpha, beta, sigma;
  /// The law of J_1.
  Law jumps;

  [[nodiscard]] Index dim() const { return jumps.dim(); }
  /// Whether signals change anything but the centre of the law.
  [[nodiscard]] bool reshapes() const { return alpha.varies() || sigma.varies(); }
  /// beta and the jumps' drift.
  [[nodiscard]] Matrix drift(const Matrix& signals) const;
  /// sigma sigma' and the jumps' normal part, at one time.
  [[nodiscard]] Matrix diffusion(const Vector& signals) const;
  /// The largest flow_rate of alpha at the first, middle and last times.
  [[nodiscard]] double rate(const Matrix& signals) const;
};

}  // namespace mkvlevy
