#include "mkvlevy/engines/fourier/flow/compress.hpp"

#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/probes.hpp"

namespace mkvlevy {
namespace {

/// Histories shorter than this cost less to evaluate than to compress.
constexpr Index kShortHistory = 48;
/// Longer histories than this are not recombined: the factorisation is cubic.
constexpr Index kLongHistory = 800;
/// Cumulants up to this order are preserved, along this many directions beyond a line.
constexpr double kKeptCumulants = 4;
constexpr Index kCumulantDirections = 4;
/// The lowest probes have a quarter of a radian across the law; this makes that its whole width.
constexpr double kCumulantScale = 4;
/// Probes that tell whether an increment still matters, and the tolerance's share for those
/// dropped.
constexpr Index kSievingProbes = 64;
constexpr double kSievedShare = 0.01;
/// Probes beyond one for each increment, so that the fit is overdetermined.
constexpr Index kSpareProbes = 16;
/// The rounding of a sum over the history, relative to its terms' sizes.
constexpr double kHistoryRounding = 32 * kEpsilon;

Source keeping(const Source& source, const Vector& weights) {
  const Index width = source.increment_columns();
  const Index kept = (weights.array() > 0).count();
  Matrix loadings(source.loadings->rows(), kept * width);
  Vector positive(kept);
  for (Index increment = 0, k = 0; increment < weights.size(); ++increment) {
    if (!(weights[increment] > 0)) continue;
    loadings.middleCols(k * width, width) = source.loadings->middleCols(increment * width, width);
    positive[k++] = weights[increment];
  }
  return source.with(std::move(loadings), std::move(positive));
}

/// What each increment adds to the things that must be preserved, one increment a column: the
/// exponent at probe frequencies, weighted by what an error there costs, and the low cumulants.
Matrix observations(const Law& accrued, const Source& source, Index probes, std::uint64_t seed,
                    double tolerance) {
  const Matrix u = probe_frequencies(accrued, probes, seed, tolerance, Band::all());
  const Vector modulus = log_envelope({&accrued, 1}, u).array().min(0.0).exp();
  const Split exponents = increment_exponents(source, u);
  const Primitive::Traits& traits = source.primitive->traits;
  const int order =
      traits.callback
          ? 0
          : static_cast<int>(std::min(std::ceil(traits.tail_index) - 1, kKeptCumulants));
  const Index directions = order == 0 ? 0 : accrued.dim() == 1 ? 1 : kCumulantDirections;
  Matrix rows(2 * probes + directions * order, source.increments());
  rows.topRows(probes) = modulus.asDiagonal() * exponents.re;
  rows.middleRows(probes, probes) = modulus.asDiagonal() * exponents.im;
  for (Index k = 0; k < directions; ++k) {
    rows.middleRows(2 * probes + k * order, order) =
        increment_cumulant_series(source, kCumulantScale * u.row(k).transpose(), order)
            .bottomRows(order);
  }
  return rows;
}

/// Caratheodory's reduction: moves the weight of each column outside the skeleton onto it. When a
/// skeleton weight would turn negative, that column leaves instead.
Vector recombined(Skeleton basis, Vector weights) {
  Matrix& mixing = basis.mixing;
  const Index rank = mixing.rows();
  for (Index j = 0; j < mixing.cols(); ++j) {
    const Index extra = basis.order[rank + j];
    double moved = weights[extra];
    Index leaving = -1;
    for (Index i = 0; i < rank; ++i) {
      if (weights[basis.order[i]] + moved * mixing(i, j) >= 0) continue;
      moved = -weights[basis.order[i]] / mixing(i, j);
      leaving = i;
    }
    weights[extra] -= moved;
    for (Index i = 0; i < rank; ++i) {
      weights[basis.order[i]] = std::max(weights[basis.order[i]] + moved * mixing(i, j), 0.0);
    }
    if (leaving < 0) continue;
    weights[basis.order[leaving]] = 0;
    basis.order[leaving] = extra;
    for (Index later = j + 1; later < mixing.cols(); ++later) {
      const double share = mixing(leaving, later) / mixing(leaving, j);
      mixing.col(later) -= share * mixing.col(j);
      mixing(leaving, later) = share;
    }
  }
  return weights;
}

Source compressed(const Law& accrued, const Source& whole, double tolerance) {
  // First drop what the flow has contracted away. This is all that a long history gets.
  const Matrix check = observations(accrued, whole, kSievingProbes, 1, tolerance);
  const Vector effect =
      check.cwiseAbs().colwise().maxCoeff().transpose().cwiseProduct(whole.weights);
  const double negligible = std::min(
      kSievedShare * tolerance / static_cast<double>(whole.increments()), effect.maxCoeff());
  Source source = keeping(whole, (effect.array() >= negligible).select(whole.weights, 0));
  const Index increments = source.increments();
  if (increments > kLongHistory) return source;

  // A row of ones preserves the total time, which bounds every weight.
  Matrix rows = observations(accrued, source, increments + kSpareProbes, 2, tolerance);
  rows.conservativeResize(rows.rows() + 1, increments);
  rows.bottomRows(1).setConstant(1 / source.weights.sum());
  const Vector weights =
      recombined(skeleton(rows, tolerance / source.weights.sum()), source.weights);
  const Matrix fresh = observations(accrued, source, increments + kSpareProbes, 3, tolerance);
  const double rounding = kHistoryRounding * largest(product(fresh.cwiseAbs(), source.weights));
  const bool holds = largest(product(fresh, weights - source.weights)) <= tolerance + rounding;
  return holds && weights.maxCoeff() > 0 ? keeping(source, weights) : source;
}

}  // namespace

void compress_history(State& state, double tolerance) {
  const Index allowed = std::max(kShortHistory, 2 * state.compressed_increments);
  Index longest = 0;
  for (const Source& source : state.accrued.sources)
    longest = std::max(longest, source.increments());
  if (longest <= allowed) return;
  state.compressed_increments = 0;
  for (Source& source : state.accrued.sources) {
    source = compressed(state.accrued, source, tolerance);
    state.compressed_increments = std::max(state.compressed_increments, source.increments());
  }
}

}  // namespace mkvlevy
