// The first instants, in which a point mass on a break decides which side it is on.
#pragma once

#include "mkvlevy/model/model.hpp"

namespace mkvlevy {

/// The law after so short a time that the signals and the flow have not changed.
Law law_after_instant(const Model& model, const Law& initial, const Vector& signals,
                      double instant);

/// The same model about the centre of its start, if that lies on a term's break. There the first
/// tiny displacements decide the mean, and adding them to the centre would round them away. The
/// signals are the same in both.
std::optional<Model> centred_on_break(const Model& model);

/// The same for callables, whose breaks are unknown: the time by which a point mass has moved so
/// far that rounding no longer shows at the tolerance, and no smooth term has changed much.
double time_to_forget_rounding(const Model& model, const Vector& signals, double tolerance);

}  // namespace mkvlevy
