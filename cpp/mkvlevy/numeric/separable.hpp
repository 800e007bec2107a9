// Sums over tensor grids, one axis at a time. In a tensor the first axis runs fastest.
#pragma once

#include "mkvlevy/numeric/linalg.hpp"

namespace mkvlevy {

/// Entry (i, j) is exp(i a[i] b[j]).
Split phases(const Vector& a, const Vector& b);

/// For each point p, the sum of tensor[i, j, ...] axes[0](p, i) axes[1](p, j) ...
/// The tensor has a row for each index of its first axis.
ComplexVector contract_at_points(const std::vector<Split>& axes, const Split& tensor);

/// Applies `map` to the first axis of a tensor and moves that axis to the end.
Split map_first_axis(const Split& map, const Split& tensor);

/// All points of a tensor grid, one a row.
Matrix tensor_points(const std::vector<Vector>& axes);

}  // namespace mkvlevy
