// The exact solution of y' = J y over one step, from a single factorisation. It is sought in the
// Krylov space of (1 - shift J)^-1, whose size does not grow with the stiffness of J: see van den
// Eshof and Hochbruck (2006).
#pragma once

#include <functional>

#include "mkvlevy/numeric/linalg.hpp"

namespace mkvlevy {

/// The shift, as a share of the step. About a tenth needs the fewest vectors.
inline constexpr double kKrylovShiftShare = 0.1;

struct KrylovChange {
  Vector change;
  /// In the caller's norm. It is above one if the space has reached its limit.
  double error;
  Index solves;
};

/// Returns y(step) - y(0), for `slope` = J y(0). `solve` applies (1 - shift J)^-1 in place, and
/// `norm` gives the size of an error over what is allowed.
KrylovChange exponential_change(const std::function<void(Vector&)>& solve, Vector slope,
                                double step, const std::function<double(const Vector&)>& norm);

}  // namespace mkvlevy
