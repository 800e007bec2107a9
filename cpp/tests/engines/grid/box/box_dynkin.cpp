// Mistakes are planted in what two marches share, and the check against the model must see them.
#include "mkvlevy/engines/grid/box/box_dynkin.hpp"

#include "mkvlevy/engines/grid/box/box_observation.hpp"
#include "mkvlevy/engines/grid/box/box_solve.hpp"
#include "problems.hpp"

namespace mkvlevy::tests {
namespace {

constexpr double kBoxTol = 1e-4;

Law round_start(double variance = 1) {
  return Law::normal(Vector{{0, 8}}, variance * Matrix::Identity(2, 2));
}

double box_residual(const Problem& solved, const Problem& model) {
  const grid::box::BoxSetup setup(solved);
  return dynkin_residual(model, setup, solve(setup, {0.5, kBoxTol}).output);
}

TEST_CASE("on a box, a wrong projection of the start is seen") {
  const grid::box::BoxSetup setup(integrated_noise(round_start()));
  const grid::box::BoxDensity start =
      snapshot(laws_of(setup, solve(setup, {0.1, kBoxTol}).output), 0).law;
  CHECK(start_mismatch(round_start(), start, Vector::Ones(2)) < kBoxTol);
  CHECK(start_mismatch(round_start(1.05), start, Vector::Ones(2)) > 10 * kBoxTol);
}

TEST_CASE("on a box, a wrong jump operator is seen") {
  const auto with_rate = [](double rate) {
    const Law jumps = Law::of(family("kou", {1, 2, 2}), rate);
    return integrated_noise(round_start(), {}, independent(std::vector{Law::zero(1), jumps}));
  };
  CHECK(box_residual(with_rate(1.5), with_rate(1.5)) < kBoxTol);
  CHECK(box_residual(with_rate(1.8), with_rate(1.5)) > kBoxTol);
}

TEST_CASE("on a box, a wall that the model lacks is seen") {
  const Law start = Law::normal(Vector{{0, 1}}, Matrix{{1, 0}, {0, 0}});
  const Problem free = integrated_noise(start), walled = integrated_noise(start, {0, kInfinity});
  CHECK(box_residual(walled, walled) < kBoxTol);
  CHECK(box_residual(walled, free) > 10 * kBoxTol);
}

}  // namespace
}  // namespace mkvlevy::tests
