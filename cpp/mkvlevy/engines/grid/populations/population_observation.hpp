// What is read from a solution for populations.
#pragma once

#include "mkvlevy/engines/grid/box/box_observation.hpp"
#include "mkvlevy/engines/grid/populations/population_discretisation.hpp"

namespace mkvlevy::grid::populations {

/// The joint laws, on boxes that have the edges of all populations' meshes. The setup and the
/// history must outlive them.
box::BoxLaws laws_of(const PopulationSetup& setup, const PopulationHistory& history);

/// As on a box. Plain means are taken on each population's own mesh.
Observation observe(const PopulationSetup& setup, const PopulationHistory& history,
                    const Functionals& functionals, const std::vector<box::Breaks>& breaks,
                    const Vector& times, const std::optional<Flux>& arriving = {});

}  // namespace mkvlevy::grid::populations
