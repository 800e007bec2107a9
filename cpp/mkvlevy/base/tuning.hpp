// The limits and the main tuning constants, with their reasons. Timings are from the bench.
#pragma once

#include <cstddef>
#include <limits>
#include <numbers>

namespace mkvlevy {

inline constexpr double kPi = std::numbers::pi;
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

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

namespace tuning {

/// Doubles in one block of mapped frequencies, so that a block and its values stay in L1.
inline constexpr std::ptrdiff_t kBlockDoubles = 2048;
/// The same where Python evaluates the block, and a call costs microseconds.
inline constexpr std::ptrdiff_t kCallbackBlockDoubles = 1 << 18;
/// Nanoseconds of work below which waking a second thread costs more than it saves.
inline constexpr double kParallelWork = 250'000;
/// The same while it is still awake.
inline constexpr double kWarmParallelWork = 30'000;

/// Rules are this much wider than their bounds ask, so they outlast small changes of the law.
inline constexpr double kRuleMargin = 1.04;
/// Above this many nodes a uniform rule on a line loses to adaptive panels.
inline constexpr std::ptrdiff_t kUniformLineNodes = 512;
/// The rounding error of a sum of transform values of size one.
inline constexpr double kRounding = 2e-15;

/// The first march aims at tol times this, as local errors add up along the path.
inline constexpr double kFirstMarch = 0.5;
/// Each march is this much tighter than the last, so their difference is the coarser one's error.
inline constexpr double kRefinement = 1.0 / 16;
/// Tighter local tolerances only chase rounding noise.
inline constexpr double kTightestMarch = 2e-14;
/// A window that needs more sweeps is cheaper as two.
inline constexpr int kSweeps = 30;
/// Feedback is looked at this often between the nodes, so that a pulse of T over this is seen.
inline constexpr double kFeedbackScan = 1000;
/// The implicit flow solves a system of (nodes x dimension) equations, too slow above this.
inline constexpr std::ptrdiff_t kStiffDimension = 12;
/// A stiff window costs about as much as this many explicit ones.
inline constexpr double kStiffGain = 16;
/// Histories shorter than this cost less to evaluate than to compress.
inline constexpr std::ptrdiff_t kShortHistory = 48;
/// Longer histories than this are not compressed: the factorisation is cubic.
inline constexpr std::ptrdiff_t kLongHistory = 800;

/// Jumps of each sign that a small-jump approximation draws exactly along one path.
inline constexpr double kExactJumps = 128;
/// Particles that share a random stream. Changing it changes what a seed gives.
inline constexpr std::ptrdiff_t kParticleBlock = 1024;

}  // namespace tuning
}  // namespace mkvlevy
