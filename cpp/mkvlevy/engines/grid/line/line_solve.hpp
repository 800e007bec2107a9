#pragma once

#include "mkvlevy/engines/grid/line/line_discretisation.hpp"
#include "mkvlevy/stepping/solved.hpp"

namespace mkvlevy::grid::line {

using LineSchedule = SolveSchedule<LineLayout>;
using LineSolution = Solved<LineHistory, LineLayout>;

/// The settings of the coarse march in a pair that aims at a tolerance, after `round` other pairs.
LineSettings coarse_settings(const LineSetup& setup, const Request& request, double tolerance,
                             int round, bool weak);
/// Those of its fine march.
LineSettings finer_settings(LineSettings coarse);

/// Calls `march_pair`, and again with `weak` set if it needs the weak norm.
template <class MarchPair>
auto in_either_norm(bool& weak, const Logger& log, MarchPair march_pair) {
  try {
    return march_pair();
  } catch (const NeedsWeakNorm& need) {
    log("the law ", need.what(), " so the pair starts again in the weak norm");
    weak = true;
  }
  return march_pair();
}

/// Marches twice, the second time with a higher degree and a tighter tolerance, and tightens both
/// until they agree. With a schedule, it takes the meshes and the steps of that.
LineSolution solve(const LineSetup& setup, const Request& request,
                   const LineSchedule* given = nullptr);

}  // namespace mkvlevy::grid::line
