#pragma once

#include "mkvlevy/engines/grid/box/axis.hpp"
#include "mkvlevy/engines/grid/model.hpp"

namespace mkvlevy::analysis {

/// A mesh ends where its law has died out, but beyond a barrier there may be another well. Returns
/// the share of the mass that belongs there, by the drift's potential under this law's means. It is
/// zero for a model with jumps, whose mesh reaches as far as they do.
double mass_in_other_wells(const grid::Model& model, const grid::Mesh& mesh, const Vector& state);

/// Whether a marginal law has two humps, between which its density would fall below anything that a
/// box resolves. It is known down to `floor` of its peak.
bool has_high_barrier(const grid::box::Axis& axis, const Vector& masses, double floor);

}  // namespace mkvlevy::analysis
