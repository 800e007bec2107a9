#include "mkvlevy/engines/grid/populations/population_solve.hpp"

#include "mkvlevy/engines/grid/populations/population_observation.hpp"
#include "problems.hpp"

namespace mkvlevy::tests {
namespace {

/// dX = (V - X + E X / 2) dt + dW from zero, where the label V is zero or one.
Problem labelled_relaxation() {
  const std::vector<Instruction> drift{{.arguments = {0, 1, 3}, .weights = {-1, 1, 0.5}}, {}};
  const Law second = Law::normal(Vector::Unit(2, 1), Matrix::Zero(2, 2));
  return {
      .generator = {Drift{std::make_shared<const Program>(2, 2, drift, std::vector<Index>{4, 5})},
                    Diffusion{affine_program(Vector{{0.5, 0, 0}}, Matrix::Zero(3, 2))},
                    LevyJumps{Law::zero(2)}},
      .domain = Domain(2),
      .initial = Law::of(mixture({Law::zero(2), second}, Vector::Constant(2, 0.5))),
      .functionals = {Mean{affine_program(number(0), Matrix{{1, 0}})}},
      .traits = {.coordinates = {{.inputs = {0, 1}}, {.has_drift = false, .has_sigma = false}}}};
}

TEST_CASE("populations share their mean, also where dropped windows are marched again") {
  namespace populations = grid::populations;
  const auto setup = populations::PopulationSetup::of(labelled_relaxation());
  REQUIRE(setup.has_value());
  if (!setup) return;
  populations::PopulationHistory history = solve(*setup, {2, 1e-5}).output;
  for (grid::line::LineHistory& own : history.lines) own.kept = {own.kept[0], own.kept.back()};
  const Vector times = Vector::LinSpaced(4, 0.5, 2);
  const Matrix means = observe(*setup, history, setup->functionals(), {}, times).scalars;
  for (Index k = 0; k < times.size(); ++k)
    CHECK(std::abs(means(1, k) + std::expm1(-times[k] / 2)) < 1e-5);
}

}  // namespace
}  // namespace mkvlevy::tests
