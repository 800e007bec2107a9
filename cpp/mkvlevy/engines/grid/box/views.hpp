// One law on other boxes, from which more can be read.
#pragma once

#include "mkvlevy/engines/grid/box/box.hpp"
#include "mkvlevy/engines/grid/elements/element_snapshot.hpp"

namespace mkvlevy::grid::box {

/// The planes on which direction.x takes these values. Its last entry that is not zero is one.
struct Breaks {
  Vector direction;
  std::vector<double> places;
};

/// Returns the law on elements whose edges include the planes, as far as shears can make them
/// parallel to axes; and a circle's seam, where they lie across it.
BoxDensity cut(const BoxDensity& law, const std::vector<Breaks>& breaks);

/// Returns the law with each circle's coordinate within its ends.
BoxDensity wrapped(const BoxDensity& law);

/// Returns the law with one coordinate replaced by its exponential, on elements.
BoxDensity exponentiated(const BoxDensity& law, Index axis);

/// Returns the law without its finest detail along an axis. What that changes estimates the error.
BoxDensity blurred(const BoxDensity& law, Index axis);

/// The law of direction.X.
ElementSnapshot projected(const BoxDensity& law, const Vector& direction);

/// The law of factor exp(X_i), which takes no box that holds the other coordinates too.
ElementSnapshot projected_exponential(const BoxDensity& law, Index i, double factor);

/// The law of some coordinates, in rising order.
BoxDensity marginal(const BoxDensity& law, const std::vector<Index>& coordinates);

/// The density at rows, without the mass that rests at walls; and in a second column its error.
Matrix density(const BoxDensity& law, const Matrix& x);

/// Returns the law with a thin element for each label along one axis, in place of its rule.
BoxDensity with_thin_elements(const BoxDensity& law, Index i);

}  // namespace mkvlevy::grid::box
