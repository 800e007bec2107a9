#include "mkvlevy/engines/grid/box/observe.hpp"
#include "mkvlevy/engines/grid/box/solve.hpp"
#include "mkvlevy/engines/grid/box/views.hpp"
#include "references.hpp"

namespace mkvlevy::tests {
namespace {

namespace box = grid::box;

/// dX = V dt, dV = dW, where V may reflect at zero.
box::Model integrated_noise(const Law& start, const Extent& velocity) {
  const auto program = [](std::vector<Index> outputs) {
    return std::make_shared<const Program>(
        2, 1,
        std::vector{Instruction{.arguments = {}}, Instruction{.arguments = {}, .constant = 0.5}},
        std::move(outputs));
  };
  return {{{{}, {}, {1}, true, false}, {velocity, {}, {}, false, true}},
          Law::zero(2),
          start,
          {},
          program({1, 3}),
          program({3, 3, 4}),
          {},
          false};
}

Complex transform_at(const box::Still& law, const Matrix& u) {
  return law.transform(u)[0] * std::polar(1.0, u.row(0).dot(law.offset));
}

TEST_CASE("a box follows a thin, tilted ellipse from a point, over a sweep of tolerances") {
  const Law start = Law::zero(2);
  const box::Model model = integrated_noise(start, {});
  for (const double tol : {1e-3, 1e-5}) {
    const box::Solution solution = box::solve(model, start, start, 1, tol, kInfinity);
    CHECK(solution.error <= tol);
    const box::Still law = box::picture(model, solution.history, 1).law;
    CHECK(std::abs(transform_at(law, Matrix{{3, -1}}) - std::exp(-0.5)) < tol);
    CHECK(std::abs(box::density(law, Matrix::Zero(1, 2))(0, 0) - std::sqrt(3) / kPi) < 10 * tol);
    CHECK(std::abs(transform_at(law.without_shear(), Matrix{{3, -1}}) - std::exp(-0.5)) < tol);
  }
}

TEST_CASE("a history that has kept few windows marches to the others again") {
  const Law start = Law::normal(Vector::Zero(2), Matrix::Identity(2, 2));
  const box::Model model = integrated_noise(start, {});
  box::History history = box::solve(model, start, start, 2, 1e-4, kInfinity).history;
  history.kept = {history.kept[0], history.kept[history.kept.size() / 2]};
  const Vector times = Vector::LinSpaced(7, 0.2, 2);
  history.visit(model, times, [&](Index k, const box::Still& law, const box::Course&) {
    const double t = times[k];
    CHECK(std::abs(transform_at(law, Matrix{{1, 0}}) - std::exp(-(1 + t * t + t * t * t / 3) / 2)) <
          1e-4);
  });
}

TEST_CASE("beside a wall, elements integrate a reflected motion") {
  const Law start = Law::normal(Vector::Zero(2), Matrix{{1, 0}, {0, 0}});
  const box::Model model = integrated_noise(start, {0, kInfinity});
  const box::Still law =
      box::picture(model, box::solve(model, start, start, 1, 1e-3, kInfinity).history, 1).law;
  const Vector mean = law.offset + box::Moments(*law.box, law.masses).mean;
  CHECK(largest(mean - std::sqrt(2 / kPi) * Vector{{2.0 / 3, 1}}) < 1e-3);
}

}  // namespace
}  // namespace mkvlevy::tests
