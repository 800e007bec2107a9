#include "mkvlevy/analysis/modes.hpp"
#include "mkvlevy/analysis/newton.hpp"
#include "mkvlevy/analysis/systems/line.hpp"
#include "mkvlevy/numeric/gmres.hpp"
#include "references.hpp"
#include "relaxing.hpp"

namespace mkvlevy::tests {
namespace {

TEST_CASE("GMRES needs one product for each distinct eigenvalue") {
  const Vector diagonal = Vector::NullaryExpr(30, [](Index i) { return 1 + i % 4; });
  const Vector b = Vector::LinSpaced(30, 1, 2);
  const auto map = [&](const Vector& x) -> Vector { return diagonal.cwiseProduct(x); };
  const KrylovSolution solution = gmres(map, b, 1e-12, 30);
  CHECK(solution.products == 4);
  CHECK((map(solution.x) - b).norm() < 1e-12);

  const KrylovSolution early = gmres(map, b, 1e-12, 2);
  CHECK(std::abs((map(early.x) - b).norm() / b.norm() - early.residual) < 1e-12);
  CHECK(!(gmres([](const Vector& x) -> Vector { return x * NAN; }, b, 1e-12, 5).residual < 1));
}

TEST_CASE("Ornstein and Uhlenbeck's law has the rates -1, -2 and -3") {
  const grid::Model model = relaxing(Law::zero(1), {});
  analysis::LineSystem system(model, {});
  Vector guess = system.start(Law::normal(number(2), Matrix::Constant(1, 1, 0.1)), {1e-5});
  const analysis::Outcome rough = analysis::relax(system, {system.space(), std::move(guess)});
  const analysis::Outcome fine = analysis::resolve(system, rough.state, {1e-11}, true);
  REQUIRE(fine.residual < 1e-11);
  const analysis::Modes modes = analysis::leading_modes(system, fine.state, {3, 1e-9, {}, 0});
  CHECK(std::abs(system.whereabouts().centers[0]) < 1e-10);
  for (Index k = 0; k < 3; ++k) CHECK(std::abs(modes.rates[k] + (k + 1.0)) < 1e-6);
}

}  // namespace
}  // namespace mkvlevy::tests
