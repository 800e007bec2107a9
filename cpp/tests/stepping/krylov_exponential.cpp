#include "mkvlevy/stepping/krylov_exponential.hpp"

#include "references.hpp"

namespace mkvlevy::tests {
namespace {

TEST_CASE("the Krylov exponential needs few solves, however stiff the system is") {
  constexpr double kStep = 0.7;
  for (const double stiffest : {1e2, 1e8}) {
    const Eigen::ArrayXd rates = -Eigen::ArrayXd::LinSpaced(200, -2, std::log(stiffest)).exp();
    const auto solve = [&](Vector& b) { b.array() /= 1 - kKrylovShiftShare * kStep * rates; };
    const auto [change, error, solves] = exponential_change(
        solve, rates.matrix(), kStep, [](const Vector& own) { return largest(own) / 1e-6; });
    CHECK(error <= 1);
    CHECK(solves <= 25);
    CHECK(largest(change - (kStep * rates).expm1().matrix()) < 1e-6);
  }
}

}  // namespace
}  // namespace mkvlevy::tests
