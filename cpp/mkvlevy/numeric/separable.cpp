#include "mkvlevy/numeric/separable.hpp"

#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy {

Split phases(const Vector& a, const Vector& b) {
  Split z;
  z.im = product(a, Eigen::Map<const Matrix>(b.data(), 1, b.size()));
  z.re = Matrix::Zero(a.size(), b.size());
  simd::kernels().complex_exp({z.re.data(), z.im.data()}, z.re.size(), 0);
  return z;
}

ComplexVector contract_at_points(const std::vector<Split>& axes, const Split& tensor) {
  Split partial;
  if (tensor.im.size() == 0) {
    partial.re = product(axes[0].re, tensor.re);
    partial.im = product(axes[0].im, tensor.re);
  } else {
    partial = product(axes[0], tensor);
  }
  for (Index axis = 1; axis < count(axes); ++axis) {
    const Split& a = axes[axis];
    const Index n = a.re.cols();
    Split next(a.re.rows(), partial.re.cols() / n);
    for (Index j = 0; j < next.re.cols(); ++j) {
      const auto re = partial.re.middleCols(j * n, n).array();
      const auto im = partial.im.middleCols(j * n, n).array();
      next.re.col(j) = (re * a.re.array() - im * a.im.array()).rowwise().sum();
      next.im.col(j) = (re * a.im.array() + im * a.re.array()).rowwise().sum();
    }
    partial = std::move(next);
  }
  return partial.joined();
}

Split map_first_axis(const Split& map, const Split& tensor) {
  const auto re = with_rows(tensor.re, map.re.cols());
  Split result;
  result.re = product(map.re, re);
  result.im = product(map.im, re);
  if (tensor.im.size() > 0) {
    const auto im = with_rows(tensor.im, map.re.cols());
    result.re -= product(map.im, im);
    result.im += product(map.re, im);
  }
  result.re.transposeInPlace();
  result.im.transposeInPlace();
  return result;
}

Matrix tensor_points(const std::vector<Vector>& axes) {
  Index total = 1;
  for (const Vector& axis : axes) total *= axis.size();
  Matrix points(total, count(axes));
  Index run = 1;
  for (Index j = 0; j < count(axes); ++j) {
    for (Index first = 0; first < total; first += run * axes[j].size()) {
      for (Index i = 0; i < axes[j].size(); ++i) {
        points.col(j).segment(first + i * run, run).setConstant(axes[j][i]);
      }
    }
    run *= axes[j].size();
  }
  return points;
}

}  // namespace mkvlevy
