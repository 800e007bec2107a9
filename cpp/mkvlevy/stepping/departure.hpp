// A window's polynomial is fitted at its nodes. These checks compare it with what is known of the
// signals elsewhere, and return how far it departs, in the norm of the tolerance.
#pragma once

#include "mkvlevy/stepping/path.hpp"
#include "mkvlevy/stepping/stepper.hpp"

namespace mkvlevy {

/// Stands for "just after zero", as a share of the length that follows.
inline constexpr double kInstant = 1e-18;

struct Candidate {
  Clock clock;
  Matrix piece;
  const Norm& norm;
  /// The error of its means, in the norm.
  double cubature;

  [[nodiscard]] Vector at(double time) const {
    return piece_at(piece, clock, Vector::Constant(1, time));
  }
  /// From signals that are known at one time, beyond what the errors of both explain.
  [[nodiscard]] double departure(double time, const Vector& signals, double error) const {
    return norm(at(time) - signals) - 2 * (cubature + error);
  }
};

/// From the signals just after time zero. Where those may be at fault, `start` is probed again.
double departure_at_start(const Candidate& window, double tolerance, Stepper& stepper, Start& start,
                          Norm& norm);

/// From the feedback on a fixed grid of times, since a pulse could fall between the nodes.
double departure_from_feedback(const Candidate& window, const Feedback& feedback, double horizon);

}  // namespace mkvlevy
