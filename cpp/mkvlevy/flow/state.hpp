#pragma once

#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

/// X_t as the sum of two independent parts: what remains of the start, and what came since.
struct State {
  /// Phi_{0,t}.
  Matrix flow;
  /// The start about its centre, carried by the flow.
  Law carried;
  /// The centre of X_t, C_t, and the history of the jumps: a source for each of the jumps' sources,
  /// whose atoms are a quadrature of the Levy integral over [0, t].
  Law noise;
  /// The history's length when it was last compressed.
  Index compressed_atoms = 0;

  static State start(const Law& initial);

  [[nodiscard]] Law law() const;
  /// The state after a further stretch, given as the state that the stretch makes of a zero start.
  [[nodiscard]] State followed_by(const State& stretch) const;
  /// Throws ConvergenceError if the law has outgrown floating point.
  void check_finite(double time) const;
};

/// A source with the atoms of `earlier`, if any, carried by `flow` unless that is null, and then
/// those of `later`.
Source joined(const Source* earlier, const Matrix* flow, const Source& later);

/// The state that a zero start has after `length`, with constant coefficients and no jumps.
/// Stable for singular, defective and stiff alpha. `response` turns beta into the centre.
struct ConstantStep {
  Matrix flow, response, diffusion;

  ConstantStep(const Matrix& alpha, const Matrix& theta, double length);

 private:
  // For unit length, and alpha of about unit size.
  void by_van_loan(const Matrix& alpha, const Matrix& theta);
  void by_series(const Matrix& alpha, const Matrix& theta);
};

}  // namespace mkvlevy
