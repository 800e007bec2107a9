#include "mkvlevy/numeric/linalg.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <Eigen/QR>
#include <unsupported/Eigen/MatrixFunctions>

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy {
namespace {

/// A pivot this small beside its diagonal entry is what rounding leaves of a zero.
constexpr double kZeroPivot = 16 * kEpsilon;
/// The eighth root of a norm of the eighth power forgets most of a bad scaling.
constexpr int kRateSquarings = 3;
/// Columns that add less than this share of the first differ from the others by rounding alone.
constexpr double kRankFloor = 4 * kEpsilon;

/// A product with this many times more rows than columns is shared out by groups of so many rows.
constexpr Index kTallProduct = 16;

/// Calls task(first, n) on all columns at once, or on strips of them if `work` is worth sharing.
/// The strips are an even number, and about equal.
template <class Task>
void for_strips(Index columns, double work, Task task) {
  constexpr Index kWidestStrip = 64;
  constexpr Index kStripGrain = 4;
  if (work < kWarmParallelWork) {
    task(0, columns);
    return;
  }
  const Index pairs = (columns - 1) / (2 * kWidestStrip) + 1;
  const Index width = ((columns - 1) / (2 * pairs * kStripGrain) + 1) * kStripGrain;
  parallel_for((columns + width - 1) / width, work,
               [&](Index strip) { task(strip * width, std::min(width, columns - strip * width)); });
}

/// Columns that are eliminated together, so that most of the work is a product of matrices.
constexpr Index kPanelColumns = 32;

/// Gaussian elimination with partial pivoting, in place. Returns the swaps of the rows. Eigen 3.4.1
/// has it too, but beyond 16 rows that binds a reference to a null pointer, which is undefined.
Eigen::Transpositions<Eigen::Dynamic> eliminate(Matrix& a) {
  const Index n = a.rows();
  Eigen::Transpositions<Eigen::Dynamic> swaps(n);
  for (Index first = 0; first < n; first += kPanelColumns) {
    const Index end = std::min(first + kPanelColumns, n);
    for (Index j = first; j < end; ++j) {
      Index pivot = 0;
      a.col(j).tail(n - j).cwiseAbs().maxCoeff(&pivot);
      swaps[j] = static_cast<int>(j + pivot);
      if (pivot > 0) a.row(j).swap(a.row(j + pivot));
      if (j + 1 == n || a(j, j) == 0) continue;
      auto below = a.col(j).tail(n - j - 1);
      below /= a(j, j);
      for (Index k = j + 1; k < end; ++k) a.col(k).tail(n - j - 1) -= a(j, k) * below;
    }
    if (end == n) break;
    auto right = a.block(first, end, end - first, n - end);
    a.block(first, first, end - first, end - first)
        .triangularView<Eigen::UnitLower>()
        .solveInPlace(right);
    a.bottomRightCorner(n - end, n - end) -=
        product(a.block(end, first, n - end, end - first), right);
  }
  return swaps;
}

/// Gauss and Jordan's method takes this many columns together. Its panels are slower than products,
/// and most matrices that it gets have a few dozen rows.
constexpr Index kInvertedColumns = 8;

/// Takes Gauss and Jordan's steps for some columns. Any others only have their rows swapped.
void invert_panel(Matrix& a, Index first, Index width, std::vector<Index>& pivots) {
  const Index n = a.rows();
  const simd::Kernels& kernels = simd::kernels();
  for (Index j = first; j < first + width; ++j) {
    pivots[j] = j + kernels.largest(&a(j, j), n - j);
    if (pivots[j] != j) a.row(j).swap(a.row(pivots[j]));
    const double reciprocal = 1 / a(j, j);
    a.col(j) *= -reciprocal;
    a(j, j) = reciprocal;
    for (Index k = first; k < first + width; ++k) {
      if (k != j) kernels.add_multiple(std::exchange(a(j, k), 0), &a(0, j), n, &a(0, k));
    }
  }
}

}  // namespace

ComplexMatrix Split::joined() const {
  ComplexMatrix z(re.rows(), re.cols());
  z.real() = re;
  z.imag() = im;
  return z;
}

double largest(const MatrixView& a) {
  if (a.size() == 0) return 0;
  if (a.outerStride() != a.rows()) return largest(Matrix(a));
  const Eigen::Map<const Vector> flat(a.data(), a.size());
  return std::isnan(flat.sum()) ? kInfinity : flat.cwiseAbs().maxCoeff();
}

double dot(const Eigen::Ref<const Vector>& x, const Eigen::Ref<const Vector>& y) {
  return simd::kernels().dot(x.data(), y.data(), x.size());
}

void add_multiple(double factor, const Eigen::Ref<const Vector>& x, Eigen::Ref<Vector> y) {
  simd::kernels().add_multiple(factor, x.data(), x.size(), y.data());
}

Matrix product(const MatrixView& a, const MatrixView& b) {
  // On a line most products are of this kind, and the kernel's set-up would cost more.
  if (a.size() == 1) return a(0, 0) * b;
  Matrix c(a.rows(), b.cols());
  const auto columns = [&](Index first, Index n) {
    simd::kernels().multiply(a.rows(), a.cols(), n, {a.data(), a.outerStride()},
                             {b.data() + first * b.outerStride(), b.outerStride()},
                             {c.data() + first * c.rows(), c.rows()}, false);
  };
  const double work = kMultiplyCost * static_cast<double>(a.size() * b.cols());
  if (work < kWarmParallelWork ||
      a.rows() < kTallProduct * std::max<Index>(b.cols(), kTallProduct)) {
    for_strips(b.cols(), work, columns);
    return c;
  }
  for_strips((a.rows() - 1) / kTallProduct + 1, work, [&](Index first, Index n) {
    const Index top = first * kTallProduct;
    simd::kernels().multiply(std::min(n * kTallProduct, a.rows() - top), a.cols(), b.cols(),
                             {a.data() + top, a.outerStride()}, {b.data(), b.outerStride()},
                             {c.data() + top, c.rows()}, false);
  });
  return c;
}

Split product(const Split& a, const Split& b) {
  Split c;
  c.re = product(a.re, b.re) - product(a.im, b.im);
  c.im = product(a.re, b.im) + product(a.im, b.re);
  return c;
}

Matrix each_times(const MatrixView& columns, Index dim, const Matrix& right) {
  Matrix result(dim * right.cols(), columns.cols());
  const bool is_diagonal = right.cols() == dim && right.isDiagonal(0);
  const double cost = is_diagonal ? kStreamingCost : kMultiplyCost * static_cast<double>(dim);
  parallel_for(columns.cols(), cost * static_cast<double>(result.size()), [&](Index j) {
    if (is_diagonal) {
      Eigen::Map<Matrix>(&result(0, j), dim, dim) =
          Eigen::Map<const Matrix>(columns.col(j).data(), dim, dim) * right.diagonal().asDiagonal();
      return;
    }
    simd::kernels().multiply(dim, dim, right.cols(), {columns.col(j).data(), dim},
                             {right.data(), dim}, {&result(0, j), dim}, false);
  });
  return result;
}

Matrix congruence(const MatrixView& a, const MatrixView& c) {
  if (a.size() == 1) return c * (a(0, 0) * a(0, 0));
  const Matrix turned = a.transpose();
  // A diagonal one, as most noises are, saves a product.
  if (c.isDiagonal(0)) return product(a, c.diagonal().asDiagonal() * turned);
  return product(a, product(c, turned));
}

Matrix solve_linear(const Matrix& a, const Matrix& b) {
  Matrix factors = a;
  Matrix x = eliminate(factors) * b;
  for_strips(b.cols(), static_cast<double>(a.size() * b.cols()), [&](Index first, Index n) {
    factors.triangularView<Eigen::UnitLower>().solveInPlace(x.middleCols(first, n));
    factors.triangularView<Eigen::Upper>().solveInPlace(x.middleCols(first, n));
  });
  return x;
}

Matrix inverse(const Matrix& a) {
  if (a.size() == 1) return a.cwiseInverse();
  if (a.size() == 4) return Eigen::Matrix2d(a).inverse();
  const Index n = a.rows();
  Matrix x = a;
  std::vector<Index> pivots(n);
  Matrix rows(kInvertedColumns, n);
  for (Index first = 0; first < n; first += kInvertedColumns) {
    const Index width = std::min(kInvertedColumns, n - first);
    invert_panel(x, first, width, pivots);
    rows.topRows(width) = x.middleRows(first, width);
    for (const auto& [from, to] : {std::pair(Index{0}, first), std::pair(first + width, n)}) {
      if (from == to) continue;
      x.block(first, from, width, to - from).setZero();
      simd::kernels().multiply(n, width, to - from, {&x(0, first), n},
                               {&rows(0, from), kInvertedColumns}, {&x(0, from), n}, true);
    }
  }
  for (Index j = n - 1; j >= 0; --j) {
    if (pivots[j] != j) x.col(j).swap(x.col(pivots[j]));
  }
  return x;
}

double determinant(const Matrix& a) {
  if (a.size() == 1) return a(0, 0);
  Matrix factors = a;
  const Eigen::Transpositions<Eigen::Dynamic> swaps = eliminate(factors);
  double product = factors.diagonal().prod();
  for (Index j = 0; j < a.rows(); ++j) product *= swaps[j] == j ? 1 : -1;
  return product;
}

Matrix matrix_exp(const Matrix& a) { return a.exp(); }

Matrix cholesky(const Matrix& a, double floor) {
  const Index n = a.rows();
  Matrix root = Matrix::Zero(n, n);
  Vector row(n);
  for (Index j = 0; j < n; ++j) {
    if (j % 32 == 31) poll();
    row.head(j) = root.row(j).head(j);
    const double pivot = a(j, j) - row.head(j).squaredNorm();
    if (pivot <= kZeroPivot * a(j, j) || pivot <= floor * a(j, j)) {
      root(j, j) = std::sqrt(std::max(floor * a(j, j), 0.0));
      continue;
    }
    root(j, j) = std::sqrt(pivot);
    const Index below = n - j - 1;
    if (below == 0) break;
    simd::kernels().multiply(below, j, 1, {&root(j + 1, 0), n}, {row.data(), j},
                             {&root(j + 1, j), n}, false);
    root.col(j).tail(below) = (a.col(j).tail(below) - root.col(j).tail(below)) / root(j, j);
  }
  return root;
}

double flow_rate(const MatrixView& a) {
  const double size = largest(a);
  if (a.size() == 1 || size == 0 || !std::isfinite(size)) return size;
  Matrix power = a / size;
  for (int squaring = 0; squaring < kRateSquarings; ++squaring) power = product(power, power);
  return size *
         std::pow(power.cwiseAbs().colwise().sum().maxCoeff(), std::ldexp(1, -kRateSquarings));
}

Skeleton skeleton(const Matrix& a, double tolerance) {
  const Eigen::ColPivHouseholderQR<Matrix> qr(a);
  const Matrix& r = qr.matrixQR();
  const double threshold = std::max(tolerance, kRankFloor * std::abs(r(0, 0)));
  Index rank = 0;
  while (rank < r.diagonalSize() && std::abs(r(rank, rank)) > threshold) ++rank;
  const auto& order = qr.colsPermutation().indices();
  return {{order.begin(), order.end()},
          r.topLeftCorner(rank, rank)
              .triangularView<Eigen::Upper>()
              .solve(r.topRightCorner(rank, a.cols() - rank))};
}

std::pair<ComplexVector, ComplexMatrix> eigensystem(const Matrix& a) {
  const Eigen::EigenSolver<Matrix> solver(a);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Vector tridiagonal_eigenvalues(const Vector& diagonal, const Vector& beside) {
  Eigen::SelfAdjointEigenSolver<Matrix> solver;
  return solver.computeFromTridiagonal(diagonal, beside, Eigen::EigenvaluesOnly).eigenvalues();
}

}  // namespace mkvlevy
