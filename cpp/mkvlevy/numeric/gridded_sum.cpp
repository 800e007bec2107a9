#include "mkvlevy/numeric/gridded_sum.hpp"

#include <array>

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/polynomial.hpp"
#include "mkvlevy/numeric/separable.hpp"
#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy {
namespace {

// With the grid twice as fine as the bandwidth needs, 16 points a side give about 1e-14.
constexpr Index kStencil = 16;
constexpr double kHalfStencil = 8;
/// The kernel's authors give this exponent for a grid that is twice as fine.
constexpr double kSharpness = 2.3 * kStencil;
/// Gauss nodes that integrate half of the kernel against a wave to rounding.
constexpr Index kKernelNodes = 24;

Matrix spreading_kernel(const Matrix& s) {
  Matrix values = kSharpness * ((1 - s.array().square()).max(0.0).sqrt() - 1);
  simd::kernels().real_exp(values.data(), values.size());
  return values;
}

/// What spreading multiplies a wave by, for each phase from one grid point to the next.
Vector kernel_transform(const Vector& phase_steps) {
  const Grid& rule = gauss_grid(kKernelNodes);
  static const Vector& weights =
      immortal<Vector>(kStencil * rule.weights.cwiseProduct(spreading_kernel(rule.nodes)));
  return product(phases(phase_steps, kHalfStencil * rule.nodes).re, weights);
}

double spacing_for(double bandwidth) { return kPi / (2 * bandwidth); }

double points_over(double reach, double spacing) {
  return std::ceil(2 * reach / spacing) + kStencil + 1;
}

/// A grid that reaches half a stencil beyond [-reach, reach].
Vector axis_over(double reach, double spacing) {
  const double n = points_over(reach, spacing);
  return (Vector::LinSpaced(static_cast<Index>(n), 0, n - 1).array() - kHalfStencil) * spacing -
         reach;
}

/// The grid points around a point: the first one's index, and the kernel's values along each axis.
struct Stencil {
  Index corner = 0;
  Matrix kernel;

  /// `position` is in grid steps, from the start of the range that the grid covers.
  Stencil(const Vector& position, Index side) : kernel(kStencil, position.size()) {
    static const Vector& steps =
        immortal<Vector>(Vector::LinSpaced(kStencil, 1 - kHalfStencil, kHalfStencil));
    for (Index c = position.size() - 1; c >= 0; --c) {
      const double cell = std::floor(position[c]);
      corner = corner * side + static_cast<Index>(cell) + 1;
      kernel.col(c) = (steps.array() + (cell - position[c])) / kHalfStencil;
    }
    kernel = spreading_kernel(kernel);
  }

  [[nodiscard]] Index length(Index axis) const { return axis < kernel.cols() ? kStencil : 1; }
  [[nodiscard]] double at(Index k, Index axis) const {
    return axis < kernel.cols() ? kernel(k, axis) : 1;
  }

  void add_to(Matrix& grid, double weight) const {
    const Index side = grid.rows();
    std::array<double, kStencil> across{};
    for (Index b = 0; b < length(2); ++b) {
      for (Index a = 0; a < length(1); ++a) across[a] = weight * at(a, 1) * at(b, 2);
      simd::kernels().multiply(kStencil, 1, length(1), {kernel.data(), kStencil},
                               {across.data(), 1}, {grid.data() + corner + side * side * b, side},
                               true);
    }
  }

  /// For two or three dimensions.
  [[nodiscard]] double read(const Matrix& grid) const {
    const Index side = grid.rows();
    Eigen::Matrix<double, kStencil, 1> line;
    double sum = 0;
    for (Index b = 0; b < length(2); ++b) {
      simd::kernels().multiply(kStencil, kStencil, 1,
                               {grid.data() + corner + side * side * b, side},
                               {&kernel(0, 1), kStencil}, {line.data(), kStencil}, false);
      sum += at(b, 2) * line.dot(kernel.col(0));
    }
    return sum;
  }
};

}  // namespace

double GriddedSum::side(double bandwidth) { return points_over(1, spacing_for(bandwidth)); }

GriddedSum::GriddedSum(const Matrix& points, const Vector& weights, double bandwidth)
    : bandwidth_(bandwidth), spacing_(spacing_for(bandwidth)), axis_(axis_over(1, spacing_)) {
  const Index dim = points.cols();
  const Index n = axis_.size();
  grid_.re = Matrix::Zero(n, (dim > 1 ? n : 1) * (dim > 2 ? n : 1));
  for (Index j = 0; j < points.rows(); ++j) {
    if (j % 1024 == 0) poll();
    Stencil((points.row(j).array() + 1) / spacing_, n).add_to(grid_.re, weights[j]);
  }
  if (dim == 1) return;

  frequency_step_ = spacing_for(largest(axis_));
  Split waves = phases(axis_over(bandwidth, frequency_step_), axis_);
  const Vector undo = kernel_transform(frequency_step_ * axis_).cwiseInverse();
  waves.re *= undo.asDiagonal();
  waves.im *= undo.asDiagonal();
  for (Index c = 0; c < dim; ++c) grid_ = map_first_axis(waves, grid_);
  for (Matrix* part : {&grid_.re, &grid_.im})
    part->resize(waves.re.rows(), part->size() / waves.re.rows());
}

ComplexVector GriddedSum::operator()(const Matrix& v) const {
  ComplexVector sums(v.rows());
  if (v.cols() == 1) {
    sums = contract_at_points({phases(v, axis_)}, grid_);
  } else {
    for (Index k = 0; k < v.rows(); ++k) {
      const Stencil stencil((v.row(k).array() + bandwidth_) / frequency_step_, grid_.re.rows());
      sums[k] = {stencil.read(grid_.re), stencil.read(grid_.im)};
    }
  }
  for (Index c = 0; c < v.cols(); ++c)
    sums = sums.cwiseQuotient(kernel_transform(spacing_ * v.col(c)));
  return sums;
}

}  // namespace mkvlevy
