#include "mkvlevy/engines/grid/gauge.hpp"

#include <algorithm>

namespace mkvlevy::grid {
namespace {

/// An infinite density or an atom is never resolved. So on elements below this share of the law's
/// width, errors count as they do for smooth means: by the square of the element's width.
constexpr double kBlur = 1e-4;
/// In a haze they count by the next power, below this share of the width or of their distance.
constexpr double kHaze = 0.25;
constexpr double kHazePower = 7;
/// Unknowns are not trusted to go on falling faster than this.
constexpr double kFastestFall = 0.15;
/// A tail's weight is one up to this many widths, and at most the next number: the noise may make
/// tails so heavy that the power has no mean.
constexpr double kBulkWidths = 2;
constexpr double kMostTailWeight = 1e4;
/// Tails count for x^2 and for x where moments exist below these orders.
constexpr double kSquareIndex = 3;
constexpr double kLinearIndex = 1.8;

}  // namespace

double truncation(const double* unknowns, Index terms) {
  const auto from_top = [&](Index k) { return std::abs(unknowns[terms - k]); };
  const double fall =
      std::clamp(std::sqrt((from_top(1) + from_top(2)) / (from_top(3) + from_top(4) + kTiny)),
                 kFastestFall, 1.0);
  return fall * (from_top(1) + fall * from_top(2));
}

int tail_power(double tail_index) {
  return tail_index > kSquareIndex ? 2 : tail_index > kLinearIndex ? 1 : 0;
}

double Gauge::finest() const { return kBlur * bulk.width; }

double Gauge::sharp_focus(double width) const {
  const double share = width / finest();
  return std::min(share * share, 1.0);
}

double Gauge::focus(double lo, double hi) const {
  return std::min(
      {sharp_focus(hi - lo),
       hazy ? std::pow((hi - lo) / (kHaze * std::max(bulk.width, distance(lo))), kHazePower) : 1});
}

double Gauge::tail_weight(double lo, double hi) const {
  const double far =
      std::max(distance(lo), distance(hi)) / (kBulkWidths * std::max(bulk.width, 1.0));
  return std::clamp(power == 2 ? far * far : power == 1 ? far : 1, 1.0, kMostTailWeight);
}

double Gauge::tail_reach() const {
  return kBulkWidths * std::max(bulk.width, 1.0) * std::sqrt(kMostTailWeight);
}

// A normal density of deviation d has unknowns of about (width / 4d)^k / sqrt(k!).
double Gauge::unresolved(const double* unknowns, Index terms, double lo, double hi) const {
  const double width = hi - lo;
  double left = 1;
  for (Index k = 1; k <= terms && smoothing > 0; ++k)
    left *= width / (4 * smoothing * std::sqrt(static_cast<double>(k)));
  return truncation(unknowns, terms) * std::min(left, focus(lo, hi));
}

}  // namespace mkvlevy::grid
