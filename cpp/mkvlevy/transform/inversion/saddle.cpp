#include "mkvlevy/transform/inversion/saddle.hpp"

#include "mkvlevy/law/history/resolve.hpp"
#include "mkvlevy/law/tilted.hpp"

namespace mkvlevy {
namespace {

/// A whole step of the ladder multiplies theta by e, or divides its gap to the edge by e. It ends
/// where the gap would be rounding, or the fourth power of a tilt times a scale would overflow.
constexpr double kLastStepToEdge = 24;
constexpr double kLastStep = 120;
constexpr double kFirstStep = -60;
/// The climb goes on while a step lowers the bound's logarithm by this much.
constexpr double kLeastGain = 1e-3;
/// A rung may give up this much of the logarithm: a hundredth of the relative accuracy.
constexpr double kAllowedLoss = 4;
/// Steps of the coarsest and of the finest ladder.
constexpr double kCoarsestStep = 2;
constexpr double kFinestStep = 0x1p-24;
/// Keeps rungs off the round numbers at which a formula may be zero over zero.
constexpr double kRungOffset = 0.9371;
/// The cumulant only steers the search.
constexpr double kSearchTolerance = 1e-4;

}  // namespace

SaddleSearch::SaddleSearch(Law law, double edge, double scale)
    : law_(std::move(law)),
      edge_(edge),
      first_(kRungOffset * std::copysign(std::min(std::abs(edge), 1 / scale), edge)) {}

const SaddleSearch::Rung& SaddleSearch::rung(double place) {
  if (const auto known = rungs_.find(place); known != rungs_.end()) return known->second;
  const double theta = 1 / (1 / edge_ + std::exp(-place) / first_);
  const bool usable =
      place >= kFirstStep && place <= kLastStep && 1 - theta / edge_ > std::exp(-kLastStepToEdge);
  double cumulant = kInfinity;
  if (usable) {
    const Matrix zero = Matrix::Zero(1, 1);
    const Law ready = resolved(law_, {zero, Vector::Ones(1), kSearchTolerance, theta}).law;
    cumulant = tilted(ready, Matrix::Constant(1, 1, theta), zero).envelope[0];
  }
  return rungs_[place] = {theta, std::isfinite(cumulant) ? cumulant : kInfinity};
}

SaddleSearch::Rung SaddleSearch::for_point(double y) {
  const auto bound = [&](double place) { return rung(place).log_bound(y); };
  double best = 0;
  while (best > kFirstStep && !(bound(best) < bound(best - 1))) --best;
  while (bound(best + 1) < bound(best) - kLeastGain) ++best;
  // The bound is convex in theta, so its least is about as far below as its neighbours are above.
  for (double step = 1; step > kFinestStep;) {
    if (std::max(bound(best - step), bound(best + step)) < bound(best) + kAllowedLoss / 2) break;
    step /= 2;
    const double from = best;
    for (const double place : {from - step, from + step}) {
      if (bound(place) < bound(best)) best = place;
    }
  }
  for (double step = kCoarsestStep;; step /= 2) {
    for (const double place : {step * std::floor(best / step), step * std::ceil(best / step)}) {
      if (!(bound(place) > bound(best) + kAllowedLoss)) return rung(place);
    }
  }
}

}  // namespace mkvlevy
