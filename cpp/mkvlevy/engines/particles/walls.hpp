#pragma once

#include "mkvlevy/model/domain.hpp"
#include "mkvlevy/numeric/random.hpp"

namespace mkvlevy {

/// Where a coordinate ends between walls, if without them it goes from `from` to `to` along a
/// Brownian bridge of this variance. It draws how far the bridge went, so that touching a wall
/// between the two times counts, and the scheme keeps its first order.
double between_walls(const Extent& walls, double from, double to, double variance, Random& random);

}  // namespace mkvlevy
