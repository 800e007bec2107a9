// What a law's parts say of its support, its tails and its atoms.
#pragma once

#include <optional>

#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

/// The outline of direction.X.
Outline outline(const Law& law, const Vector& direction);

/// Whether the law puts mass on a point, or beyond a line on a line or a plane.
bool is_singular(const Law& law);

/// Each increment of each copy of each source, as a law of its own.
std::vector<Law> parts_of(const Law& law);

/// The laws that result once one copy of a source has been drawn, with their chances. It is empty
/// unless that source is a sample or a mixture.
std::vector<std::pair<double, Law>> cases_of(const Law& law, Index source);

/// Finitely many points, which are rows, and their masses.
struct WeightedPoints {
  Matrix places;
  Vector weights;
};

/// The points of a law that is one sample, or its linear image.
std::optional<WeightedPoints> points_of(const Law& law);

/// For a law on a line whose mixtures and atoms have been split off: the chance of no jump.
double mass_at_center(const Law& law);

/// `x`, or a number of few binary digits if one is within the rounding of a sum of this size. So
/// integers stay integers.
double tidied(double x, double size);

}  // namespace mkvlevy
