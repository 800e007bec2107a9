#pragma once

#include <optional>

#include "mkvlevy/transform/cubature/refinement.hpp"

namespace mkvlevy {

/// Smolyak's sparse grid for the standard normal law, with one node of each conjugate pair. The
/// first axis starts `head_start` levels ahead. None if it has more than `most` nodes.
std::optional<Nodes> smolyak(Index dim, int level, int head_start, Index most);

}  // namespace mkvlevy
