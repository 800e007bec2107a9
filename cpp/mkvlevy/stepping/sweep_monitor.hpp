#pragma once

#include "mkvlevy/stepping/step_control.hpp"

namespace mkvlevy {

/// Decides when Picard's iteration on one window has converged, or is not worth continuing.
class SweepMonitor {
 public:
  /// All sizes are in the norm of the tolerance.
  struct Sweep {
    /// The change of the signals, and their last Legendre coefficient.
    double residual, last_term;
    /// Changes of this size are rounding, or the error of the means.
    double jitter;
    /// The means were taken in a new way, so the change says nothing of the contraction.
    bool fresh_rules;
    /// The means were too rough for the iteration to end on.
    bool provisional;
  };

  /// Fills in `convergence`, which may bring a contraction. The `shortest` window is iterated
  /// however rough it is.
  SweepMonitor(Convergence& convergence, double tolerance, bool shortest)
      : convergence_(convergence), tolerance_(tolerance), shortest_(shortest) {}

  void record(const Sweep& sweep);
  [[nodiscard]] bool goes_on() const { return !ended_ && convergence_.sweeps < kMostSweeps; }
  /// How far the signals are from the fixed point.
  [[nodiscard]] double remaining() const { return remaining_; }

 private:
  [[nodiscard]] bool plainly_rough(double allowed) const;

  Convergence& convergence_;
  double tolerance_;
  bool shortest_, ended_ = false;
  double remaining_ = kInfinity, early_residual_ = 0;
};

}  // namespace mkvlevy
