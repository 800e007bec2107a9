#include "mkvlevy/law/primitive.hpp"

#include <stdexcept>

namespace mkvlevy {
namespace {

/// The octaves searched for a primitive's scale: from 1e-18 to 1e12.
constexpr int kLowestScaleOctave = -60;
constexpr Index kScaleOctaves = 100;
/// The scale is where the log of the modulus has fallen by this much, as a normal law's has near
/// one over its deviation; or, if it never falls far, by kNoticeableShare of its whole fall.
constexpr double kNoticeableFall = -0.25;
constexpr double kNoticeableShare = 0.3;
/// A smaller fall is rounding, and the primitive a point.
constexpr double kLeastFall = -1e-14;

}  // namespace

void Primitive::log_envelope(const double* u, Index n, double* out) const {
  const Buffer im(n);
  transform(u, n, {out, im.data()});
  if (traits.process) return;
  for (Index i = 0; i < n; ++i) {
    out[i] = std::log(out[i] * out[i] + im.data()[i] * im.data()[i] + kTiny) / 2;
  }
}

void Primitive::log_mgf(const double* theta, Index n, double* out) const {
  const Eigen::Map<const Matrix> points(theta, n, traits.dim);
  for (Index i = 0; i < n; ++i) out[i] = points.row(i).isZero(0) ? 0 : kInfinity;
}

Tilted Primitive::tilted(const Matrix& /*theta*/, const Matrix& /*u*/) const {
  throw std::logic_error("a primitive without a strip was tilted");
}

Outline Primitive::outline(const Vector& direction) const {
  return direction.isZero(0) ? Outline{} : Outline{kWholeLine, {0, 0}};
}

Vector Primitive::cumulant_series(const Vector& direction, int order) const {
  Vector taylor = series(Matrix::Zero(1, traits.dim), direction, order).row(0).real();
  if (traits.process) return taylor;
  Vector logarithm = Vector::Zero(order + 1);
  for (int k = 1; k <= order; ++k) {
    logarithm[k] = taylor[k];
    for (int j = 1; j < k; ++j) logarithm[k] -= logarithm[j] * taylor[k - j] * j / k;
  }
  return logarithm;
}

Matrix Primitive::covariance() const {
  const Index d = traits.dim;
  Matrix cov(d, d);
  for (Index i = 0; i < d; ++i) {
    cov(i, i) = 2 * cumulant_series(Vector::Unit(d, i), 2)[2];
    for (Index j = 0; j < i; ++j) {
      // Polarisation, with both coordinates at unit variance so that neither is lost in rounding.
      const double a = std::sqrt(cov(i, i));
      const double b = std::sqrt(cov(j, j));
      const bool constant = !(a * b > 0);
      const Vector both = Vector::Unit(d, i) / a + Vector::Unit(d, j) / b;
      cov(i, j) = cov(j, i) = constant ? 0 : a * b * (cumulant_series(both, 2)[2] - 1);
    }
  }
  return cov;
}

Matrix Primitive::measure_spread() const {
  if (traits.tail_index > 2 && !traits.callback) return covariance();
  // Along each axis, the first frequency at which the transform has fallen noticeably.

  Matrix spread = Matrix::Zero(traits.dim, traits.dim);
  for (Index axis = 0; axis < traits.dim; ++axis) {
    Matrix u = Matrix::Zero(kScaleOctaves, traits.dim);
    for (Index j = 0; j < kScaleOctaves; ++j)
      u(j, axis) = std::ldexp(1, static_cast<int>(j) + kLowestScaleOctave);
    Vector fall(kScaleOctaves);
    log_envelope(u.data(), kScaleOctaves, fall.data());
    const double noticeable = std::max(kNoticeableFall, kNoticeableShare * fall.minCoeff());
    for (Index j = 0; j < kScaleOctaves && noticeable < kLeastFall; ++j) {
      if (fall[j] > noticeable) continue;
      spread(axis, axis) = 1 / (u(j, axis) * u(j, axis));
      break;
    }
  }
  return spread;
}

}  // namespace mkvlevy
