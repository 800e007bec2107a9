// What an engine provides, so that the march can drive it across time.
#pragma once

#include "mkvlevy/stepping/clock.hpp"
#include "mkvlevy/stepping/norm.hpp"
#include "mkvlevy/stepping/step_control.hpp"

namespace mkvlevy {

/// How finely one march works: its local tolerance, and the Radau nodes of each window.
struct Resolution {
  double tolerance;
  Index nodes;
};

struct Stats {
  Index windows = 0, rejected = 0, marches = 0, nodes = 0;
  /// The change that each sweep made, in the norm of the tolerance.
  std::vector<double> residuals;
};

/// The signals just after time zero, which the first window must agree with.
struct Start {
  double instant = 0;
  Vector signals = {};
  /// In the norm of the tolerance.
  double error = 0;
};

/// A window to try.
struct Trial {
  Clock clock;
  /// The times of the nodes, as the feedback is to see them.
  Vector times;
  bool stiff;
  /// The guess comes from a coarser march, so it is already close.
  bool warm;
  /// The window cannot be shortened, so iterate even if the signals are rough.
  bool shortest;
  /// Changes of this size are rounding in the signals.
  double jitter;
  /// What a coarser march saw of the iteration there, or zero.
  double contraction;
};

/// What came of it.
struct Attempt {
  Convergence convergence = {};
  /// At the nodes.
  Matrix signals;
  /// With these signals taken in.
  Norm norm;
  /// The relative error of the means.
  double cubature_error = 0;
  /// An error of the law itself, which the means have on top of that.
  double unresolved = 0;
};

/// The state of one march, at the end of the last window that was accepted.
class Stepper {
 public:
  virtual ~Stepper() = default;

  /// After an instant, a point mass on a break has left it, and nothing else has moved.
  [[nodiscard]] virtual Start probe_start(Norm& norm, const Vector& guess, double instant) = 0;
  /// The time by which the rounding of the start no longer moves the signals by `aim`.
  [[nodiscard]] virtual double rounding_forgotten(const Vector& signals, double aim) const = 0;

  /// The longest window that is not stiff, from these signals.
  [[nodiscard]] virtual double explicit_length(const Vector& signals) = 0;
  [[nodiscard]] virtual bool allows_stiff() const = 0;

  [[nodiscard]] virtual Attempt attempt(const Trial& trial, Matrix guess, const Norm& norm) = 0;
  /// Moves to the end of the last attempt, which found these signals.
  virtual void accept(const Matrix& signals, double end) = 0;
};

}  // namespace mkvlevy
