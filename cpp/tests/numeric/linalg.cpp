#include "mkvlevy/numeric/linalg.hpp"

#include <Eigen/LU>

#include "mkvlevy/numeric/random.hpp"
#include "references.hpp"

namespace mkvlevy::tests {
namespace {

TEST_CASE("elimination agrees with complete pivoting, within one panel and across several") {
  Random random(1, 0);
  for (const Index n : {1, 3, 8, 9, 32, 33, 70}) {
    Matrix a(n, n);
    Matrix x(n, 2);
    random.normals(a.data(), a.size());
    random.normals(x.data(), x.size());
    CHECK(largest(solve_linear(a, product(a, x)) - x) < 1e-10);
    CHECK(largest(inverse(a) - a.fullPivLu().inverse()) < 1e-10);
    CHECK(determinant(a) / a.fullPivLu().determinant() == doctest::Approx(1).epsilon(1e-10));
  }
}

TEST_CASE("an inverse needs no diagonal, and that of a singular matrix is not finite") {
  const Matrix reversal = Matrix::Identity(11, 11).rowwise().reverse();
  CHECK(inverse(2 * reversal) == reversal / 2);
  CHECK(!inverse(Matrix::Ones(11, 11)).allFinite());
}

TEST_CASE("the vector kernels agree with Eigen at every length") {
  for (Index n = 1; n < 70; ++n) {
    const Vector x = Vector::LinSpaced(n, 1, 2).array().sin();
    Vector y = Vector::LinSpaced(n, 3, 5);
    CHECK(dot(x, y) == doctest::Approx(x.dot(y)).epsilon(1e-14));
    const Vector expected = y + 0.3 * x;
    add_multiple(0.3, x, y);
    CHECK(largest(y - expected) < 1e-14);
  }
}

}  // namespace
}  // namespace mkvlevy::tests
