// The shares of a march's tolerance, and the limits on its work. With these shares, the worst
// error in a thousand random models with exact answers is a tenth of `tol`.
#pragma once

#include "mkvlevy/engines/grid/model.hpp"

namespace mkvlevy::grid {

/// Elements split ahead of need at the first, and a window is redone at the second.
inline constexpr double kSplitShare = 0.5;
inline constexpr double kRedoShare = 2;
/// The last coefficient in time overstates the error, and also sees what a new mesh sets off.
inline constexpr double kTimeShare = 8;
/// Errors of the iteration and of the integrals add up over the windows.
inline constexpr double kIterationShare = 0.03;
inline constexpr double kIntegralShare = 0.1;
/// Below this, errors are rounding.
inline constexpr double kTightestTolerance = 1e-14;

/// Fields and jumps tie every element to every other, and transport ties none. At these numbers of
/// unknowns, a march takes some 25 MiB.
inline Index most_unknowns(const Model& model, bool transports) {
  return model.has_fields() ? 1500 : !model.jumps.empty() ? 2400 : transports ? 10'000 : 5000;
}

}  // namespace mkvlevy::grid
