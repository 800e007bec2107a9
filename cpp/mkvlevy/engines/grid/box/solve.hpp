#pragma once

#include "mkvlevy/engines/grid/box/history.hpp"
#include "mkvlevy/engines/grid/tries.hpp"

namespace mkvlevy::grid::box {

using Solution = Solved<History>;

/// Marches twice, the second time with a tighter tolerance and more room, and tightens both until
/// they agree. The first march takes the rival, which stands for the start's own error.
Solution solve(const Model& model, const Law& start, const Law& rival, double horizon, double tol,
               double max_step);

}  // namespace mkvlevy::grid::box
