#include "mkvlevy/engines/grid/box/box_solve.hpp"

#include "mkvlevy/engines/grid/box/box_observation.hpp"
#include "mkvlevy/engines/grid/box/views.hpp"
#include "problems.hpp"

namespace mkvlevy::tests {
namespace {

namespace box = grid::box;

Complex transform_at(const box::BoxDensity& law, const Matrix& u) {
  return law.transform(u)[0] * std::polar(1.0, u.row(0).dot(law.offset));
}

TEST_CASE("a box follows a thin, tilted ellipse from a point, over a sweep of tolerances") {
  const box::BoxSetup setup(integrated_noise(Law::zero(2)));
  for (const double tol : {1e-3, 1e-5}) {
    const box::BoxSolution solution = box::solve(setup, {1, tol});
    CHECK(solution.error.total() <= tol);
    const box::BoxDensity law = box::snapshot(laws_of(setup, solution.output), 1).law;
    CHECK(std::abs(transform_at(law, Matrix{{3, -1}}) - std::exp(-0.5)) < tol);
    CHECK(std::abs(box::density(law, Matrix::Zero(1, 2))(0, 0) - std::sqrt(3) / kPi) < 10 * tol);
    CHECK(std::abs(transform_at(law.without_shear(), Matrix{{3, -1}}) - std::exp(-0.5)) < tol);
  }
}

TEST_CASE("a history that has kept few windows marches to the others again") {
  const Law start = Law::normal(Vector::Zero(2), Matrix::Identity(2, 2));
  const box::BoxSetup setup(integrated_noise(start));
  box::BoxHistory history = box::solve(setup, {2, 1e-4}).output;
  history.kept = {history.kept[0], history.kept[history.kept.size() / 2]};
  const Vector times = Vector::LinSpaced(7, 0.2, 2);
  laws_of(setup, history)
      .visit(times,
             [&](Index k, const box::BoxDensity& law, const box::BoxControls&) {
               const double t = times[k];
               CHECK(std::abs(transform_at(law, Matrix{{1, 0}}) -
                              std::exp(-(1 + t * t + t * t * t / 3) / 2)) < 1e-4);
             },
             {});
}

TEST_CASE("beside a wall, elements integrate a reflected motion") {
  const Law start = Law::normal(Vector::Zero(2), Matrix{{1, 0}, {0, 0}});
  const box::BoxSetup setup(integrated_noise(start, {0, kInfinity}));
  const box::BoxDensity law =
      box::snapshot(laws_of(setup, box::solve(setup, {1, 1e-3}).output), 1).law;
  const Vector mean = law.offset + box::Moments(*law.box, law.masses).mean;
  CHECK(largest(mean - std::sqrt(2 / kPi) * Vector{{2.0 / 3, 1}}) < 1e-3);
}

}  // namespace
}  // namespace mkvlevy::tests
