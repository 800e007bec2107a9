// What the equation needs to know of its own law: means, and fields at the nodes.
#pragma once

#include <deque>

#include "mkvlevy/engines/grid/box/fields.hpp"

namespace mkvlevy::grid::box {

/// Calls use(first, values) for runs of rows, on any threads. The values have a column for each
/// output, and may be overwritten.
void for_values(const BoundProgram& program, const Matrix& columns,
                const std::function<void(Index, Eigen::Map<Matrix>)>& use);

/// Throws NotFinite, naming the formula, if the program is so at a node.
void require_finite(const BoundProgram& program, const Matrix& columns);

class Coupling {
 public:
  Coupling(const Levels& levels, double tolerance);

  /// Without `last_fields` it leaves out those that no mean needs.
  void evaluate(double time, const Still& law, bool last_fields = true);

  // Of the law last evaluated.
  /// The time and the means.
  [[nodiscard]] const Vector& known() const { return known_; }
  /// x and the fields at the nodes.
  [[nodiscard]] const Matrix& columns() const { return columns_; }
  /// At each node, the largest integrand over max(1, its mean); and at least one.
  [[nodiscard]] Vector sizes() const;
  /// Each integrand over max(1, its mean), in a column.
  [[nodiscard]] Matrix integrands() const;
  [[nodiscard]] double field_error(const Still& law) const;

 private:
  struct Work {
    const Level& level;
    BoundProgram integrand;
    /// The first entry of `known_` or column of `columns_` that it fills.
    Index first;
    std::optional<ConvolvedFields> convolved = {};
    std::optional<SpannedFields> spanned = {};
    /// What those were made for.
    Vector known = {}, offset = {};
  };

  void place(const Still& law);
  void take_means(Work& work, const Vector& masses);
  void take_fields(Work& work, const Still& law);
  [[nodiscard]] Tensor weighted(const Work& work, const Still& law) const;

  double tolerance_;
  std::deque<Work> work_;
  Index fields_ = 0;
  BoxPtr box_;
  Matrix places_, columns_;
  Vector known_, offset_;
};

/// The means, with the errors of the nodes' rule for them.
class CheckedMeans {
 public:
  CheckedMeans(const Levels& levels, double tolerance) : other_(levels, tolerance) {}

  /// Along each axis, relative to max(1, the size). `known` is what the law's own nodes give.
  [[nodiscard]] Vector errors(const Vector& known, const Still& law);

 private:
  Coupling other_;
};

}  // namespace mkvlevy::grid::box
