#include "mkvlevy/law/characteristic.hpp"

#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {
namespace {

/// Doubles in one block of mapped frequencies, so that a block and its values stay in L1.
constexpr Index kBlockDoubles = 2048;
/// A block is this large where Python evaluates it, as a call costs microseconds.
constexpr Index kCallbackBlockDoubles = 1 << 18;
/// A block is a multiple of this many frequencies: four of the widest vectors.
constexpr Index kBlockGrain = 32;
/// Columns that a block is sized for even if the law has fewer, as its own values take room too.
constexpr Index kLeastBlockColumns = 8;
/// A primitive that takes more nanoseconds is worth sharing out even if there are few frequencies.
constexpr double kCostlyPrimitive = 1e3;

enum class Quantity : std::uint8_t { transform, log_envelope, log_mgf };

/// Evaluates sources on one block of frequencies, in scratch space that it reuses.
class BlockEvaluator {
 public:
  BlockEvaluator(Quantity quantity, simd::ConstBlock u, Index n, Laws laws)
      : quantity_(quantity), u_(u), n_(n) {
    Index columns = 0;
    Index summed_increments = 0;
    for (const Law& law : laws) {
      for (const Source& source : law.sources) {
        columns = std::max(columns, chunk(source) * source.increment_columns());
        if (source.copies == 1) continue;
        summed_increments = std::max(summed_increments, source.increments());
        if (source.copies > ones_.size()) ones_.setOnes(source.copies);
      }
    }
    size_ = (n * columns + 7) / 8 * 8;
    sums_size_ = (n * summed_increments + 7) / 8 * 8;
    scratch_ = Buffer(3 * size_ + 2 * sums_size_);
  }

  /// Column increment * copies + copy of the result has that copy's values, for some consecutive
  /// increments.
  simd::Pair copies(const Source& source, Index first, Index increments) {
    const Primitive& primitive = *source.primitive;
    const Matrix& loadings = *source.loadings;
    const Index dim = primitive.traits.dim;
    const Index columns = increments * source.copies;
    double* mapped = scratch_.data();
    const simd::Pair out{mapped + size_, mapped + 2 * size_};
    for (Index c = 0; c < dim; ++c) {
      kernels_.multiply(
          n_, loadings.rows(), columns, u_,
          {&loadings(0, first * source.increment_columns() + c), dim * loadings.rows()},
          {mapped + c * n_ * columns, n_}, false);
    }
    switch (quantity_) {
      case Quantity::transform: primitive.transform(mapped, n_ * columns, out); break;
      case Quantity::log_envelope: primitive.log_envelope(mapped, n_ * columns, out.re); break;
      case Quantity::log_mgf: primitive.log_mgf(mapped, n_ * columns, out.re); break;
    }
    return out;
  }

  /// Column `increment` of the result has the sum over that increment's copies.
  simd::Pair increments(const Source& source) {
    if (source.copies == 1) return copies(source, 0, source.increments());
    const simd::Pair sums{scratch_.data() + 3 * size_, scratch_.data() + 3 * size_ + sums_size_};
    for (Index first = 0; first < source.increments(); first += chunk(source)) {
      const Index increments = std::min(chunk(source), source.increments() - first);
      for_parts(copies(source, first, increments), sums, [&](const double* from, double* to) {
        for (Index increment = 0; increment < increments; ++increment) {
          kernels_.multiply(n_, source.copies, 1, {from + increment * source.copies * n_, n_},
                            {ones_.data(), 1}, {to + (first + increment) * n_, n_}, false);
        }
      });
    }
    return sums;
  }

  /// Fills a block of every law's column.
  void run(Laws laws, bool centered, simd::Pair out, Index stride, double offset) {
    const auto column = [&](Index i) {
      return simd::Pair{out.re + i * stride, out.im + i * stride};
    };
    Index sources = 0;
    bool has_factors = false;
    for (Index i = 0; i < count(laws); ++i) {
      const Law& law = laws[i];
      kernels_.gaussian_exponent(u_, n_, law.dim(), centered ? nullptr : law.center.data(),
                                 law.gauss.data(), column(i));
      if (quantity_ == Quantity::log_mgf) Eigen::Map<Vector>(column(i).re, n_) *= -1;
      sources = std::max(sources, count(law.sources));
    }
    for (Index s = 0; s < sources; ++s) {
      for (Index i = 0, run = 1; i < count(laws); i += std::exchange(run, 1)) {
        if (s >= count(laws[i].sources)) continue;
        const Source& source = laws[i].sources[s];
        if (is_factor(source)) {
          has_factors = true;
          continue;
        }
        // Laws that share their loadings take one product.
        while (i + run < count(laws) && s < count(laws[i + run].sources) &&
               laws[i + run].sources[s].loadings == source.loadings)
          ++run;
        Matrix weights(source.increments(), run > 1 ? run : 0);
        for (Index k = 0; k < weights.cols(); ++k) weights.col(k) = laws[i + k].sources[s].weights;
        for_parts(increments(source), column(i), [&](const double* from, double* to) {
          kernels_.multiply(n_, source.increments(), run, {from, n_},
                            {run > 1 ? weights.data() : source.weights.data(), source.increments()},
                            {to, stride}, true);
        });
      }
    }
    if (quantity_ != Quantity::transform) return;
    for (Index i = 0; i < count(laws); ++i) {
      kernels_.complex_exp(column(i), n_, has_factors ? 0 : offset);
      if (has_factors) multiply_factors(laws[i], column(i), offset);
    }
  }

 private:
  /// Increments that are evaluated at once.
  [[nodiscard]] Index chunk(const Source& source) const {
    if (source.copies == 1 || source.primitive->traits.callback) return source.increments();
    return std::clamp<Index>(
        kBlockDoubles / 2 / std::max<Index>(n_ * source.increment_columns(), 1), 1,
        source.increments());
  }

  /// A distribution multiplies the characteristic function; everything else adds to a logarithm.
  [[nodiscard]] bool is_factor(const Source& source) const {
    return quantity_ == Quantity::transform && !source.primitive->traits.process;
  }

  void multiply_factors(const Law& law, simd::Pair out, double offset) {
    for (const Source& source : law.sources) {
      if (!is_factor(source)) continue;
      const simd::Pair factor = copies(source, 0, 1);
      for (Index first = 0; first < source.copies * n_; first += n_) {
        for (Index k = 0; k < n_; ++k) {
          const double re = out.re[k] * factor.re[first + k] - out.im[k] * factor.im[first + k];
          out.im[k] = out.re[k] * factor.im[first + k] + out.im[k] * factor.re[first + k];
          out.re[k] = re;
        }
      }
    }
    for (Index k = 0; k < n_; ++k) out.re[k] += offset;
  }

  template <class Action>
  void for_parts(simd::Pair from, simd::Pair to, Action action) const {
    action(from.re, to.re);
    if (quantity_ == Quantity::transform) action(from.im, to.im);
  }

  const simd::Kernels& kernels_ = simd::kernels();
  Quantity quantity_;
  simd::ConstBlock u_;
  Index n_, size_ = 0, sums_size_ = 0;
  Buffer scratch_;
  Vector ones_;
};

/// Frequencies in a block: whole vectors, in blocks of about equal size.
Index block_size(const Law& law, Index n) {
  Index columns = kLeastBlockColumns;
  for (const Source& source : law.sources) {
    if (source.primitive->traits.cost > kCostlyPrimitive && !law.calls_back())
      return kBlockGrain / 2;
    columns =
        std::max(columns, law.calls_back() ? source.loadings->cols()
                                           : source.increments() * source.primitive->traits.dim);
  }
  const Index budget = law.calls_back() ? kCallbackBlockDoubles : kBlockDoubles;
  const Index fitting = std::max<Index>(budget / columns / kBlockGrain, 1) * kBlockGrain;
  return n < fitting + kBlockGrain / 2 ? std::max<Index>(n, 1) : fitting;
}

/// Calls task(block, first row, rows) for each block of frequencies.
template <class Task>
void for_frequency_blocks(Laws laws, Index n, Task task) {
  const Law& last = laws.back();
  const Index block = block_size(last, n);
  const double work = last.calls_back() ? 0 : last.cost() * static_cast<double>(n * count(laws));
  parallel_for((n + block - 1) / block, work,
               [&](Index b) { task(b, b * block, std::min(block, n - b * block)); });
}

Split evaluate(Quantity quantity, Laws laws, const Matrix& u, bool centered) {
  const Index n = u.rows();
  Split out(n, count(laws));
  for_frequency_blocks(laws, n, [&](Index /*block*/, Index first, Index rows) {
    BlockEvaluator(quantity, {&u(first, 0), n}, rows, laws)
        .run(laws, centered, {&out.re(first, 0), &out.im(first, 0)}, n, 0);
  });
  return out;
}

}  // namespace

Split characteristic(Laws laws, const Matrix& u) {
  return evaluate(Quantity::transform, laws, u, false);
}

void for_characteristic_blocks(Laws laws, const Matrix& u, const std::function<void(Index)>& blocks,
                               const std::function<void(Index, Index, const Split&)>& use) {
  const Index size = block_size(laws.back(), u.rows());
  blocks((u.rows() + size - 1) / size);
  for_frequency_blocks(laws, u.rows(), [&](Index block, Index first, Index rows) {
    Split values(rows, count(laws));
    BlockEvaluator(Quantity::transform, {&u(first, 0), u.rows()}, rows, laws)
        .run(laws, false, {values.re.data(), values.im.data()}, rows, 0);
    use(block, first, values);
  });
}

Split centered_characteristic(Laws laws, const Matrix& u) {
  return evaluate(Quantity::transform, laws, u, true);
}

Split recentered(const Split& values, const Matrix& u, const Matrix& centers) {
  const Matrix phase = product(u, centers);
  Split out(phase.rows(), phase.cols());
  simd::kernels().rotate(values.re.data(), values.im.data(), phase.data(), phase.size(),
                         {out.re.data(), out.im.data()});
  return out;
}

Matrix log_envelope(Laws laws, const Matrix& u) {
  return evaluate(Quantity::log_envelope, laws, u, true).re;
}

Matrix log_mgf(Laws laws, const Matrix& theta) {
  return evaluate(Quantity::log_mgf, laws, theta, true).re;
}

void characteristic(const Law& law, const double* u, Index n, simd::Pair out, double offset) {
  BlockEvaluator(Quantity::transform, {u, n}, n, {&law, 1}).run({&law, 1}, false, out, n, offset);
}

ComplexVector exponent(const Law& law, const Matrix& u) {
  Split sum(u.rows(), 1);
  simd::kernels().gaussian_exponent({u.data(), u.rows()}, u.rows(), law.dim(), law.center.data(),
                                    law.gauss.data(), {sum.re.data(), sum.im.data()});
  for (const Source& source : law.sources) {
    const Split own = increment_exponents(source, u);
    sum.re += product(own.re, source.weights);
    sum.im += product(own.im, source.weights);
  }
  return sum.joined();
}

bool moves_along(const Law& law, Index axis) {
  // The exponent of a lattice vanishes at some frequencies, so this one is no special number.
  constexpr double kSomeFrequency = 0.737;
  return exponent(law, kSomeFrequency * Vector::Unit(law.dim(), axis).transpose())[0] != 0.0;
}

Split increment_exponents(const Source& source, const Matrix& u) {
  const Law alone{{}, {}, {source}};
  BlockEvaluator evaluator(Quantity::transform, {u.data(), u.rows()}, u.rows(), {&alone, 1});
  const simd::Pair values = evaluator.increments(source);
  Split out;
  out.re = Eigen::Map<const Matrix>(values.re, u.rows(), source.increments());
  out.im = Eigen::Map<const Matrix>(values.im, u.rows(), source.increments());
  return out;
}

}  // namespace mkvlevy
