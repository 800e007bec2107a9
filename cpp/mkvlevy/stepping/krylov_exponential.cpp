#include "mkvlevy/stepping/krylov_exponential.hpp"

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/gmres.hpp"

namespace mkvlevy {
namespace {

/// A step that needs a larger space is cheaper as two.
constexpr Index kLargestKrylovSpace = 24;
/// The error is the change since the space had this many vectors less, as one may add little.
constexpr Index kKrylovStride = 2;

/// With Z = step J in the space, the change is (exp(Z) - 1) / Z times the slope. The first vector
/// is that slope after one solve, so that its stiff part does not hide the rest.
Vector change_in_space(const Matrix& hessenberg) {
  const Index n = hessenberg.rows();
  const Matrix inverted = inverse(hessenberg);
  Matrix bordered = Matrix::Zero(n + 1, n + 1);
  bordered.topRows(n) << (Matrix::Identity(n, n) - inverted) / kKrylovShiftShare, inverted.col(0);
  if (!bordered.allFinite()) return Vector::Constant(n, kInfinity);
  return matrix_exp(bordered).col(n).head(n);
}

}  // namespace

KrylovChange exponential_change(const std::function<void(Vector&)>& solve, Vector slope,
                                double step, const std::function<double(const Vector&)>& norm) {
  solve(slope);
  const double size = slope.norm();
  if (!(size > 0)) return {std::move(slope), size == 0 ? 0 : kInfinity, 1};
  std::vector<Vector> basis{slope / size};
  Matrix hessenberg = Matrix::Zero(kLargestKrylovSpace + 1, kLargestKrylovSpace);
  Vector last = Vector::Zero(slope.size());
  for (Index n = 1;; ++n) {
    poll();
    Vector next = basis.back();
    solve(next);
    hessenberg.col(n - 1).head(n) = orthogonalise(basis, next);
    const double rest = hessenberg(n, n - 1) = next.norm();
    const bool is_whole = rest <= kEpsilon;
    if (is_whole || n % kKrylovStride == 0) {
      Vector change =
          combination(basis, step * size * change_in_space(hessenberg.topLeftCorner(n, n)));
      const double error = !change.allFinite() ? kInfinity : is_whole ? 0 : norm(change - last);
      if (error <= 1 || is_whole || n == kLargestKrylovSpace)
        return {std::move(change), error, n + 1};
      last = std::move(change);
    }
    basis.emplace_back(next / rest);
  }
}

}  // namespace mkvlevy
