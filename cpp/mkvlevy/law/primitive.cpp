#include "mkvlevy/law/primitive.hpp"

namespace mkvlevy {

void Primitive::log_envelope(const double* u, Index n, double* out) const {
  const Buffer im(n);
  transform(u, n, {out, im.data()});
  if (traits.process) return;
  for (Index i = 0; i < n; ++i) {
    out[i] = std::log(out[i] * out[i] + im.data()[i] * im.data()[i] + 1e-300) / 2;
  }
}

void Primitive::log_mgf(const double* theta, Index n, double* out) const {
  const Eigen::Map<const Matrix> points(theta, n, traits.dim);
  for (Index i = 0; i < n; ++i) out[i] = points.row(i).isZero(0) ? 0 : kInfinity;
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
  constexpr Index kOctaves = 100;
  Matrix spread = Matrix::Zero(traits.dim, traits.dim);
  for (Index axis = 0; axis < traits.dim; ++axis) {
    Matrix u = Matrix::Zero(kOctaves, traits.dim);
    for (Index j = 0; j < kOctaves; ++j) u(j, axis) = std::ldexp(1, static_cast<int>(j) - 60);
    Vector fall(kOctaves);
    log_envelope(u.data(), kOctaves, fall.data());
    const double noticeable = std::max(-0.25, 0.3 * fall.minCoeff());
    for (Index j = 0; j < kOctaves && noticeable < -1e-14; ++j) {
      if (fall[j] > noticeable) continue;
      spread(axis, axis) = 1 / (u(j, axis) * u(j, axis));
      break;
    }
  }
  return spread;
}

}  // namespace mkvlevy
