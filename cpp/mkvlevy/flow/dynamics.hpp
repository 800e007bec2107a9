// The linear SDE dX = (alpha X + beta) dt + sigma dW + dJ. Its coefficients are affine in a vector
// of signals: the expectations, and the values of any feedback. Signals have a column for each
// time.
#pragma once

#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

/// A coefficient, flattened by columns: constant + slopes (the listed signals).
struct Affine {
  Vector constant;
  std::vector<Index> signals;
  Matrix slopes;

  static Affine fixed(const Matrix& value) { return {value.reshaped(), {}, {}}; }

  [[nodiscard]] bool varies() const { return !signals.empty(); }
  /// What a change of the signals adds.
  [[nodiscard]] Matrix change(const Matrix& all_signals) const;
  [[nodiscard]] Matrix at(const Matrix& all_signals) const;
};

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

/// Signals as polynomials on consecutive windows.
struct Path {
  std::vector<double> mesh{0};
  /// Legendre coefficients, one signal a row.
  std::vector<Matrix> pieces;
  /// Whether a time on the mesh belongs to the window that it starts, or to the one that it ends.
  bool right_continuous = false;
  /// Whether the first piece is a polynomial in the square root of time.
  bool rooted = false;

  [[nodiscard]] Index window_of(double t) const;
  /// The variable of a window's polynomial, which runs over [0, 1].
  [[nodiscard]] Vector coordinate(Index window, const Vector& t) const;
  /// A window's polynomial at times that may lie outside it.
  [[nodiscard]] Matrix in_window(Index window, const Vector& t) const;
  [[nodiscard]] Matrix at(const Vector& t) const;
};

}  // namespace mkvlevy
