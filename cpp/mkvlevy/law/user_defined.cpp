#include <stdexcept>

#include "mkvlevy/law/primitive.hpp"

namespace mkvlevy {
namespace {

class UserDefined final : public Primitive {
 public:
  UserDefined(Index dim, bool process, std::function<ComplexVector(const Matrix&)> transform,
              std::function<Vector(const Vector&, int)> cumulants)
      : Primitive({.dim = dim, .process = process, .callback = true}),
        transform_(std::move(transform)),
        cumulants_(std::move(cumulants)) {}

  void transform(const double* u, Index n, simd::Pair out) const override {
    const ComplexVector values = transform_(Eigen::Map<const Matrix>(u, n, traits.dim));
    Eigen::Map<Vector>(out.re, n) = values.real();
    Eigen::Map<Vector>(out.im, n) = values.imag();
  }

  [[nodiscard]] ComplexMatrix series(const Matrix& /*u*/, const Vector& /*direction*/,
                                     int /*order*/) const override {
    throw std::invalid_argument(
        "Damped needs exact derivatives of the characteristic function, which FromCF and "
        "FromExponent do not have; pass the function itself as a callable instead");
  }

  [[nodiscard]] Vector cumulant_series(const Vector& direction, int order) const override {
    return cumulants_(direction, order);
  }

  void sample(Random& /*random*/, Draw /*draw*/, double* /*out*/) const override {
    throw std::invalid_argument(
        traits.process ? "jumps given by FromExponent cannot be sampled; describe them with "
                         "FromMeasure or a built-in family"
                       : "a law given by FromCF cannot be sampled here; use Empirical, a "
                         "scipy.stats distribution or a built-in law");
  }

 private:
  std::function<ComplexVector(const Matrix&)> transform_;
  std::function<Vector(const Vector&, int)> cumulants_;
};

}  // namespace

PrimitivePtr user_defined(Index dim, bool process,
                          std::function<ComplexVector(const Matrix&)> transform,
                          std::function<Vector(const Vector&, int)> cumulant_series) {
  return Primitive::make<UserDefined>(dim, process, std::move(transform),
                                      std::move(cumulant_series));
}

}  // namespace mkvlevy
