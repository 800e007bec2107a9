// One law on other boxes, from which more can be read.
#pragma once

#include "mkvlevy/engines/grid/box/box.hpp"
#include "mkvlevy/engines/grid/observe.hpp"

namespace mkvlevy::grid::box {

/// The planes on which direction.x takes these values. Its last entry that is not zero is one.
struct Breaks {
  Vector direction;
  std::vector<double> places;
};

/// With elements whose edges include the planes, as far as shears can make them parallel to axes;
/// and a circle's seam, where they lie across it.
Still cut(const Still& law, const std::vector<Breaks>& breaks);

/// With each circle's coordinate within its ends.
Still wrapped(const Still& law);

/// Without the finest detail along an axis: what that changes is in doubt.
Still blurred(const Still& law, Index axis);

/// The law of direction.X.
Snapshot projected(const Still& law, const Vector& direction);

/// The law of some coordinates, in rising order.
Still marginal(const Still& law, const std::vector<Index>& coordinates);

/// The density at rows, without the mass that rests at walls; and in a second column its error.
Matrix density(const Still& law, const Matrix& x);

}  // namespace mkvlevy::grid::box
