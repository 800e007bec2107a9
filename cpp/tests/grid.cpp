#include "mkvlevy/engines/grid/observe.hpp"
#include "mkvlevy/engines/grid/solve.hpp"
#include "references.hpp"
#include "relaxing.hpp"

namespace mkvlevy::tests {
namespace {

grid::Snapshot relaxed(const grid::Model& model, double time, double tol) {
  Law point = Law::zero(1);
  point.center[0] = 1;
  const grid::Start start(point, model.extent);
  const grid::Solution solution = grid::solve(model, start, start, time, tol, kInfinity);
  CHECK(solution.error <= tol);
  return grid::snapshot(model, start, solution.history, time);
}

double mean_of(const grid::Snapshot& law) {
  double mean = law.offset;
  for (Index e = 0; e < law.unknowns.cols(); ++e) {
    mean += law.unknowns(0, e) * (law.edges[e + 1] + law.edges[e]) / 2 +
            law.unknowns(1, e) * (law.edges[e + 1] - law.edges[e]) / 2;
  }
  return mean;
}

TEST_CASE("the grid follows a mean under jumps, over a sweep of tolerances") {
  const grid::Model model = relaxing(Law::of(family("kou", {1, 2, 2}), 1.5), {});
  for (const double tol : {1e-3, 1e-6, 1e-9})
    CHECK(std::abs(mean_of(relaxed(model, 1, tol)) - 0.75 - 0.25 * std::exp(-1)) < tol);
}

TEST_CASE("by reflection, an absorbing wall at zero keeps the mean of the free law") {
  const grid::Snapshot law =
      relaxed(relaxing(Law::zero(1), {0, kInfinity, false, true, false}), 1, 1e-8);
  CHECK(std::abs(mean_of(law) - std::exp(-1)) < 1e-8);
  CHECK(std::abs(law.atoms[0] - std::erfc(1 / std::sqrt(std::expm1(2)))) < 1e-8);
}

TEST_CASE("a piecewise fit has the moments of a function with a kink") {
  const Piecewise fit = Piecewise::fit(
      [](const Vector& y) {
        Matrix values = Matrix::Zero(y.size(), 2);
        values.col(0) = (-y.array().abs()).exp();
        return values;
      },
      {-40, 0, 40});
  CHECK(std::abs(fit.moments(-1, 3, 2)[0] - (2 - std::exp(-1) - std::exp(-2)) / 3) < 1e-14);
  CHECK(std::abs(fit.transform(number(2))[0] - 0.4) < 1e-14);
  CHECK(std::ranges::binary_search(fit.breaks(), 0.0));
}

}  // namespace
}  // namespace mkvlevy::tests
