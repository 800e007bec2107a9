#include "mkvlevy/numeric/octave_cache.hpp"

#include <map>

#include "mkvlevy/numeric/filon.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy {
namespace {

/// An octave that needs more pieces is asked for too few values to repay its table.
constexpr Index kMostOctavePieces = 64;
/// The last coefficients of a resolved piece, relative to the values: some hundred ulps.
constexpr double kOctaveAccuracy = 2e-14;

}  // namespace
Split OctaveCache::interpolate(int exponent) const {
  const double top = std::ldexp(1, exponent);
  const Matrix analysis = gauss_grid(kPanelTerms).analysis.transpose();
  for (Index pieces = 1; pieces <= kMostOctavePieces; pieces *= 4) {
    const Split values =
        direct_(composite_gauss(even_edges(top / 2, top, pieces), kPanelTerms).nodes, top);
    Split table;
    table.re = product(analysis, with_rows(values.re, kPanelTerms));
    table.im = product(analysis, with_rows(values.im, kPanelTerms));
    const double size = largest(values.re) + largest(values.im);
    const double tail = largest(table.re.bottomRows(2)) + largest(table.im.bottomRows(2));
    if (tail <= kOctaveAccuracy * size + rounding_) return table;
  }
  return {};
}

const Split& OctaveCache::octave(int exponent) const {
  const std::size_t place = exponent + kReach;
  if (!built_[place].load(std::memory_order_acquire)) {
    const std::scoped_lock lock(building_);
    if (!built_[place]) octaves_[place] = interpolate(exponent);
    built_[place].store(true, std::memory_order_release);
  }
  return octaves_[place];
}

void OctaveCache::evaluate(const double* u, Index n, simd::Pair out) const {
  const auto write = [&](Index i, Complex value) {
    out.re[i] = value.real();
    out.im[i] = u[i] < 0 ? -value.imag() : value.imag();
  };
  std::map<int, std::vector<Index>> untabulated;
  for (Index i = 0; i < n; ++i) {
    int exponent = 0;
    const double fraction = std::frexp(std::min(kHighest, std::abs(u[i])), &exponent);
    if (fraction == 0 || exponent < -kReach) {
      write(i, at_zero_);
    } else if (const Split& table = octave(exponent); table.re.size() > 0) {
      const double position = (2 * fraction - 1) * static_cast<double>(table.re.cols());
      const double piece = std::floor(position);
      const double x = 2 * (position - piece) - 1;
      const auto column = static_cast<Index>(piece);
      write(i, {legendre_sum(&table.re(0, column), x), legendre_sum(&table.im(0, column), x)});
    } else {
      untabulated[exponent].push_back(i);
    }
  }
  for (const auto& [exponent, rows] : untabulated) {
    Vector at(count(rows));
    for (Index k = 0; k < at.size(); ++k) at[k] = std::min(kHighest, std::abs(u[rows[k]]));
    const Split values = direct_(at, std::ldexp(1, exponent));
    for (Index k = 0; k < at.size(); ++k) write(rows[k], {values.re(k), values.im(k)});
  }
}

}  // namespace mkvlevy
