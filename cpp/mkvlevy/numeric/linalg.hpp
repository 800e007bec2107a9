// Dense types, and the few factorisations that the library uses.
#pragma once

#include <Eigen/Core>
#include <complex>
#include <memory>
#include <utility>
#include <vector>

#include "mkvlevy/numeric/constants.hpp"

static_assert(EIGEN_VERSION_AT_LEAST(3, 4, 0), "mkvlevy needs Eigen 3.4 or later");

namespace mkvlevy {

using Index = Eigen::Index;
using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using ComplexMatrix = Eigen::MatrixXcd;
using ComplexVector = Eigen::VectorXcd;
using Complex = std::complex<double>;
using MatrixView = Eigen::Ref<const Matrix>;

/// Nanoseconds for one multiply-add of `product`, roughly.
inline constexpr double kMultiplyCost = 0.1;
/// Nanoseconds for an entry of a matrix that is used once.
inline constexpr double kStreamingCost = 0.5;

/// A complex matrix as its two parts, the layout that the kernels work on.
struct Split {
  Matrix re, im;

  Split() = default;
  Split(Index rows, Index columns) : re(rows, columns), im(rows, columns) {}
  explicit Split(const ComplexMatrix& z) : re(z.real()), im(z.imag()) {}
  [[nodiscard]] ComplexMatrix joined() const;
};

/// Uninitialised scratch space that starts on a cache line.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size) : storage_(new double[static_cast<std::size_t>(size) + 8]) {}
  [[nodiscard]] double* data() const {
    return storage_.get() + (64 - reinterpret_cast<std::uintptr_t>(storage_.get()) % 64) / 8;
  }

 private:
  std::unique_ptr<double[]> storage_;
};

/// For a static table. It is never destroyed, as a detached thread may still read it during exit.
template <class Value>
#if __has_cpp_attribute(gnu::no_dangling)
[[gnu::no_dangling]]
#endif
Value& immortal(Value value) {
  return *new Value(std::move(value));
}

template <class Container>
Index count(const Container& items) {
  return static_cast<Index>(items.size());
}

/// The same numbers with another number of rows.
inline Eigen::Map<const Matrix> with_rows(const Matrix& a, Index rows) {
  return {a.data(), rows, a.size() / rows};
}

/// Column j as a square matrix.
inline Eigen::Map<const Matrix> square(const Matrix& columns, Index j, Index dim) {
  return {columns.col(j).data(), dim, dim};
}

inline Vector to_vector(const std::vector<double>& values) {
  return Eigen::Map<const Vector>(values.data(), count(values));
}

/// The largest absolute entry, 0 for an empty matrix, and infinite if an entry is NaN.
double largest(const MatrixView& a);

/// x . y, and y += factor x, on the widest instruction set.
double dot(const Eigen::Ref<const Vector>& x, const Eigen::Ref<const Vector>& y);
void add_multiple(double factor, const Eigen::Ref<const Vector>& x, Eigen::Ref<Vector> y);

/// a b, on the widest instruction set.
Matrix product(const MatrixView& a, const MatrixView& b);
Split product(const Split& a, const Split& b);
/// Each column is a flattened square matrix of this dimension, and is multiplied on the right.
Matrix each_times(const MatrixView& columns, Index dim, const Matrix& right);
/// a c a'.
Matrix congruence(const MatrixView& a, const MatrixView& c);

Matrix solve_linear(const Matrix& a, const Matrix& b);
/// By the blocked Gauss-Jordan elimination of Quintana et al. (2001), with partial pivoting.
Matrix inverse(const Matrix& a);
double determinant(const Matrix& a);
Matrix matrix_exp(const Matrix& a);

/// A lower-triangular root of a positive semi-definite matrix. Each pivot is at least `floor` times
/// its diagonal entry, which makes the root invertible unless a diagonal entry vanishes.
Matrix cholesky(const Matrix& a, double floor = 0);

/// An upper estimate of the spectral radius that hardly depends on how coordinates are scaled.
double flow_rate(const MatrixView& a);

/// a.col(order[rank + j]) is close to the sum over i < rank of mixing(i, j) a.col(order[i]).
struct Skeleton {
  std::vector<Index> order;
  Matrix mixing;
};

/// Chooses columns that span the others to within `tolerance`.
Skeleton skeleton(const Matrix& a, double tolerance);

/// The eigenvalues of any square matrix, and its eigenvectors as columns.
std::pair<ComplexVector, ComplexMatrix> eigensystem(const Matrix& a);

/// The eigenvalues of the symmetric tridiagonal matrix with these diagonals, ascending.
Vector tridiagonal_eigenvalues(const Vector& diagonal, const Vector& beside);

}  // namespace mkvlevy
