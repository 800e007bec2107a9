// Numbers that every layer shares. A tuned constant stands, with its reason, beside its use.
#pragma once

#include <cstddef>
#include <limits>
#include <numbers>

namespace mkvlevy {

inline constexpr double kPi = std::numbers::pi;
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

/// The rounding error of a sum of transform values of size one.
inline constexpr double kRounding = 2e-15;
/// Stands for zero in a divisor or a logarithm.
inline constexpr double kTiny = 1e-300;
/// Scales are kept above this, so that their squares and reciprocals stay normal numbers.
inline constexpr double kSmallestScale = 1e-100;
/// Stands for infinity in a coordinate: times a frequency, it is still finite.
inline constexpr double kFarAway = 1e150;
/// A mean or a centre beyond this has blown up.
inline constexpr double kBlownUp = 1e100;

/// Work beyond these is refused, or ends with the accuracy reached.
namespace limits {

inline constexpr std::ptrdiff_t kWindows = 200'000;
inline constexpr std::ptrdiff_t kCubatureNodes = 400'000;
/// Frequencies behind a density in two or three dimensions: 16 bytes each.
inline constexpr std::ptrdiff_t kDensityNodes = 4'000'000;
/// Points at which one plan may sample a callable in two or three dimensions.
inline constexpr std::ptrdiff_t kGridPoints = 4'000'000;
/// Panels of one adaptive integral on a line.
inline constexpr std::ptrdiff_t kPanels = 2048;
inline constexpr double kJumpsPerDraw = 1e6;

}  // namespace limits

}  // namespace mkvlevy
