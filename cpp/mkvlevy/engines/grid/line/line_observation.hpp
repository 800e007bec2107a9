// What is read from a solution on a line.
#pragma once

#include <functional>

#include "mkvlevy/engines/grid/elements/element_snapshot.hpp"
#include "mkvlevy/engines/grid/line/line_setup.hpp"
#include "mkvlevy/engines/grid/line/line_window.hpp"
#include "mkvlevy/engines/grid/line/wall_fluxes.hpp"
#include "mkvlevy/engines/grid/observation.hpp"

namespace mkvlevy::grid::line {

/// Calls use(window, first, n) for the runs of rising times that each window holds. No time may
/// come before the end of the initial layer.
void visit(const LineSetup& setup, const LineHistory& history, const Vector& times,
           const std::function<void(const LineWindow&, Index, Index)>& use);

/// Evaluates functionals at rising times. The first of them may be `shared`.
Observation observe(const LineSetup& setup, const LineHistory& history,
                    const Functionals& functionals, const Vector& times,
                    const SharedScalars* shared = nullptr);

/// The times may be in any order, and within the initial layer only zero is of use.
WallFluxes wall_fluxes(const LineHistory& history, const Vector& times);

ElementSnapshot snapshot(const LineSetup& setup, const LineHistory& history, double time);

}  // namespace mkvlevy::grid::line
