#include "mkvlevy/engines/grid/populations/population_setup.hpp"

#include <map>
#include <numeric>

#include "mkvlevy/law/structure.hpp"

namespace mkvlevy::grid::populations {
namespace {

/// With more populations one box is faster, as it shares the work on its mesh among them.
constexpr Index kMostPopulations = 32;
/// A start is split into at most this many cases.
constexpr Index kMostStartCases = 1024;

/// Adds the laws that result once all labels have been drawn. Says whether it could.
bool add_labelled_cases(const Law& law, double chance, Index axis,
                        std::vector<std::pair<double, Law>>& cases) {
  for (Index k = 0; k < count(law.sources); ++k) {
    Vector reach = law.sources[k].loadings->cwiseAbs().rowwise().sum();
    reach[axis] = 0;
    if (reach.isZero(0)) continue;
    const Vector* chances = law.sources[k].primitive->constituents().weights;
    if (chances == nullptr || chances->size() > kMostStartCases) return false;
    const auto drawn = cases_of(law, k);
    return !drawn.empty() && std::ranges::all_of(drawn, [&](const auto& own) {
      return own.first == 0 || add_labelled_cases(own.second, chance * own.first, axis, cases);
    });
  }
  cases.emplace_back(chance, law);
  return count(cases) <= kMostStartCases;
}

ProgramPtr with_labels(const ProgramPtr& program, Index axis, const Vector& labels) {
  if (!program) return {};
  std::vector<Index> outputs(program->outputs());
  std::iota(outputs.begin(), outputs.end(), 0);
  return Program::restricted(program, axis, labels, outputs);
}

Generator generator_of(const Generator& whole, Index axis, const Vector& labels) {
  const auto output = [&](const ProgramPtr& program, Index k) {
    return Program::restricted(program, axis, labels, {&k, 1});
  };
  Generator own = whole;
  own.change_each([&]<class Kind>(Kind& part) {
    if constexpr (std::is_same_v<Kind, Drift>) part.vector = output(part.vector, axis);
    if constexpr (std::is_same_v<Kind, Diffusion>)
      part.matrix = output(part.matrix, axis * (axis + 3) / 2);
    if constexpr (std::is_same_v<Kind, LevyJumps>)
      part.law = coordinates({&part.law, 1}, axis, 1)[0];
    if constexpr (std::is_same_v<Kind, StateJumps>) part.rate = output(part.rate, 0);
    if constexpr (std::is_same_v<Kind, Reset>) part.axis = 0;
    if constexpr (requires { part.landing; }) {
      for (AxisLanding& landing : part.landing.axes) {
        landing.axis = 0;
        landing.map = with_labels(landing.map, axis, labels);
      }
    }
  });
  return own;
}

// The populations find their delays together, and no flux feeds back within one of them.
Problem problem_of(const PopulationSetup& setup, const Vector& labels, Law start) {
  const Problem& whole = setup.box.problem;
  Functionals functionals = whole.functionals;
  functionals.change_each([&]<class Kind>(Kind& part) {
    if constexpr (std::is_same_v<Kind, Mean>) part = setup.restricted(part, labels);
    if constexpr (std::is_same_v<Kind, Flux>)
      part = {0, part.upper, with_labels(part.weight, setup.axis, labels), false};
    if constexpr (std::is_same_v<Kind, Delay>) part.source = Delay::kNoSource;
  });
  CoefficientTraits traits = whole.traits;
  traits.coordinates = {whole.traits.coordinates[setup.axis]};
  traits.coordinates[0].inputs = {0};
  Generator generator = generator_of(whole.generator, setup.axis, labels);
  if (const ProgramPtr& own = generator.get<Diffusion>().matrix;
      !own->varies() && !own->reads_parameters())
    traits.coordinates[0].has_sigma =
        BoundProgram(own, Vector::Zero(functionals.scalars())).at(Matrix::Zero(1, 1))(0) != 0;
  return {std::move(generator),
          {whole.domain[setup.axis]},
          std::move(start),
          std::move(functionals),
          std::move(traits)};
}

/// The only coordinate that is no label, if it has noise and is no circle.
std::optional<Index> moving_axis(const box::BoxSetup& box) {
  std::optional<Index> axis;
  for (Index i = 0; i < box.dim(); ++i) {
    const auto& law = box.frozen_laws[i];
    if (law && law->family == box::FrozenRule::Family::atoms) continue;
    if (axis || !box.has_noise || box.problem.domain[i].periodic) return {};
    axis = i;
  }
  return axis;
}

}  // namespace

std::optional<PopulationSetup> PopulationSetup::of(const Problem& problem) {
  if (!problem.generator.has_only<Drift, Diffusion, LevyJumps, StateJumps, Reset>() ||
      !problem.functionals.has_only<Mean, Flux, Delay>())
    return {};
  box::BoxSetup box(problem);
  const std::optional<Index> axis = moving_axis(box);
  std::vector<std::pair<double, Law>> cases;
  if (!axis || !add_labelled_cases(problem.initial, 1, *axis, cases)) return {};
  PopulationSetup setup{std::move(box), *axis};
  for (const Flux& flux : problem.functionals.all<Flux>()) {
    if (flux.axis != *axis) return {};
  }

  // By the labels: the chances of their cases, and the laws of the moving coordinate in those.
  std::map<std::vector<double>, std::pair<std::vector<double>, std::vector<Law>>> starts;
  for (const auto& [chance, law] : cases) {
    std::vector<double> labels(problem.dim());
    for (Index i = 0; i < problem.dim(); ++i) {
      if (i == *axis) continue;
      const box::FrozenRulePtr rule = setup.box.frozen_laws[i]->rule(0);
      labels[i] = rule->nodes[rule->nearest(law.center[i])];
    }
    starts[labels].first.push_back(chance);
    starts[labels].second.push_back(coordinates({&law, 1}, *axis, 1)[0]);
  }
  if (count(starts) > kMostPopulations) return {};
  const JumpKernel kernel(coordinates({&setup.box.jumps(), 1}, *axis, 1)[0], problem.domain[*axis]);
  for (const auto& [labels, start] : starts) {
    const Vector chances = to_vector(start.first);
    const std::vector<Law>& laws = start.second;
    const Law law = laws.size() == 1 ? laws[0] : Law::of(mixture(laws, chances / chances.sum()));
    setup.populations.push_back(
        {to_vector(labels), chances.sum(), {problem_of(setup, to_vector(labels), law), kernel}});
  }
  return setup;
}

Mean PopulationSetup::restricted(const Mean& mean, const Vector& labels,
                                 const std::vector<double>& places) const {
  std::vector<Instruction> constants(places.size());
  for (Index k = 0; k < count(places); ++k) constants[k].constant = places[k];
  std::vector<Index> outputs(places.size());
  std::iota(outputs.begin(), outputs.end(), 0);
  return {with_labels(mean.integrand, axis, labels),
          std::make_shared<const Program>(0, 0, std::move(constants), std::move(outputs)),
          {.scalars = mean.integrand->reads_parameters()}};
}

void PopulationSetup::set_break_times(const std::vector<double>& times) {
  box.problem.traits.break_times = times;
  for (Population& own : populations) own.setup.problem.traits.break_times = times;
}

}  // namespace mkvlevy::grid::populations
