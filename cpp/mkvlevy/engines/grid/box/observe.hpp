// Means along a solution on boxes.
#pragma once

#include "mkvlevy/engines/grid/box/history.hpp"
#include "mkvlevy/engines/grid/box/views.hpp"

namespace mkvlevy::grid::box {

/// At rising times. The integrands break on those planes.
Observation observe(const Model& model, const History& history, const Levels& levels,
                    const std::vector<Breaks>& breaks, const Vector& times);

/// The law at one time.
struct Picture {
  Still law;
  /// Along the axes: its scales, and the width that stands for none where it is that thin.
  Vector widths, blurs;
  /// That of its cdfs; and how many times that its density errs by, on the law's scale.
  double error, roughness;
};

Picture picture(const Model& model, const History& history, double time);

}  // namespace mkvlevy::grid::box
