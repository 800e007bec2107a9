#include "mkvlevy/law/gridded_sum.hpp"

#include "mkvlevy/base/context.hpp"
#include "mkvlevy/base/polynomial.hpp"
#include "mkvlevy/base/separable.hpp"
#include "mkvlevy/simd/kernels.hpp"

namespace mkvlevy {
namespace {

// With the grid twice as fine as the bandwidth needs, 16 points a side give about 1e-14.
constexpr Index kStencil = 16;
constexpr double kHalfStencil = 8;
constexpr double kSharpness = 2.3 * kStencil;

Matrix spreading_kernel(const Matrix& s) {
  Matrix values = kSharpness * ((1 - s.array().square()).max(0.0).sqrt() - 1);
  simd::kernels().real_exp(values.data(), values.size());
  return values;
}

}  // namespace

double GriddedSum::side(double bandwidth) { return std::ceil(4 * bandwidth / kPi) + kStencil + 1; }

GriddedSum::GriddedSum(const Matrix& points, const Vector& weights, double bandwidth)
    : spacing_(kPi / (2 * bandwidth)) {
  using Stencil = Eigen::Matrix<double, kStencil, 1>;
  const Index dim = points.cols();
  const auto n = static_cast<Index>(side(bandwidth));
  axis_ =
      (Vector::LinSpaced(n, 0, static_cast<double>(n - 1)).array() - kHalfStencil) * spacing_ - 1;
  grid_.re = Matrix::Zero(n, (dim > 1 ? n : 1) * (dim > 2 ? n : 1));
  Matrix offsets(kStencil, dim);
  for (Index j = 0; j < points.rows(); ++j) {
    if (j % 1024 == 0) poll();
    Index corner = 0;
    for (Index c = dim - 1; c >= 0; --c) {
      const double position = (points(j, c) + 1) / spacing_;
      const double first = std::floor(position) + 1;
      corner = corner * n + static_cast<Index>(first);
      offsets.col(c) =
          (Stencil::LinSpaced(0, kStencil - 1).array() + (first - position)) / kHalfStencil - 1;
    }
    const Matrix kernel = spreading_kernel(offsets);
    const Stencil along = weights[j] * kernel.col(0);
    for (Index b = 0; b < (dim > 2 ? kStencil : 1); ++b) {
      for (Index a = 0; a < (dim > 1 ? kStencil : 1); ++a) {
        const double across = (dim > 1 ? kernel(a, 1) : 1) * (dim > 2 ? kernel(b, 2) : 1);
        Eigen::Map<Stencil>(grid_.re.data() + corner + n * (a + n * b)) += across * along;
      }
    }
  }
}

ComplexVector GriddedSum::operator()(const Matrix& v) const {
  const Grid& rule = gauss_grid(24);
  const Vector weights = kStencil * rule.weights.cwiseProduct(spreading_kernel(rule.nodes));
  Vector divisor = Vector::Ones(v.rows());
  std::vector<Split> axes;
  for (Index c = 0; c < v.cols(); ++c) {
    axes.push_back(phases(v.col(c), axis_));
    const Split waves = phases(v.col(c), kHalfStencil * spacing_ * rule.nodes);
    divisor = divisor.cwiseProduct(product(waves.re, weights));
  }
  return contract_at_points(axes, grid_).cwiseQuotient(divisor);
}

}  // namespace mkvlevy
