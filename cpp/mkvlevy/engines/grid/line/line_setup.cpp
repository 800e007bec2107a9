#include "mkvlevy/engines/grid/line/line_setup.hpp"

#include <algorithm>
#include <utility>

namespace mkvlevy::grid::line {

namespace {

/// Fields and jumps tie every element to every other, and characteristics tie none.
constexpr Index kMostWithFields = 1500;
constexpr Index kMostWithJumps = 2400;
constexpr Index kMostEulerian = 5000;
constexpr Index kMostLagrangian = 10'000;

}  // namespace

LineSetup::LineSetup(Problem own, JumpKernel kernel)
    : Coordinate(own.domain.at(0), std::move(kernel), own.traits.coordinates.at(0)),
      problem(std::move(own)),
      reads_flux_(problem.functionals.find<Flux>() != nullptr ||
                  problem.generator.find<Reset>() != nullptr) {
  for (const AxisLanding& landing : problem.landings()) {
    if (landing.sizes) jumps.tail_index = std::min(jumps.tail_index, landing.sizes->tail_index);
  }
}

bool LineSetup::absorbs(bool upper) const {
  const double wall = upper ? extent.hi : extent.lo;
  return std::isfinite(wall) && extent.has_absorbed(wall);
}

double LineSetup::jump_error() const {
  double error = jumps.error;
  for (const AxisLanding& landing : problem.landings())
    error += landing.sizes ? landing.sizes->error : 0;
  return error;
}

LineSetup::LineSetup(const Problem& own)
    : LineSetup(own, {own.generator.get<LevyJumps>().law, own.domain.at(0)}) {}

LineSetup LineSetup::with_initial(Law law) const {
  return {problem.with_initial(std::move(law)), jumps};
}

const InitialProjection& LineSetup::start() const {
  const std::scoped_lock lock(start_->mutex);
  if (!start_->projection) start_->projection.emplace(problem.initial, resting_extent());
  return *start_->projection;
}

// The jumps are in their tables by now, so a march never calls the user's exponent.
bool LineSetup::calls_back() const {
  return problem.generator.calls_back_besides<LevyJumps>() || problem.functionals.calls_back() ||
         holds_callback(anchor());
}

bool LineSetup::is_noiseless() const {
  return problem.generator.has_only<Drift, Diffusion, LevyJumps>() && !has_sigma() &&
         !reads_flux_ && jumps.empty() && jumps.diffusion == 0;
}

bool LineSetup::is_diffusion() const {
  return problem.generator.has_only<Drift, Diffusion, LevyJumps>() && jumps.empty() &&
         !reads_flux_ && !is_noiseless() && !is_local();
}

bool LineSetup::is_free() const {
  return extent.is_line() && breaks.empty() &&
         std::ranges::none_of(problem.landings(), &AxisLanding::has_uneven_scale) &&
         std::ranges::none_of(problem.functionals.parts(), [](const Functionals::Part& part) {
           const auto* field = std::get_if<KernelField>(&part);
           return field != nullptr && field->reads.place;
         });
}

Index LineSetup::most_unknowns(bool lagrangian) const {
  if (problem.functionals.fields() > 0 || problem.generator.find<StateJumps>() != nullptr)
    return kMostWithFields;
  if (!jumps.empty()) return kMostWithJumps;
  return lagrangian ? kMostLagrangian : kMostEulerian;
}

}  // namespace mkvlevy::grid::line
