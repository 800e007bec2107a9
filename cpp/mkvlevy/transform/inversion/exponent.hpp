#pragma once

#include "mkvlevy/law/law.hpp"
#include "mkvlevy/numeric/piecewise.hpp"

namespace mkvlevy {

/// The error of a tail function of jumps, as a share of the exponent.
inline constexpr double kInversionRounding = 1e-14;

/// The tail function of a process on a line whose jumps have this scale, since psi(u) / iu is its
/// transform.
Piecewise::Sample inverted_exponent(Law process, double scale);

}  // namespace mkvlevy
