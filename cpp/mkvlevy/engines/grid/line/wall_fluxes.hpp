// The fluxes through the absorbing walls of a line, as a march carries them.
//
// A flux may depend on itself through the coefficients, so it is an unknown of the step. Its slot
// holds the mass that has passed since the step began, and the flux at the stages is the slope of
// that polynomial. So Radau's method solves for it as for the algebraic part of an equation of
// index one: see Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.1. In a
// stationary law the slot holds the flux itself.
#pragma once

#include "mkvlevy/engines/grid/elements/mesh.hpp"
#include "mkvlevy/stepping/scalar_history.hpp"

namespace mkvlevy::grid::line {

/// The last rows of a line's `ScalarHistory`, after the delays' sources. Each has the lower and
/// then the upper wall: the mass that has passed, the flux, and the error of its polynomial in
/// time.
enum WallRow : std::uint8_t { kPassed = 0, kFlux = 2, kFluxError = 4, kWallRows = 6 };

/// The flux of a start is found in at most this many iterations.
inline constexpr int kMostFluxIterations = 100;

inline Eigen::Vector2d wall_rows(const Vector& sample, WallRow row) {
  return sample.segment<2>(sample.size() - kWallRows + row);
}

inline Index flux_slot(const Mesh& mesh, bool upper) {
  return mesh.slot(upper ? kThroughHi : kThroughLo);
}

/// The fluxes at the start and at the stages of a step, in a column for each, from the increments
/// of the two slots.
Matrix fluxes_of_step(const MatrixView& passed, double length);

/// The rates at which a wall lets its mass go at the stages of a step, after a refractory time.
/// They add up to exactly what has passed that time before. `passed` has the slot's increments.
Vector released_in_step(const ScalarHistory& past, bool upper, double refractory, double start,
                        double length, const Vector& passed);

/// What a history says of the two fluxes.
struct WallFluxes {
  /// A column for each time.
  Matrix values, errors;
  /// The largest value of each, at any time.
  Eigen::Vector2d largest;
};

}  // namespace mkvlevy::grid::line
