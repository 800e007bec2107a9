#pragma once

#include "mkvlevy/engines/grid/model.hpp"

namespace mkvlevy::tests {

/// dX = -X dt + dW + dJ.
inline grid::Model relaxing(const Law& jumps, const Extent& extent) {
  const auto coefficients =
      std::make_shared<const Program>(1, 1,
                                      std::vector{Instruction{.arguments = {0}, .weights = {-1}},
                                                  Instruction{.arguments = {}, .constant = 0.5}},
                                      std::vector<Index>{2, 3});
  return {{extent, {jumps, extent}, {}}, {}, coefficients, nullptr, {}, false, true};
}

}  // namespace mkvlevy::tests
