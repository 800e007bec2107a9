// On a line an increment is one number c, and adds psi(c u) to the exponent. That is smooth in log
// c whatever u is. So all increments of all laws can move their weights onto one short list of
// numbers.
#pragma once

#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

/// Laws with the same transforms up to the frequency `top`, if they cost less at that many nodes.
/// Their weights may be negative, so they are good for nothing else.
std::optional<std::vector<Law>> condensed(Laws laws, double top, Index nodes, double tolerance);

}  // namespace mkvlevy
