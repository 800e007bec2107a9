#pragma once

#include "mkvlevy/engines/grid/jump_kernel.hpp"

namespace mkvlevy::grid {

/// What a mesh must know of the coordinate that it is for.
struct Coordinate {
  Extent extent;
  JumpKernel jumps;
  /// Where the coefficients break or sigma vanishes, in rising order.
  std::vector<double> breaks;

  [[nodiscard]] bool is_break(double x) const { return std::ranges::binary_search(breaks, x); }
  /// Whether the law may go on beyond a mesh that ends here.
  [[nodiscard]] bool is_open_end(double x) const {
    return !extent.periodic && !extent.is_wall(x) && !is_break(x);
  }
};

}  // namespace mkvlevy::grid
