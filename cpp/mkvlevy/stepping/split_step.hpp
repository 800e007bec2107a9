// Single steps of a system that is too large for collocation. Without a stiff part they are those
// of the classical Runge-Kutta method. With one they extrapolate the linearly implicit Euler
// method, which keeps its order whatever matrix stands for the Jacobian: see Hairer and Wanner,
// Solving Ordinary Differential Equations II, section IV.9. A linear system whose solves are exact
// takes the exponential of its Jacobian instead.
#pragma once

#include <functional>

#include "mkvlevy/numeric/linalg.hpp"
#include "mkvlevy/stepping/step.hpp"

namespace mkvlevy {

/// y' = f(t, y).
class SplitSystem {
 public:
  virtual ~SplitSystem() = default;

  virtual void rates(double time, const Vector& state, Vector& out) = 0;
  /// Without a stiff part, none of the others is called.
  [[nodiscard]] virtual bool is_stiff() const { return false; }
  /// Takes the stiff part J of the Jacobian, at the state last seen.
  virtual void linearise() {}
  /// Prepares `solve`, which applies about the inverse of 1 - step J in place.
  virtual void factor(double /*step*/) {}
  virtual void solve(Vector& /*b*/) {}
  /// Whether the system is y' = J y + c for constant J and c, and `solve` leaves nothing out.
  [[nodiscard]] virtual bool is_solved_exactly() const { return false; }
  /// After `linearise`: whether `solve` takes several terms of J in turn, and one of them
  /// oscillates within a step of this length.
  [[nodiscard]] virtual bool splits_oscillation(double /*step*/) const { return false; }
};

class SplitStepper {
 public:
  /// Returns the size of an error, over what is allowed.
  using ErrorNorm = std::function<double(const Vector&)>;

  /// Starts a run of steps. `speed` is the largest rate outside the stiff part.
  void start(SplitSystem& system, double time, Vector state, double speed);
  /// The order that it would take next, which is four or six, and the longest stable step of that.
  [[nodiscard]] StepLimits limits() const;
  /// With `is_given` the step is completed however large its error is.
  [[nodiscard]] Attempt attempt(SplitSystem& system, const Step& step, const ErrorNorm& norm,
                                bool is_given = false);
  /// Moves to the end of the last attempt.
  void accept();

  [[nodiscard]] double time() const { return time_; }
  [[nodiscard]] const Vector& state() const { return state_; }
  [[nodiscard]] const Vector& slope() const { return slope_; }
  [[nodiscard]] Index evaluations() const { return evaluations_; }

 private:
  /// Each leaves its result in `next_`, and returns its error.
  double classical(SplitSystem& system, const ErrorNorm& norm);
  double extrapolated(SplitSystem& system, int order, const ErrorNorm& norm, bool is_given);
  Attempt exponential(SplitSystem& system, const ErrorNorm& norm, bool is_given);
  /// Returns the stiff modes of what the extrapolation adds to Euler's method.
  Vector stiff_part(SplitSystem& system, int order, Vector added);
  void evaluate(SplitSystem& system, double time, const Vector& state, Vector& out);

  double time_ = 0, end_ = 0, speed_ = 0;
  int order_ = 4;
  /// The error that order four had within the last step.
  double low_error_ = 0;
  bool is_linearised_ = false;
  Index evaluations_ = 0;
  Vector state_, slope_, next_, next_slope_, stage_, stage_slope_;
};

}  // namespace mkvlevy
