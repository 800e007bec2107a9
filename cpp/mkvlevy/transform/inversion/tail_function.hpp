// A measure on the line, as its mass above y for y > 0, and minus its mass up to y for y < 0. For a
// Levy measure that is the rate at which jumps cross a level at the distance y.
#pragma once

#include "mkvlevy/law/law.hpp"
#include "mkvlevy/numeric/piecewise.hpp"

namespace mkvlevy {

/// Of X - center, for a law on a line. It takes its readings' errors to be `distrust` times larger.
Piecewise tail_function(const Law& law, double center, double distrust = 1);

/// Of the Levy measure of a process on a line, and level within `cut` of zero unless the rate of
/// jumps is finite.
Piecewise levy_tail_function(const Law& process, double cut);

/// Of the same measure round a circle, for y within half a period of zero.
Piecewise wrapped_tail_function(const Piecewise& tail, double period);

}  // namespace mkvlevy
