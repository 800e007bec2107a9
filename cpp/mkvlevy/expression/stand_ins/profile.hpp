// A bounded function of one variable, learnt from its values on the whole line. Its transform is
// then known as a built-in one's is, and serves any law.
#pragma once

#include "mkvlevy/expression/function.hpp"

namespace mkvlevy::stand_ins {

/// Values at a batch of points.
using Curve = std::function<Vector(const Vector&)>;

/// The curve at y is `function` at (y - center) / width.
struct Profile {
  FunctionPtr function;
  double center, width;
  /// Bounds on its values and on its slope.
  double size, slope;
};

/// A curve's values at distances that double, from next to zero out to where tails no longer count.
struct Survey {
  explicit Survey(const Curve& curve);

  Vector distances;
  /// Below zero and above it.
  std::array<Vector, 2> values;
  double size;
};

/// For a smooth curve that has a limit on each side. `accuracy` is relative to its size.
std::optional<Profile> levelling_profile(const Curve& curve, const Survey& survey, double accuracy);

/// For a smooth periodic curve, or a constant one.
std::optional<Profile> periodic_profile(const Curve& curve, const Survey& survey, double accuracy);

}  // namespace mkvlevy::stand_ins
