#pragma once

#include "mkvlevy/law/band.hpp"
#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

/// Frequencies, one a row, on which to test an approximation of a law's jump exponent. They have
/// random directions, and radii from where the jumps first show to where the normal part has
/// damped everything below `tolerance`, or at most across the band. A seed always gives the same.
Matrix probe_frequencies(const Law& law, Index n, std::uint64_t seed, double tolerance, Band band);

}  // namespace mkvlevy
