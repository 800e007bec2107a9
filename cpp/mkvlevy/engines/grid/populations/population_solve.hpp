#pragma once

#include "mkvlevy/engines/grid/populations/population_discretisation.hpp"

namespace mkvlevy::grid::populations {

using PopulationSchedule = SolveSchedule<PopulationLayout>;
using PopulationSolution = Solved<PopulationHistory, PopulationLayout>;

/// As a solve on a line, with each population's own law held to the tolerance.
PopulationSolution solve(const PopulationSetup& setup, const Request& request,
                         const PopulationSchedule* given = nullptr);

}  // namespace mkvlevy::grid::populations
