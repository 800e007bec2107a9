#include "mkvlevy/engines/grid/box/box_solve.hpp"

#include "mkvlevy/engines/grid/box/box_comparison.hpp"
#include "mkvlevy/engines/grid/box/box_dynkin.hpp"
#include "mkvlevy/engines/grid/march_pair.hpp"

namespace mkvlevy::grid::box {

namespace {

/// The coarse march has this share of the tolerance, since what each box loses adds up.
constexpr double kCoarseShare = 0.3;
/// Beside walls, a diffusion from a smooth start gets more. Its fine march errs by a tenth of the
/// difference or less on the tests' random models, so it is charged as on a line.
constexpr double kWalledCoarseShare = 0.8;
/// No march under a conditional mean is looser than this. From 4e-4 to 0.1, local-stochastic
/// volatility often took several times as long, in rejected steps and further pairs.
constexpr double kLoosestWithConditions = 1e-4;
/// The coarse march has this share of the limit on nodes.
constexpr double kCoarseRoom = 0.5;
/// The fine march has this share of the coarse one's tolerance: nodes cost more here than on a
/// line. With a quarter, the two often get like boxes, and then agree on a like error.
constexpr double kFinerBoxShare = 1.0 / 8;
/// When one rule falls short, so soon will those that have used this share of what is allowed. A
/// rule doubles if that happens within this share of the horizon.
constexpr double kSoonExcess = 1e-3, kEarlyShare = 0.3;
/// Two threads do best with a march each, and so do more on a box below this size.
constexpr Index kSharedBox = 30'000;

bool is_walled_diffusion(const BoxSetup& setup, const Request& request) {
  for (Index i = 0; i < setup.dim() && !request.initial_error; ++i) {
    if (setup.has_elements[i] && setup.may_defer_elements[i]) return true;
  }
  return false;
}

BoxSolution march_box_pair(const BoxSetup& setup, const BoxProjection& start,
                           const BoxProjection& coarse_start, const BoxSettings& settings,
                           const Request& request, const BoxSchedule* given) {
  const Logger& log = request.log;
  BoxSettings finer = settings;
  finer.tolerance = std::max(kFinerBoxShare * settings.tolerance, kTightestTolerance);
  finer.dofs += 2;
  finer.room = 1;
  for (Index& size : finer.rule_sizes) size = checking_rule(size);
  BoxSolution solution{{{finer}}};
  BoxDiscretisation coarse(setup, &coarse_start, settings, nullptr,
                           log.with_prefix("coarse march: "));
  BoxDiscretisation fine(setup, &start, finer, &solution.output, log.with_prefix("fine march: "));
  BoxComparison comparison(setup, solution.output,
                           is_walled_diffusion(setup, request) ? kChargedShare : 1);
  const auto may_share = [&] {
    if (setup.calls_back()) return false;
    if (const BoxPtr& box = fine.law().box) return thread_count() == 2 || box->size() < kSharedBox;
    return thread_count() == 2 && !start.law().calls_back() && !coarse_start.law().calls_back();
  };
  march_pair(coarse, fine, comparison, may_share, given, solution);
  add_second_opinion(solution.error, fine.start_mismatch(),
                     dynkin_residual(setup.problem, setup, solution.output), log);
  return solution;
}

BoxSolution solve_on_axes(const BoxSetup& setup, const Request& request, const BoxSchedule* given) {
  const Law& initial = setup.problem.initial;
  const BoxProjection start(setup, initial);
  const BoxProjection coarse_start(
      setup, request.initial_error ? request.initial_error->perturbed : initial);
  BoxSettings settings{request.horizon, request.tol,       request.max_step, 0,
                       kCoarseRoom,     setup.has_elements};
  for (Index i = 0; i < setup.dim(); ++i) {
    const bool must_have_elements = setup.has_elements[i] && !setup.may_defer_elements[i];
    settings.elements[i] = must_have_elements;
    if (start.origin() && start.origin()->box->axes[i].mesh) settings.elements[i] = true;
    if (given == nullptr) continue;
    if (given->fine.start.box->dim() != setup.dim() ||
        (must_have_elements && !given->fine.start.box->axes[i].mesh))
      throw std::invalid_argument("the schedule was made for a problem with other axes");
    settings.elements[i] = given->fine.start.box->axes[i].mesh != nullptr;
  }
  const double share = is_walled_diffusion(setup, request) ? kWalledCoarseShare : kCoarseShare;
  const bool has_conditions = setup.problem.functionals.find<ConditionalField>() != nullptr;
  return solve_in_pairs(request, given, [&](double tolerance, int round) {
    if (has_conditions) tolerance = std::min(tolerance, kLoosestWithConditions);
    settings.tolerance = std::max(share * tolerance, kTightestTolerance / kFinerShare);
    settings.dofs = dofs_for(tolerance);
    settings.rule_sizes.resize(setup.dim());
    for (Index i = 0; i < setup.dim(); ++i) {
      Index& size = settings.rule_sizes[i];
      if (const auto& law = setup.frozen_laws[i])
        size = std::max(law->size_for(settings.tolerance), round > 0 ? larger_rule(size) : 0);
    }
    while (true) {
      try {
        return march_box_pair(setup, start, coarse_start, settings, request, given);
      } catch (const NeedsLargerRule& need) {
        for (Index i = 0; i < setup.dim(); ++i) {
          if (!(need.excesses[i] > kSoonExcess)) continue;
          Index& size = settings.rule_sizes[i];
          size = need.time < kEarlyShare * request.horizon ? 2 * size : larger_rule(size);
          request.log("the pair starts again with a rule of ", size, " nodes on axis ", i);
        }
      } catch (const NeedsElements& need) {
        if (given != nullptr)
          throw ConvergenceError(message("the schedule has no elements on axis ", need.axis,
                                         ", but ", need.what(), "; solve without the schedule"),
                                 0);
        request.log("the pair starts again with elements on axis ", need.axis, ", as ",
                    need.what());
        settings.elements[need.axis] = true;
      }
    }
  });
}

}  // namespace

BoxSolution solve(const BoxSetup& setup, const Request& request, const BoxSchedule* given) {
  if (!(request.horizon > 0)) throw std::invalid_argument("the horizon must be above zero");
  bool has_rules = true;
  for (Index i = 0; given != nullptr && i < std::min(setup.dim(), given->fine.start.box->dim());
       ++i)
    has_rules = has_rules && (!setup.frozen_laws[i] || given->fine.start.box->axes[i].rule);
  try {
    if (has_rules) return solve_on_axes(setup, request, given);
  } catch (const NoFrozenRule& error) {
    if (given != nullptr) throw;
    request.log("the solve starts again on ordinary axes, as ", error.what());
  }
  return solve_on_axes(BoxSetup(setup.problem, true), request, given);
}

}  // namespace mkvlevy::grid::box
