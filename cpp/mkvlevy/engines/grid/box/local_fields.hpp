// Fields that read the law at the particle's own place: densities and conditional means. Each is a
// sum of the masses along the other axes.
#pragma once

#include "mkvlevy/engines/grid/box/box_functionals.hpp"

namespace mkvlevy::grid::box {

std::unique_ptr<BoxRule> box_density(const DensityField& field, FunctionalPlace place,
                                     double tolerance);
std::unique_ptr<BoxRule> box_conditional_means(const ConditionalField& field, FunctionalPlace place,
                                               double tolerance);

/// The coordinates that must be axes of a box for the sake of those fields.
std::vector<bool> aligned_coordinates(const Functionals& functionals, Index dim);

/// The highest density of a law, with each label counted by its chance.
double peak_of(const BoxDensity& law);

}  // namespace mkvlevy::grid::box
