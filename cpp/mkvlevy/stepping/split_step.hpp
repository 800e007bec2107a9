// Single steps of a system that is too large for collocation. If it has no stiff part they are
// Runge and Kutta's classical ones. Otherwise they extrapolate the linearly implicit Euler method,
// which keeps its order whatever stands in for the Jacobian.
#pragma once

#include <functional>

#include "mkvlevy/numeric/linalg.hpp"

namespace mkvlevy {

/// y' = f(t, y).
class SplitSystem {
 public:
  virtual ~SplitSystem() = default;

  virtual void rates(double time, const Vector& state, Vector& out) = 0;
  [[nodiscard]] virtual bool is_stiff() const = 0;
  /// Takes the stiff part J of the Jacobian, at the state last seen.
  virtual void linearise() = 0;
  /// Prepares `solve`, which applies about the inverse of 1 - step J in place.
  virtual void factor(double step) = 0;
  virtual void solve(Vector& b) = 0;
  /// After `linearise`: whether `solve` takes several terms of J in turn, and one of them
  /// oscillates.
  [[nodiscard]] virtual bool splits_oscillation() const = 0;
};

class SplitStepper {
 public:
  /// The size of an error, where one is what is allowed.
  using Norm = std::function<double(const Vector&)>;

  /// Starts a run of steps. `speed` is the largest rate outside the stiff part.
  void start(SplitSystem& system, double time, Vector state, double speed);
  /// Tries one step that ends by `until`, and says whether it stands.
  bool step(SplitSystem& system, double until, const Norm& norm);

  [[nodiscard]] double time() const { return time_; }
  [[nodiscard]] const Vector& state() const { return state_; }
  [[nodiscard]] const Vector& slope() const { return slope_; }
  /// The length that it will try next.
  [[nodiscard]] double length() const;
  /// The same, if stability were no concern.
  [[nodiscard]] double wished_length() const { return length_; }
  void set_length(double length) { length_ = length; }
  [[nodiscard]] Index evaluations() const { return evaluations_; }

 private:
  /// Each leaves its result in `next_`, and returns its error.
  double classical(SplitSystem& system, double end, const Norm& norm);
  double extrapolated(SplitSystem& system, double end, const Norm& norm);
  /// Takes the stiff modes out of what `change` adds to that of Euler's method.
  void stabilise(SplitSystem& system, double length, const Vector& euler, Vector& change);
  void evaluate(SplitSystem& system, double time, const Vector& state, Vector& out);

  double time_ = 0, length_ = kInfinity, speed_ = 0;
  int order_ = 4;
  /// The error that order four would have had, after a step of a higher order.
  double low_error_ = 0;
  bool is_linearised_ = false;
  Index evaluations_ = 0;
  Vector state_, slope_, next_, next_slope_, stage_, stage_slope_;
};

}  // namespace mkvlevy
