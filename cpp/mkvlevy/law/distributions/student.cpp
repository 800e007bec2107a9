// A standard normal vector over the root of an independent gamma variable of mean one.
#include <stdexcept>

#include "mkvlevy/law/primitive.hpp"
#include "mkvlevy/numeric/octave_cache.hpp"

namespace mkvlevy {
namespace {

/// The trapezoid rule in the log of the gamma variable: its longest step, its step in deviations
/// where that law is narrow, and the fall of the log density at which it ends. Each gives rounding.
constexpr double kGammaStep = 0.2;
constexpr double kGammaStepDeviations = 0.5;
constexpr double kGammaFall = 42;
/// Nanoseconds for one value from the cache, roughly.
constexpr double kStudentCost = 30;

class Student final : public Primitive {
 public:
  Student(Index dim, double degrees)
      : Primitive({.dim = dim, .tail_index = degrees, .cost = kStudentCost}),
        shape_(degrees / 2),
        cache_([this](const Vector& radii, double /*top*/) { return radial(radii); }, 1, kEpsilon) {
    const double step = std::min(kGammaStep, kGammaStepDeviations / std::sqrt(shape_));
    const auto fall = [&](double s) { return shape_ * (std::expm1(s) - s); };
    std::vector<double> logs;
    for (int k = 0; fall(k * step) < kGammaFall; ++k) logs.push_back(k * step);
    for (int k = -1; fall(k * step) < kGammaFall; --k) logs.push_back(k * step);
    weights_ = (-to_vector(logs).unaryExpr(fall)).array().exp();
    weights_ /= weights_.sum();
    variances_ = (-to_vector(logs)).array().exp();
  }

  void transform(const double* u, Index n, simd::Pair out) const override {
    const Vector radii = Eigen::Map<const Matrix>(u, n, traits.dim).rowwise().norm();
    cache_.evaluate(radii.data(), n, out);
  }

  [[nodiscard]] ComplexMatrix series(const Matrix& u, const Vector& direction,
                                     int order) const override {
    if (!u.isZero(0)) {
      throw std::invalid_argument(
          "Damped needs derivatives of the characteristic function, which multivariate_t does not "
          "give; pass the function itself as a callable instead");
    }
    ComplexMatrix terms = ComplexMatrix::Zero(u.rows(), order + 1);
    double term = 1;
    for (int k = 0; k <= order; k += 2) {
      terms.col(k).setConstant(term);
      term *= direction.squaredNorm() * shape_ / ((k + 2) * (shape_ - 1 - k / 2.0));
    }
    return terms;
  }

  void sample(Random& random, Draw draw, double* out) const override {
    for (Index i = 0; i < draw.n; ++i) {
      const double deviation = std::sqrt(shape_ / random.gamma(shape_));
      for (Index c = 0; c < traits.dim; ++c) out[c * draw.n + i] += deviation * random.normal();
    }
  }

 private:
  [[nodiscard]] Split radial(const Vector& radii) const {
    Matrix terms = product(-radii.cwiseAbs2() / 2, variances_.transpose());
    terms = terms.cwiseMax(std::log(kTiny));
    simd::kernels().real_exp(terms.data(), terms.size());
    return Split(ComplexMatrix(product(terms, weights_)));
  }

  double shape_;
  Vector weights_, variances_;
  OctaveCache cache_;
};

}  // namespace

PrimitivePtr student(Index dim, double degrees) { return Primitive::make<Student>(dim, degrees); }

}  // namespace mkvlevy
