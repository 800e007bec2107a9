#include "mkvlevy/flow/compress.hpp"

#include "mkvlevy/flow/probes.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/transform.hpp"

namespace mkvlevy {
namespace {

Source keeping(const Source& source, const Vector& weights) {
  const Index width = source.atom_columns();
  const Index kept = (weights.array() > 0).count();
  Matrix loadings(source.loadings->rows(), kept * width);
  Vector positive(kept);
  for (Index atom = 0, k = 0; atom < weights.size(); ++atom) {
    if (!(weights[atom] > 0)) continue;
    loadings.middleCols(k * width, width) = source.loadings->middleCols(atom * width, width);
    positive[k++] = weights[atom];
  }
  return source.with(std::move(loadings), std::move(positive));
}

/// What each atom adds to the things that must be preserved, one atom a column: the exponent at
/// probe frequencies, weighted by what an error there costs, and the low cumulants.
Matrix observations(const Law& noise, const Source& source, Index probes, std::uint64_t seed,
                    double tolerance) {
  const Matrix u = probe_frequencies(noise, probes, seed, tolerance, kInfinity);
  const Vector modulus = log_envelope({&noise, 1}, u).array().min(0.0).exp();
  const Split exponents = atom_exponents(source, u);
  const Primitive::Traits& traits = source.primitive->traits;
  const int order =
      traits.callback ? 0 : static_cast<int>(std::min(std::ceil(traits.tail_index) - 1, 4.0));
  const Index directions = order == 0 ? 0 : noise.dim() == 1 ? 1 : 4;
  Matrix rows(2 * probes + directions * order, source.atoms());
  rows.topRows(probes) = modulus.asDiagonal() * exponents.re;
  rows.middleRows(probes, probes) = modulus.asDiagonal() * exponents.im;
  for (Index k = 0; k < directions; ++k) {
    rows.middleRows(2 * probes + k * order, order) =
        atom_cumulant_series(source, 4 * u.row(k).transpose(), order).bottomRows(order);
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

Source compressed(const Law& noise, const Source& whole, double tolerance) {
  // First drop what the flow has contracted away. This is all that a long history gets.
  const Matrix check = observations(noise, whole, 64, 1, tolerance);
  const Vector effect =
      check.cwiseAbs().colwise().maxCoeff().transpose().cwiseProduct(whole.weights);
  const double negligible =
      std::min(tolerance / static_cast<double>(100 * whole.atoms()), effect.maxCoeff());
  Source source = keeping(whole, (effect.array() >= negligible).select(whole.weights, 0));
  const Index atoms = source.atoms();
  if (atoms > tuning::kLongHistory) return source;

  // A row of ones preserves the total time, which bounds every weight.
  Matrix rows = observations(noise, source, atoms + 16, 2, tolerance);
  rows.conservativeResize(rows.rows() + 1, atoms);
  rows.bottomRows(1).setConstant(1 / source.weights.sum());
  const Vector weights =
      recombined(skeleton(rows, tolerance / source.weights.sum()), source.weights);
  const Matrix fresh = observations(noise, source, atoms + 16, 3, tolerance);
  const double rounding = 32 * kEpsilon * largest(product(fresh.cwiseAbs(), source.weights));
  const bool holds = largest(product(fresh, weights - source.weights)) <= tolerance + rounding;
  return holds && weights.maxCoeff() > 0 ? keeping(source, weights) : source;
}

}  // namespace

void compress_history(State& state, double tolerance) {
  const Index allowed = std::max(tuning::kShortHistory, 2 * state.compressed_atoms);
  Index longest = 0;
  for (const Source& source : state.noise.sources) longest = std::max(longest, source.atoms());
  if (longest <= allowed) return;
  state.compressed_atoms = 0;
  for (Source& source : state.noise.sources) {
    source = compressed(state.noise, source, tolerance);
    state.compressed_atoms = std::max(state.compressed_atoms, source.atoms());
  }
}

}  // namespace mkvlevy
