#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/sampling.hpp"

namespace mkvlevy {
namespace {

class CompoundPoisson final : public Primitive {
 public:
  explicit CompoundPoisson(Law size)
      : Primitive({.dim = size.dim(),
                   .process = true,
                   .tail_index = size.tail_index(),
                   .callback = size.calls_back(),
                   .cost = size.cost()}),
        size_(std::move(size)) {}

  void transform(const double* u, Index n, simd::Pair out) const override {
    characteristic(size_, u, n, out, -1);
  }

  void log_envelope(const double* u, Index n, double* out) const override {
    exp_minus_one(mkvlevy::log_envelope({&size_, 1}, points(u, n)), out);
  }

  void log_mgf(const double* theta, Index n, double* out) const override {
    const Matrix at = points(theta, n);
    exp_minus_one(mkvlevy::log_mgf({&size_, 1}, at) + product(at, size_.center), out);
  }

  [[nodiscard]] ComplexMatrix series(const Matrix& u, const Vector& direction,
                                     int order) const override {
    ComplexMatrix terms = moment_series(size_, u, direction, order);
    terms.col(0).array() -= 1;
    return terms;
  }

  [[nodiscard]] Vector cumulant_series(const Vector& direction, int order) const override {
    Vector own = mkvlevy::cumulant_series(size_, direction, order);
    own[1] += direction.dot(size_.center);
    Vector moments = series_exp(own.transpose()).row(0).real();
    moments[0] = 0;
    return moments;
  }

  void sample(Random& random, Draw draw, double* out) const override {
    // Sizes are drawn together, in bounded memory.
    constexpr Index kBatch = 4096;
    std::vector<Index> hits;
    const auto add_sizes = [&] {
      const Matrix sizes = mkvlevy::sample(size_, random, count(hits));
      for (Index c = 0; c < traits.dim; ++c) {
        for (Index k = 0; k < count(hits); ++k) out[c * draw.n + hits[k]] += sizes(k, c);
      }
      hits.clear();
    };
    random.events(draw.time, draw.n, [&](Index i) {
      hits.push_back(i);
      if (count(hits) == kBatch) add_sizes();
    });
    add_sizes();
  }

 protected:
  [[nodiscard]] Matrix measure_spread() const override {
    const bool has_mean = traits.tail_index > 1 && !traits.callback;
    const Vector typical = has_mean ? mean(size_) : size_.center;
    return mkvlevy::spread(size_) + product(typical, typical.transpose());
  }

 private:
  [[nodiscard]] Matrix points(const double* u, Index n) const {
    return Eigen::Map<const Matrix>(u, n, traits.dim);
  }

  static void exp_minus_one(Matrix logarithm, double* out) {
    simd::kernels().real_exp(logarithm.data(), logarithm.size());
    for (Index i = 0; i < logarithm.size(); ++i) out[i] = logarithm(i) - 1;
  }

  Law size_;
};

}  // namespace

PrimitivePtr compound_poisson(Law size) {
  return Primitive::make<CompoundPoisson>(std::move(size));
}

}  // namespace mkvlevy
