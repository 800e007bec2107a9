#include "mkvlevy/law/tails.hpp"

#include <utility>

#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/moments.hpp"

namespace mkvlevy {
namespace {

/// Chernoff's exponents are tried in rounds of this many, or of fewer where a cap is usually best.
constexpr Index kChernoffTrials = 8;
constexpr Index kCappedChernoffTrials = 4;
constexpr int kChernoffRounds = 8;

/// The factor from one exponent to the next: fine near the normal law's best, where a few percent
/// of the rule are at stake, and ever coarser in search of any finite bound.
double chernoff_step(int round, Index trial) {
  constexpr double kFine = 0.78, kCoarse = 0.6, kSearching = 0.1;
  constexpr int kFineTrials = 5, kCoarseRounds = 3;
  return round == 0 && trial < kFineTrials ? kFine : round < kCoarseRounds ? kCoarse : kSearching;
}

}  // namespace

Matrix reach(Laws laws, const Vector& direction, double tolerance, Softness softness) {
  Matrix best = Matrix::Constant(2, count(laws), kInfinity);
  if (laws.back().tail_index() < kInfinity || laws.back().calls_back()) return best;

  double variance = 0;
  for (const Law* law : {&laws.front(), &laws.back()}) {
    variance = std::max(variance, direction.dot(product(spread(*law), direction).col(0)));
  }
  variance += softness.variance;
  if (variance == 0 && softness.rate == kInfinity && laws.back().sources.empty()) {
    return Matrix::Zero(2, count(laws));
  }
  const double log_odds = -std::log(tolerance);
  double top = std::min({softness.rate, std::sqrt(2 * log_odds / variance), 1 / kSmallestScale});
  // Exponents fall from the one that is best for a normal law, since jumps move the best one down.
  // Where the function's own decay caps them, the cap is usually best, and fewer are tried.
  const Index trials = top == softness.rate ? kCappedChernoffTrials : kChernoffTrials;
  for (int round = 0; round < kChernoffRounds; ++round) {
    Vector rates(trials);
    Matrix theta(2 * trials, direction.size());
    for (Index k = 0; k < trials; ++k) {
      rates[k] = std::exchange(top, top * chernoff_step(round, k));
      theta.row(k) = -rates[k] * direction;
      theta.row(trials + k) = rates[k] * direction;
    }
    const Matrix cumulant = log_mgf(laws, theta);
    bool go_lower = false;
    for (Index j = 0; j < best.size(); ++j) {
      bool lowest_is_best = false;
      for (Index k = 0; k < trials; ++k) {
        const double bound =
            (cumulant(j * trials + k) + log_odds) / rates[k] + softness.variance * rates[k] / 2;
        lowest_is_best = std::isfinite(bound) && bound < best(j);
        if (lowest_is_best) best(j) = bound;
      }
      go_lower = go_lower || lowest_is_best || best(j) == kInfinity;
    }
    if (!go_lower) break;
  }
  return best;
}

double least_normal_variance(Laws laws) {
  double least = kInfinity;
  for (const Law& law : laws) least = std::min(least, law.gauss(0, 0));
  return least > 0 ? least : 0;
}

double widest_scale(Laws laws) {
  double size = 0;
  for (const Law& law : laws) {
    size = std::max(size, std::sqrt(spread(law)(0)));
    for (const Source& source : law.sources) {
      size = std::max(size,
                      largest(*source.loadings) * std::sqrt(largest(source.primitive->spread())));
    }
  }
  return size;
}

double squared_normal_radius(Index dim, double tolerance) {
  const double base = -2 * std::log(tolerance);
  return base + static_cast<double>(dim - 2) * std::log(base) + 1;
}

}  // namespace mkvlevy
