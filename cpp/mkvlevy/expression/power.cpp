#include "mkvlevy/expression/function.hpp"
#include "mkvlevy/law/moments.hpp"

namespace mkvlevy {
namespace {

/// A user's transform gives its cumulants by numerical differentiation: the error that it starts
/// from, and what each order multiplies it by.
constexpr double kDifferentiationError = 1e-13;
constexpr double kDifferentiationGrowth = 30;

class Power final : public Function {
 public:
  explicit Power(int k) : Function({.band = Band::up_to(0), .moments = k}), k_(k) {}

  [[nodiscard]] Estimate direct(Laws laws, double /*tolerance*/) const override {
    ComplexMatrix cumulants(count(laws), k_ + 1);
    double size = 0;
    for (Index j = 0; j < count(laws); ++j) {
      require_moments(laws[j], k_, "Power");
      cumulants.row(j) = cumulant_series(laws[j], Vector::Ones(1), k_);
      cumulants(j, 1) += laws[j].center[0];
      size = std::max(size, std::abs(cumulants(j, 1)) + std::sqrt(spread(laws[j])(0)));
    }
    const Matrix values = std::tgamma(k_ + 1) * series_exp(cumulants).col(k_).real().transpose();

    const double error = laws.back().calls_back()
                             ? kDifferentiationError * std::pow(kDifferentiationGrowth, k_)
                             : kRounding;
    return {values, Vector::Constant(1, std::max(std::pow(size, k_), largest(values))), error};
  }

  [[nodiscard]] Matrix at(const Matrix& points) const override {
    Matrix values = points;
    for (int k = 1; k < k_; ++k) values.array() *= points.array();
    return values;
  }

 private:
  int k_;
};

}  // namespace

FunctionPtr power_function(int k) {
  if (k < 1 || k > simd::kMaxOrder) throw std::invalid_argument("k must be between 1 and 16");
  return std::make_shared<Power>(k);
}

}  // namespace mkvlevy
