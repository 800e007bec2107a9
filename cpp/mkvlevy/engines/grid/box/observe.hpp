// Means along a solution on boxes.
#pragma once

#include "mkvlevy/engines/grid/box/history.hpp"
#include "mkvlevy/engines/grid/observe.hpp"

namespace mkvlevy::grid::box {

/// At rising times. For each coordinate, `breaks` has the places at which the integrands do.
Observation observe(const Model& model, const History& history, const Levels& levels,
                    const std::vector<std::vector<double>>& breaks, const Vector& times);

/// The law at one time.
struct Picture {
  Still law;
  /// Along the axes: its scales, and the width that stands for none where it is that thin.
  Vector widths, blurs;
  /// That of its cdfs.
  double error;
};

Picture picture(const Model& model, const History& history, double time);

}  // namespace mkvlevy::grid::box
