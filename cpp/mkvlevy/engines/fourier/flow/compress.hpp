#pragma once

#include "mkvlevy/engines/fourier/flow/state.hpp"

namespace mkvlevy {

/// Once the history of the jumps has doubled, replaces it with fewer of its own increments,
/// reweighted so that the characteristic function moves by less than `tolerance`. This keeps the
/// cost of a long horizon linear whether the flow contracts, turns or stands still. Weights stay
/// positive, so the result is still a law.
void compress_history(State& state, double tolerance);

}  // namespace mkvlevy
