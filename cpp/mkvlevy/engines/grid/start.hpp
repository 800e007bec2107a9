#pragma once

#include "mkvlevy/engines/grid/mesh.hpp"
#include "mkvlevy/law/law.hpp"
#include "mkvlevy/model/domain.hpp"
#include "mkvlevy/numeric/piecewise.hpp"

namespace mkvlevy::grid {

/// An initial law, ready to be put on any mesh: a point mass, and the flux that spreads it.
class Start {
 public:
  Start(const Law& law, const Extent& extent);

  /// The state, in which mass beyond the mesh rests at its ends.
  [[nodiscard]] Vector on(const Mesh& mesh, double offset) const;

  /// The same with less of a heavy tail read, so that two marches show what that decides.
  [[nodiscard]] Start coarser() const;
  /// How far a heavy tail goes on each side, before it has this mass left.
  [[nodiscard]] std::array<double, 2> heavy_reach(double mass) const {
    if (tail_index == kInfinity) return {};
    return {tail_.reach(false, mass), tail_.reach(true, mass)};
  }

  /// A point of the domain near the bulk, and the width of that: zero for a point mass.
  double center, scale;
  Interval support;
  /// Moments exist below this order.
  double tail_index;
  /// Its atoms, and the places where its density breaks.
  std::vector<double> landmarks;

 private:
  Extent extent_;
  Piecewise tail_, coarser_tail_;
};

}  // namespace mkvlevy::grid
