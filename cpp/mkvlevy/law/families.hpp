#pragma once

#include "mkvlevy/law/distributions/elementary.hpp"
#include "mkvlevy/law/levy/cgmy.hpp"
#include "mkvlevy/law/levy/kou.hpp"
#include "mkvlevy/law/levy/nig.hpp"
#include "mkvlevy/law/levy/stable.hpp"
#include "mkvlevy/law/levy/variance_gamma.hpp"

namespace mkvlevy {

using Families = FamilyList<Kou, VarianceGamma, Nig, Cgmy, Stable, Laplace, Exponential, Cauchy>;

}  // namespace mkvlevy
