// Uniform parts make a transform oscillate as far as it reaches. At high frequencies they are a sum
// of waves from their corners instead, each of which Filon's method takes at no cost.
#pragma once

#include <optional>

#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

struct Corners {
  /// None unless each of these laws on a line has a few uniform parts.
  static std::optional<Corners> of(Laws laws);

  /// The laws' centred transforms; from `lowest` on without the sum of the corners' waves.
  [[nodiscard]] Split transform(Laws laws, const Vector& u) const;

  /// The laws without those parts.
  std::vector<Law> rest;
  /// With a column for each law: the parts' half widths, and the corners.
  Matrix widths, places;
  Vector signs;
  /// From this frequency on, the waves do not cancel.
  double lowest;
};

}  // namespace mkvlevy
