#include "mkvlevy/engines/grid/box/fields.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The pivots are chosen within a sample of the nodes, which doubles until it has this many times
/// their number.
constexpr Index kFirstSample = 96;
constexpr Index kLargestSample = 1536;
constexpr Index kOversampling = 3;
/// The entries that one kernel's factors may have: 160 MiB.
constexpr Index kMostSpannedEntries = 10'000'000;

/// Spread evenly, by the golden ratio.
std::vector<Index> sample_of(Index nodes, Index n) {
  std::vector<Index> chosen(std::min(n, nodes));
  for (Index k = 0; k < count(chosen); ++k) {
    chosen[k] = n >= nodes
                    ? k
                    : static_cast<Index>(std::fmod(static_cast<double>(k) * std::numbers::phi, 1) *
                                         static_cast<double>(nodes));
  }
  return chosen;
}

/// One kernel between pairs of rows.
Vector between(const BoundProgram& kernels, Index which, const Domain& domain,
               const Matrix& targets, const Matrix& sources) {
  const Index d = count(domain);
  Matrix variables(targets.rows(), 2 * d + targets.cols());
  variables << sources.leftCols(d) - targets.leftCols(d), sources.leftCols(d), targets;
  for (Index i = 0; i < d; ++i) {
    const double period = domain[i].period();
    if (period > 0)
      variables.col(i) -= period * (variables.col(i) / period).array().round().matrix();
  }
  poll();
  return kernels.finite_at(variables).col(which);
}

/// Gaussian elimination with complete pivoting, in place, until the rest is small. Returns the
/// rank.
Index eliminate(Matrix& a, std::vector<Index>& rows, std::vector<Index>& columns, Index most,
                double least) {
  for (Index rank = 0;; ++rank) {
    const Index left = a.rows() - rank;
    if (rank == most) return rank;
    Index i = 0;
    Index j = rank;
    for (Index k = rank; k < a.cols(); ++k) {
      const Index own = simd::kernels().largest(&a(rank, k), left);
      if (std::abs(a(rank + own, k)) > std::abs(a(rank + i, j))) std::tie(i, j) = std::pair(own, k);
    }
    if (std::abs(a(rank + i, j)) <= least) return rank;
    a.row(rank).swap(a.row(rank + i));
    a.col(rank).swap(a.col(j));
    std::swap(rows[rank], rows[rank + i]);
    std::swap(columns[rank], columns[j]);
    a.col(rank).tail(left - 1) /= a(rank, rank);
    for (Index k = rank + 1; k < a.cols(); ++k)
      a.col(k).tail(left - 1) -= a(rank, k) * a.col(rank).tail(left - 1);
  }
}

}  // namespace

SpannedFields::SpannedFields(const BoundProgram& kernels, const Domain& domain,
                             const Matrix& columns, double tolerance) {
  const Index nodes = columns.rows();
  for (Index k = 0; k < kernels.program().outputs(); ++k) {
    for (Index n = kFirstSample;; n *= 2) {
      std::vector<Index> targets = sample_of(nodes, n);
      std::vector<Index> sources = targets;
      const Matrix sample = columns(targets, Eigen::all);
      Matrix a(sample.rows(), sample.rows());
      for (Index j = 0; j < a.cols(); ++j)
        a.col(j) = between(kernels, k, domain, sample, sample.row(j).replicate(a.rows(), 1));
      const double size = largest(a) + kTiny;
      const Index most = std::min({n / kOversampling, kMostSpannedEntries / nodes, a.rows() - 1});
      const Index rank = eliminate(a, targets, sources, most, tolerance * size);
      if (rank == n / kOversampling && n < kLargestSample) continue;
      error_ =
          std::max(error_, largest(a.bottomRightCorner(a.rows() - rank, a.rows() - rank)) / size);
      Cross& cross = crosses_.emplace_back(
          Cross{Matrix(nodes, rank), a.topLeftCorner(rank, rank), Matrix(rank, nodes)});
      for (Index r = 0; r < rank; ++r) {
        cross.at_targets.col(r) =
            between(kernels, k, domain, columns, columns.row(sources[r]).replicate(nodes, 1));
        cross.at_sources.row(r) =
            between(kernels, k, domain, columns.row(targets[r]).replicate(nodes, 1), columns);
      }
      break;
    }
  }
}

Matrix SpannedFields::of(const Vector& masses) const {
  Matrix fields(masses.size(), count(crosses_));
  for (Index k = 0; k < fields.cols(); ++k) {
    const auto& [at_targets, core, at_sources] = crosses_[k];
    Vector shares = at_sources * masses;
    for (Index r = 0; r < shares.size(); ++r) shares[r] -= core.row(r).head(r).dot(shares.head(r));
    for (Index r = shares.size() - 1; r >= 0; --r) {
      shares[r] /= core(r, r);
      shares.head(r) -= shares[r] * core.col(r).head(r);
    }
    fields.col(k) = at_targets * shares;
  }
  return fields;
}

}  // namespace mkvlevy::grid::box
