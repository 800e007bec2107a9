#pragma once

#include "mkvlevy/engines/grid/history.hpp"
#include "mkvlevy/engines/grid/march.hpp"

namespace mkvlevy::grid {

using Solution = Solved<History>;

/// Marches twice, the second time with a higher degree and a tighter tolerance, and tightens both
/// until they agree. The first march takes the rival, which stands for the start's own error.
Solution solve(const Model& model, const Start& start, const Start& rival, double horizon,
               double tol, double max_step);

}  // namespace mkvlevy::grid
