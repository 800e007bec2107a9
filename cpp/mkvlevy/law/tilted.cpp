#include "mkvlevy/law/tilted.hpp"

#include <stdexcept>

#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {
namespace {

/// Values that a primitive is asked for at once, so that they stay in the cache.
constexpr Index kTiltedAtOnce = 1 << 12;
/// The octaves searched for a tilted law's scale, on each side of the tilt itself.
constexpr Index kTiltedScaleOctaves = 50;
/// That scale is where the log of the modulus has fallen by this, or by that share of its whole
/// fall.
constexpr double kTiltedFall = -0.25;
constexpr double kTiltedFallShare = 0.3;
/// A smaller fall may be the rounding of a large exponent.
constexpr double kLeastTiltedFall = -1e-4;
/// A law this many scales from its centre oscillates too much, and gets its mean as the centre.
constexpr double kFarFromCenter = 100;
/// The mean is the slope of the phase, at this share of the scale's frequency.
constexpr double kSlopeFrequency = 1e-7;
/// A value off the axis costs about this many on it.
constexpr double kTiltedCost = 4;

/// Calls use(increment, exponents, envelopes) for each copy that the source does not lose.
template <class Use>
void for_tilted_copies(const Source& source, const Matrix& theta, const Matrix& u, Use use) {
  const Index n = u.rows();
  const Index dim = source.primitive->traits.dim;
  std::vector<Index> live;
  for (Index j = 0; j < source.increments() * source.copies; ++j) {
    if (!source.loadings->middleCols(j * dim, dim).isZero(0)) live.push_back(j);
  }
  const Index batch = std::max<Index>(kTiltedAtOnce / n, 1);
  for (Index first = 0; first < count(live); first += batch) {
    poll();
    const Index columns = std::min(batch, count(live) - first);
    Matrix own_theta(n * columns, dim);
    Matrix own_u(n * columns, dim);
    for (Index k = 0; k < columns; ++k) {
      const auto loading = source.loadings->middleCols(live[first + k] * dim, dim);
      own_theta.middleRows(k * n, n) = theta.lazyProduct(loading);
      own_u.middleRows(k * n, n) = u.lazyProduct(loading);
    }
    const Tilted values = source.primitive->tilted(own_theta, own_u);
    for (Index k = 0; k < columns; ++k) {
      use(live[first + k] / source.copies, values.exponent.segment(k * n, n),
          values.envelope.segment(k * n, n));
    }
  }
}

/// The sources of a law on a line, tilted, less a shift.
class Esscher final : public Primitive {
 public:
  Esscher(Law law, double theta)
      : Primitive({.cost = kTiltedCost * law.cost()}), law_(std::move(law)), theta_(theta) {
    at_zero_ = relative(Matrix::Zero(1, 1)).exponent[0].real();
    Vector u(2 * kTiltedScaleOctaves);
    for (Index j = 0; j < u.size(); ++j)
      u[j] = std::ldexp(std::abs(theta), static_cast<int>(j - kTiltedScaleOctaves));
    const Vector fall = relative(u).exponent.real();
    const double noticeable = std::max(kTiltedFall, kTiltedFallShare * fall.minCoeff());
    Index j = 0;
    while (j + 1 < u.size() && fall[j] > noticeable) ++j;
    // A transform that hardly decays shows its width only in its curvature.
    const Vector curvatures =
        (fall.array() < kLeastTiltedFall).select(-fall.array() / u.array().square(), 0);
    const double width = std::max(1 / u[j], std::sqrt(curvatures.maxCoeff()));
    scale_ = noticeable < -kRounding ? width : 0;
    const double small = kSlopeFrequency / width;
    const double mean = relative(Matrix::Constant(1, 1, small)).exponent[0].imag() / small;
    if (std::abs(mean) > kFarFromCenter * width) shift_ = mean;
  }

  [[nodiscard]] double shift() const { return shift_; }

  void transform(const double* u, Index n, simd::Pair out) const override {
    const Eigen::Map<const Vector> at(u, n);
    const ComplexVector exponent = relative(at).exponent;
    Eigen::Map<Vector>(out.re, n) = exponent.real().cwiseMax(std::log(kTiny));
    Eigen::Map<Vector>(out.im, n) = exponent.imag() - shift_ * at;
    simd::kernels().complex_exp(out, n, 0);
  }

  void log_envelope(const double* u, Index n, double* out) const override {
    Eigen::Map<Vector>(out, n) =
        relative(Eigen::Map<const Vector>(u, n)).envelope.cwiseMax(std::log(kTiny));
  }

  [[nodiscard]] ComplexMatrix series(const Matrix& /*u*/, const Vector& /*direction*/,
                                     int /*order*/) const override {
    throw std::logic_error("a tilted law is only inverted");
  }
  void sample(Random& /*random*/, Draw /*draw*/, double* /*out*/) const override {
    throw std::logic_error("a tilted law is only inverted");
  }

 protected:
  [[nodiscard]] Matrix measure_spread() const override {
    return Matrix::Constant(1, 1, scale_ * scale_);
  }

 private:
  [[nodiscard]] Tilted relative(const Matrix& u) const {
    Tilted values = mkvlevy::tilted(law_, Matrix::Constant(u.rows(), 1, theta_), u);
    values.exponent.array() -= at_zero_;
    values.envelope.array() -= at_zero_;
    return values;
  }

  Law law_;
  double theta_, at_zero_ = 0, scale_ = 0, shift_ = 0;
};

}  // namespace

Tilted tilted(const Law& law, const Matrix& theta, const Matrix& u) {
  const Matrix pull = product(theta, law.gauss);
  Tilted sum{
      ComplexVector(u.rows()),
      (pull.cwiseProduct(theta) - product(u, law.gauss).cwiseProduct(u)).rowwise().sum() / 2};
  sum.exponent.real() = sum.envelope;
  sum.exponent.imag() = pull.cwiseProduct(u).rowwise().sum();
  for (const Source& source : law.sources) {
    for_tilted_copies(source, theta, u, [&](Index increment, const auto& own, const auto& bound) {
      sum.exponent += source.weights[increment] * own;
      sum.envelope += source.weights[increment] * bound;
    });
  }
  return sum;
}

ComplexMatrix tilted_increments(const Source& source, const Matrix& theta, const Matrix& u) {
  ComplexMatrix all = ComplexMatrix::Zero(u.rows(), source.increments());
  for_tilted_copies(source, theta, u, [&](Index increment, const auto& own, const auto& /*bound*/) {
    all.col(increment) += own;
  });
  return all;
}

Tilted averaged(const std::vector<Tilted>& parts, const Vector& weights) {
  Vector top = parts.front().envelope;
  for (const Tilted& part : parts) top = top.cwiseMax(part.envelope);
  Tilted sum{ComplexVector::Zero(top.size()), Vector::Zero(top.size())};
  for (Index c = 0; c < weights.size(); ++c) {
    for (Index i = 0; i < top.size(); ++i) {
      sum.exponent[i] += weights[c] * std::exp(parts[c].exponent[i] - top[i]);
      sum.envelope[i] += weights[c] * std::exp(parts[c].envelope[i] - top[i]);
    }
  }
  return {sum.exponent.array().log() + top.array(), sum.envelope.array().log() + top.array()};
}

Law esscher(const Law& law, double theta) {
  const PrimitivePtr sources =
      Primitive::make<Esscher>(Law{Vector::Zero(1), Matrix::Zero(1, 1), law.sources}, theta);
  Law result = Law::of(sources);
  result.center[0] = theta * law.gauss(0) + static_cast<const Esscher&>(*sources).shift();
  result.gauss = law.gauss;
  return result;
}

}  // namespace mkvlevy
