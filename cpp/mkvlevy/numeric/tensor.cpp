#include "mkvlevy/numeric/tensor.hpp"

#include <numeric>

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy {
namespace {

/// The lines of one task. Those that lie far apart are copied together first, since a stride that
/// is a power of two defeats the cache.
constexpr Index kMappedLines = 64;
constexpr Index kLargestDirectStride = 96;
/// A banded map is applied for this many results at a time, which fill the widest tile.
constexpr Index kStripResults = 16;
/// The runs of one task.
constexpr Index kRunsAtOnce = 4;

Index chunks_of(Index size, Index chunk) { return (size + chunk - 1) / chunk; }

}  // namespace

Index size_of(const Shape& shape) {
  return std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies());
}

Lines::Lines(const Shape& shape, Index axis) : length(shape[axis]) {
  for (Index i = 0; i < mkvlevy::count(shape); ++i) {
    if (i != axis) (i < axis ? inner : outer) *= shape[i];
  }
}

Matrix Lines::gathered(const double* tensor, Index first, Index n) const {
  Matrix columns(length, n);
  for (Index j = 0; j < n; ++j) {
    const double* line = tensor + start(first + j);
    for (Index i = 0; i < length; ++i) columns(i, j) = line[i * inner];
  }
  return columns;
}

void Lines::add(const MatrixView& columns, Index first, double* tensor) const {
  for (Index j = 0; j < columns.cols(); ++j) {
    double* line = tensor + start(first + j);
    for (Index i = 0; i < length; ++i) line[i * inner] += columns(i, j);
  }
}

AxisMap::AxisMap(const Matrix& map, Index axis)
    : map_(axis == 0 ? map : map.transpose()), axis_(axis) {
  const Index n = map.cols();
  // A map whose corner is not zero has no band.
  for (Index first = 0; n > 2 * kStripResults && first < map.rows() && map(0, n - 1) == 0;
       first += kStripResults) {
    const auto rows = map.middleRows(first, std::min(kStripResults, map.rows() - first));
    Index lo = 0, hi = n;
    while (lo + 1 < hi && rows.col(lo).isZero(0)) ++lo;
    while (lo + 1 < hi && rows.col(hi - 1).isZero(0)) --hi;
    strips_.push_back({first, rows.rows(), lo, hi - lo});
  }
  if (strips_.empty()) strips_.push_back({0, map.rows(), 0, n});
}

void AxisMap::apply(const Shape& shape, const double* in, double* out, bool add) const {
  const Lines lines(shape, axis_);
  const Index n = lines.length;
  const Index inner = lines.inner;
  const Index m = results();
  const auto multiply = simd::kernels().multiply;
  const double work = kMultiplyCost * static_cast<double>(lines.count() * map_.size());
  if (axis_ == 0) {
    parallel_for(chunks_of(lines.outer, kMappedLines), work, [&](Index task) {
      const Index first = task * kMappedLines;
      for (const auto& [to, results, from, entries] : strips_) {
        multiply(results, entries, std::min(kMappedLines, lines.outer - first),
                 {map_.data() + to + from * m, m}, {in + first * n + from, n},
                 {out + first * m + to, m}, add);
      }
    });
    return;
  }
  const bool direct = inner <= kLargestDirectStride;
  const Index chunks = direct ? 1 : chunks_of(inner, kMappedLines);
  parallel_for(lines.outer * chunks, work, [&](Index task) {
    const Index first = task % chunks * kMappedLines;
    const Index rows = direct ? inner : std::min(kMappedLines, inner - first);
    simd::ConstBlock from{in + task / chunks * inner * n + first, inner};
    const Buffer packed = direct ? Buffer() : Buffer(rows * n);
    for (Index j = 0; j < n && !direct; ++j)
      std::copy_n(from.data + j * inner, rows, packed.data() + j * rows);
    if (!direct) from = {packed.data(), rows};
    for (const auto& [to, results, entry, entries] : strips_) {
      multiply(rows, entries, results, {from.data + entry * from.stride, from.stride},
               {map_.data() + entry + to * n, n},
               {out + (task / chunks * m + to) * inner + first, inner}, add);
    }
  });
}

Tensor Tensor::mapped(const AxisMap& map) const {
  Tensor result{shape, {}};
  result.shape[map.axis()] = map.results();
  result.values.resize(size_of(result.shape));
  map.apply(shape, values.data(), result.values.data(), false);
  return result;
}

Matrix Tensor::lines(Index axis) const {
  const Lines all(shape, axis);
  return all.gathered(values.data(), 0, all.count());
}

Vector Tensor::marginal(Index axis) const {
  const Lines all(shape, axis);
  Vector sums = Vector::Zero(all.length);
  for (Index slab = 0; slab < all.outer; ++slab) {
    const Eigen::Map<const Matrix> own(&values[slab * all.inner * all.length], all.inner,
                                       all.length);
    if (all.inner == 1) {
      sums += own.row(0);
    } else {
      sums += own.colwise().sum();
    }
  }
  return sums;
}

Vector Tensor::contracted(const std::vector<Matrix>& rows) const {
  Matrix sums =
      product(rows[0], Eigen::Map<const Matrix>(values.data(), shape[0], values.size() / shape[0]));
  for (Index axis = 1; axis < count(shape); ++axis) {
    Matrix next = Matrix::Zero(sums.rows(), sums.cols() / shape[axis]);
    for (Index j = 0; j < sums.cols(); ++j)
      next.col(j / shape[axis]) += sums.col(j).cwiseProduct(rows[axis].col(j % shape[axis]));
    sums = std::move(next);
  }
  return sums;
}

Vector outer_product(const std::vector<Vector>& factors) {
  Vector all = Vector::Ones(1);
  for (const Vector& factor : factors) {
    Vector next(all.size() * factor.size());
    for (Index j = 0; j < factor.size(); ++j)
      next.segment(j * all.size(), all.size()) = factor[j] * all;
    all = std::move(next);
  }
  return all;
}

Vector outer_sum(const std::vector<Matrix>& factors, const Vector& weights) {
  Matrix others = weights.transpose();
  for (Index i = 0; i + 1 < count(factors); ++i) {
    Matrix next(others.rows() * factors[i].rows(), others.cols());
    for (Index j = 0; j < next.cols(); ++j)
      next.col(j) = outer_product({others.col(j), factors[i].col(j)});
    others = std::move(next);
  }
  const Matrix sums = product(others, factors.back().transpose());
  return with_rows(sums, sums.size());
}

void for_runs(Index size, double cost, const std::function<void(Index, Index)>& use) {
  constexpr Index kTask = kRun * kRunsAtOnce;
  parallel_for(chunks_of(size, kTask), cost * static_cast<double>(size), [&](Index task) {
    for (Index first = task * kTask; first < std::min(size, (task + 1) * kTask); first += kRun)
      use(first, std::min(kRun, size - first));
  });
}

}  // namespace mkvlevy
