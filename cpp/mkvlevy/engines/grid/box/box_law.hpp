// A law on a box, as one that the rest of the library can take.
#pragma once

#include "mkvlevy/engines/grid/box/box.hpp"
#include "mkvlevy/law/law.hpp"

namespace mkvlevy::grid::box {

Law law_of(const Still& still);

/// What `law_of` was given, if the law came from there. It is wrapped, unless the domain has the
/// same circles.
std::optional<Still> still_behind(const Law& law, const Domain& domain);

}  // namespace mkvlevy::grid::box
