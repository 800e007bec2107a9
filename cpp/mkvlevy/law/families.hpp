#pragma once

#include "mkvlevy/law/elementary.hpp"
#include "mkvlevy/levy/cgmy.hpp"
#include "mkvlevy/levy/kou.hpp"
#include "mkvlevy/levy/nig.hpp"
#include "mkvlevy/levy/stable.hpp"
#include "mkvlevy/levy/variance_gamma.hpp"

namespace mkvlevy {

using Families = FamilyList<Kou, VarianceGamma, Nig, Cgmy, Stable, Laplace, Exponential, Cauchy>;

}  // namespace mkvlevy
