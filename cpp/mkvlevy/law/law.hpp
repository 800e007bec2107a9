// One representation for every law here, closed under linear maps and independent sums:
//   X = center + N(0, gauss) + the sum over sources of (loadings) (independent copies).
// An initial law, the jumps over unit time and the law of X_t all have this form.
#pragma once

#include <span>

#include "mkvlevy/law/primitive.hpp"

namespace mkvlevy {

/// Independent copies of a primitive, in increments of `copies` each. An increment of a process
/// runs for the time in `weights`; a distribution has one increment of weight one.
struct Source {
  PrimitivePtr primitive;
  Index copies = 1;
  /// Columns run over the primitive's coordinates, then copies, then increments. Laws that hold the
  /// same pointer share the work of evaluating it.
  std::shared_ptr<const Matrix> loadings;
  Vector weights;
  /// If not null, the increments are Gauss's nodes on consecutive spans of time, with this many in
  /// each. Loadings are polynomials there, so `resolved` can make any quadrature of them.
  std::shared_ptr<const std::vector<Index>> spans = {};

  [[nodiscard]] Index increments() const { return weights.size(); }
  [[nodiscard]] Index increment_columns() const { return copies * primitive->traits.dim; }
  [[nodiscard]] auto loading(Index increment, Index copy) const {
    const Index dim = primitive->traits.dim;
    return loadings->middleCols((increment * copies + copy) * dim, dim);
  }
  /// The same primitive with other increments, which are not in spans.
  [[nodiscard]] Source with(Matrix new_loadings, Vector new_weights) const;
};

struct Law {
  Vector center;
  Matrix gauss;
  std::vector<Source> sources;

  static Law zero(Index dim);
  static Law normal(Vector mean, Matrix cov);
  /// The primitive's own law; for a process, at the given time.
  static Law of(PrimitivePtr primitive, double time = 1);

  [[nodiscard]] Index dim() const { return center.size(); }
  [[nodiscard]] bool is_point() const { return sources.empty() && gauss.isZero(0); }
  [[nodiscard]] bool calls_back() const;
  [[nodiscard]] bool has_spans() const;
  /// The error that its primitives bring to the characteristic function.
  [[nodiscard]] double error() const;
  /// Moments exist below this order.
  [[nodiscard]] double tail_index() const;
  /// Nanoseconds for one value of the characteristic function, roughly.
  [[nodiscard]] double cost() const;
  /// The law of map X.
  [[nodiscard]] Law mapped(const MatrixView& map) const;
  /// Becomes the law of the sum with an independent variable.
  void add(const Law& other);
};

/// Laws of one dimension that are evaluated together: those at the nodes of a time window.
using Laws = std::span<const Law>;

/// The laws of map X, still sharing what they shared.
std::vector<Law> mapped(Laws laws, const MatrixView& map);

/// The laws of some consecutive coordinates, without the sources that do not reach them.
std::vector<Law> coordinates(Laws laws, Index first, Index dim);

/// For a self-similar process on a line: the same, with one increment of each sign.
Source merged_by_sign(const Source& source);

/// The centres, one a column.
Matrix centers(Laws laws);

/// The first, the middle and the last.
std::vector<Law> representatives(Laws laws);

/// Independent blocks of coordinates, in order.
Law independent(Laws blocks);

/// Compound Poisson jumps at unit rate, not compensated.
PrimitivePtr compound_poisson(Law size);

PrimitivePtr mixture(std::vector<Law> components, Vector weights);

}  // namespace mkvlevy
