#include "mkvlevy/engines/fourier/solve.hpp"
#include "mkvlevy/engines/particles/simulate.hpp"
#include "references.hpp"

namespace mkvlevy::tests {
namespace {

/// dX = (a X + E X) dt + dW / 2 + dJ from zero, in two like coordinates, with E J_1 = 3 / 4.
Model mean_reverting(double a) {
  const Matrix identity = Matrix::Identity(2, 2);
  const Law jumps = Law::of(family("kou", {1, 2, 2}), 1.5);
  return {{Affine::fixed(a * identity),
           {Vector::Zero(2), {0}, Vector::Ones(2)},
           Affine::fixed(identity / 2),
           independent(std::vector{jumps, jumps})},
          Law::zero(2),
          {{power_function(1), identity.topRows(1), Vector::Zero(1)}},
          {}};
}

double exact_mean(double a, double t) { return 0.75 * std::expm1((a + 1) * t) / (a + 1); }

TEST_CASE("solve follows the mean, whether the flow is stiff or not") {
  for (const double a : {-2.0, -2000.0}) {
    const Path path = solve(mean_reverting(a), 5, 1e-9).path;
    for (const double t : {1e-3, 0.4, 5.0})
      CHECK(std::abs(path.at(number(t))(0) - exact_mean(a, t)) < 1e-9);
  }
}

TEST_CASE("the paper's scheme is of first order") {
  const auto error = [](Index steps) {
    return picard(mean_reverting(-2), 1, steps, 12).path.at(number(1))(0) - exact_mean(-2, 1);
  };
  CHECK(std::abs(error(20) / error(40) - 2) < 0.1);
}

TEST_CASE("particles follow the mean") {
  const Matrix means = simulate(mean_reverting(-2), Vector::LinSpaced(51, 0, 1), 20'000, 1);
  CHECK(std::abs(means(0, 50) - exact_mean(-2, 1)) < 0.02);
}

}  // namespace
}  // namespace mkvlevy::tests
