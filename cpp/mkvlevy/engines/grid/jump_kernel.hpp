#pragma once

#include "mkvlevy/law/law.hpp"
#include "mkvlevy/model/domain.hpp"
#include "mkvlevy/numeric/piecewise.hpp"

namespace mkvlevy::grid {

/// A Levy process by the flux that it causes in a density p: with * for convolution,
///   crossing * p - spreading * p' + drift p - diffusion p'.
struct JumpKernel {
  JumpKernel(const Law& process, const Extent& extent);

  [[nodiscard]] bool empty() const { return crossing.empty() && spreading.empty(); }
  /// The length below which it smooths a law out in this time, together with more diffusion.
  /// Zero if it leaves a point mass standing.
  [[nodiscard]] double smoothing(double time, double more_diffusion) const;
  /// That at which it moves the bulk of a law of this width.
  [[nodiscard]] double velocity(double width) const;
  /// The length that jumps to one side exceed at this rate.
  [[nodiscard]] double reach(bool upper, double rate) const { return crossing.reach(upper, rate); }

  /// The second takes the small jumps, where they are too many for the first to be integrable.
  Piecewise crossing, spreading;
  double drift = 0, diffusion = 0;
  /// The size of a typical jump.
  double scale = 0;
  /// The rate of jumps longer than z grows like z^-activity_index as z falls.
  double activity_index = 0;
  /// Moments exist below this order.
  double tail_index;
  /// How far its exponent is from that of the process, relatively.
  double error = 0;

 private:
  double center_;
  /// The rate at which a wave dies out and its velocity, at frequencies that double.
  Vector frequencies_, damping_, velocities_;
};

}  // namespace mkvlevy::grid
