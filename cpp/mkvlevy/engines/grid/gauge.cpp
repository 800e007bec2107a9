#include "mkvlevy/engines/grid/gauge.hpp"

#include <algorithm>

namespace mkvlevy::grid {
namespace {

/// Unknowns are not trusted to go on falling faster than this.
constexpr double kFastestFall = 0.15;
/// A tail's weight is one up to this many widths, and at most the next number: the noise may make
/// tails so heavy that the power has no mean.
constexpr double kBulkWidths = 2;
constexpr double kMostTailWeight = 1e4;

}  // namespace

double truncation(const double* unknowns, Index terms) {
  const auto from_top = [&](Index k) { return std::abs(unknowns[terms - k]); };
  const double fall =
      std::clamp(std::sqrt((from_top(1) + from_top(2)) / (from_top(3) + from_top(4) + kTiny)),
                 kFastestFall, 1.0);
  return fall * (from_top(1) + fall * from_top(2));
}

double Gauge::focus(double width) const {
  const double share = width / (blur * bulk.width);
  return std::min(share * share, 1.0);
}

double Gauge::tail_weight(double lo, double hi) const {
  const double far =
      std::max(distance(lo), distance(hi)) / (kBulkWidths * std::max(bulk.width, 1.0));
  return std::clamp(power == 2 ? far * far : power == 1 ? far : 1, 1.0, kMostTailWeight);
}

// A normal density of deviation d has unknowns of about (width / 4d)^k / sqrt(k!).
double Gauge::unresolved(const double* unknowns, Index terms, double width) const {
  double left = 1;
  for (Index k = 1; k <= terms && smoothing > 0; ++k)
    left *= width / (4 * smoothing * std::sqrt(static_cast<double>(k)));
  return truncation(unknowns, terms) * std::min(left, focus(width));
}

}  // namespace mkvlevy::grid
