// Picard's iteration on one window of time.
#pragma once

#include "mkvlevy/flow/window_flow.hpp"
#include "mkvlevy/solver/norm.hpp"
#include "mkvlevy/solver/solve.hpp"
#include "mkvlevy/terms/means.hpp"

namespace mkvlevy {

struct Sweeps {
  enum class Outcome : std::uint8_t {
    converged,
    /// Stopped early, as the signals are plainly not a polynomial on this window.
    too_rough,
    diverged,
    /// The flow cannot be followed over this length.
    too_long
  };

  Outcome outcome = Outcome::diverged;
  Matrix signals;
  /// With these signals taken in.
  Norm norm;
  /// The time error that the signals' last Legendre coefficient suggests, and the last sweep's
  /// change.
  double tail = kInfinity, residual = kInfinity;
  /// The relative error of the means.
  double cubature_error = 0;
  int count = 0;
  std::unique_ptr<WindowFlow> flow = {};
};

struct SweepRequest {
  Window window;
  /// The times of the nodes, as the feedback is to see them.
  Vector times;
  bool stiff;
  /// The guess comes from a coarser march, so there is no use in starting with cheap rules.
  bool warm;
  /// The window cannot be shortened, so iterate even if the signals are rough.
  bool shortest;
  /// Changes of this size are noise in the signals.
  double noise;
};

Sweeps sweep(const Model& model, Means& means, const SweepRequest& request, Matrix guess,
             const Norm& norm, Stats& stats);

}  // namespace mkvlevy
