// Real tensors, in which the first axis runs fastest, and linear maps along one of their axes.
#pragma once

#include <functional>

#include "mkvlevy/numeric/linalg.hpp"

namespace mkvlevy {

using Shape = std::vector<Index>;

Index size_of(const Shape& shape);

/// The lines along one axis. Each has `length` entries that lie `inner` apart.
struct Lines {
  Lines(const Shape& shape, Index axis);

  [[nodiscard]] Index count() const { return inner * outer; }
  /// Where a line starts.
  [[nodiscard]] Index start(Index line) const {
    return line % inner + line / inner * inner * length;
  }
  /// Some lines, as columns.
  [[nodiscard]] Matrix gathered(const double* tensor, Index first, Index n) const;
  void add(const MatrixView& columns, Index first, double* tensor) const;

  Index inner = 1, length, outer = 1;
};

/// A matrix, ready to be applied to every line along one axis.
class AxisMap {
 public:
  AxisMap() = default;
  AxisMap(const Matrix& map, Index axis);

  [[nodiscard]] bool empty() const { return map_.size() == 0; }
  [[nodiscard]] Index results() const { return axis_ == 0 ? map_.rows() : map_.cols(); }
  [[nodiscard]] Index axis() const { return axis_; }
  /// The shape is that of `in`.
  void apply(const Shape& shape, const double* in, double* out, bool add) const;

 private:
  /// Some results, and the entries of a line outside which the map is zero for them.
  struct MapStrip {
    Index first_result, results, first_entry, entries;
  };

  Matrix map_;
  /// A map with a narrow band has many of these, and any other has one.
  std::vector<MapStrip> strips_;
  Index axis_ = 0;
};

struct Tensor {
  Shape shape;
  Vector values;

  [[nodiscard]] Tensor mapped(const AxisMap& map) const;
  [[nodiscard]] Tensor mapped(Index axis, const Matrix& map) const { return mapped({map, axis}); }
  /// All lines along an axis, as columns.
  [[nodiscard]] Matrix lines(Index axis) const;
  /// The sums over the other axes.
  [[nodiscard]] Vector marginal(Index axis) const;
  /// For each p, the sum of its entries [i, j, ...] times rows[0](p, i) rows[1](p, j) ...
  [[nodiscard]] Vector contracted(const std::vector<Matrix>& rows) const;
};

/// Entry [i, j, ...] is factors[0][i] factors[1][j] ...
Vector outer_product(const std::vector<Vector>& factors);

/// The sum of those products for each column of the factors, with these weights.
Vector outer_sum(const std::vector<Matrix>& factors, const Vector& weights);

/// Calls use(first, n) for consecutive runs of entries, on any threads. The runs are always the
/// same, and `cost` is the nanoseconds for one entry.
void for_runs(Index size, double cost, const std::function<void(Index, Index)>& use);
/// The length of those runs, which keeps a few of them in the first cache.
inline constexpr Index kRun = 512;

}  // namespace mkvlevy
