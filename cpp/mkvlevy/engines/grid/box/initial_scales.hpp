// The shares that the scales of a start and its first box both use.
#pragma once

namespace mkvlevy::grid::box {

/// The initial layer takes this share of the horizon, or of the drift's time scale.
inline constexpr double kLayerPart = 1.0 / 16;
/// An axis is thin if nothing spreads it to this many times the width of the first probe.
inline constexpr double kThinProbes = 10;
/// A normal law has a density if each coordinate has this share of its variance as its own.
inline constexpr double kOwnVariance = 1e-13;

}  // namespace mkvlevy::grid::box
