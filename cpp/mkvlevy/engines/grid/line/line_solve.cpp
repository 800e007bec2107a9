#include "mkvlevy/engines/grid/line/line_solve.hpp"

#include <cmath>

#include "mkvlevy/engines/grid/line/circle_solve.hpp"
#include "mkvlevy/engines/grid/line/line_comparison.hpp"
#include "mkvlevy/engines/grid/line/line_dynkin.hpp"
#include "mkvlevy/engines/grid/march_pair.hpp"

namespace mkvlevy::grid::line {

namespace {

/// The longest initial layer, as a share of the horizon. Results within it take a solve of their
/// own.
constexpr double kLayerShare = 1.0 / 2048;
/// A linear equation does not feel that its law is unresolved there, so its layer is longer.
constexpr double kLinearLayerShare = 1.0 / 8;
/// If nothing is read early, the layer may last this share of the time until then.
constexpr double kUnreadShare = 0.25;
/// The fine march has this share of the coarse one's layer.
constexpr double kShorterLayer = 0.5;
/// Its steps within the layer are shorter by this factor. So the marches read the coefficients at
/// different times, and disagree if those change too fast for the steps.
constexpr double kDenserLayer = 1.1;
/// Each further pair divides the steps within the layer, which no estimate controls.
constexpr int kLayerDivision = 3;

/// Whether the fine march is far better than the coarse one, and their difference holds nothing
/// else. In the weak norm errors fall slowly, and that of an earlier solution counts in full.
bool is_resolved(bool weak, const Request& request) { return !weak && !request.initial_error; }

LineSolution march_line_pair(const LineSetup& setup, const InitialProjection& coarse_start,
                             const LineSettings& settings, const Request& request,
                             const LineSchedule* given) {
  const Logger& log = request.log;
  LineSettings finer = finer_settings(settings);
  if (given != nullptr) finer.dofs = given->fine.start.mesh->dofs;
  LineSolution solution{{{finer}}};
  LineDiscretisation coarse(setup, coarse_start, settings, nullptr,
                            log.with_prefix("coarse march: "));
  LineDiscretisation fine(setup, setup.start(), finer, &solution.output,
                          log.with_prefix("fine march: "));
  LineComparison comparison(setup);
  march_pair(
      coarse, fine, comparison, [shares = !setup.calls_back()] { return shares; }, given, solution);
  if (is_resolved(settings.weak, request)) solution.error.difference *= kChargedShare;
  solution.output.flux_differences = comparison.flux_differences();
  solution.output.cdf_error = settings.weak ? comparison.cdf_difference() : 0;
  if (given != nullptr && given->is_fine_alone()) return solution;
  add_second_opinion(solution.error, start_mismatch(setup, fine.projected_start(), solution.output),
                     dynkin_residual(setup, solution.output), log);
  return solution;
}

/// The share of the horizon that the initial layer may take. Its fixed steps cannot stop at a
/// break.
double layer_share(const LineSetup& setup, const Request& request) {
  const Problem& problem = setup.problem;
  const double share =
      std::min({std::max((setup.is_linear_diffusion() ? kLinearLayerShare : kLayerShare) *
                             request.horizon,
                         kUnreadShare * request.earliest),
                request.max_step, problem.traits.first_break_time()}) /
      request.horizon;
  // A lag repeats the layer's flux, which is singular if the start touches the wall.
  const bool has_lag =
      problem.shortest_lag() < kInfinity ||
      std::ranges::any_of(
          problem.generator.all<Reset>(), [](const Reset& own) { return own.refractory > 0; });
  const auto is_singular = [&](bool upper) {
    return setup.absorbs(upper) && setup.start().touches(upper) && setup.has_sigma();
  };
  return has_lag && (is_singular(false) || is_singular(true)) ? std::min(share, request.tol)
                                                              : share;
}

LineSolution solve_on(const LineSetup& setup, const InitialProjection& coarse_start,
                      const Request& request, bool lagrangian, const LineSchedule* given) {
  bool weak = given != nullptr ? given->fine.start.weak : request.weak;
  return solve_in_pairs(request, given, [&](double tolerance, int round) {
    return in_either_norm(weak, request.log, [&] {
      LineSettings settings = coarse_settings(setup, request, tolerance, round, weak);
      settings.lagrangian = lagrangian;
      if (given != nullptr) settings.dofs = given->coarse.start.mesh->dofs;
      return march_line_pair(setup, coarse_start, settings, request, given);
    });
  });
}

}  // namespace

LineSettings coarse_settings(const LineSetup& setup, const Request& request, double tolerance,
                             int round, bool weak) {
  tolerance /= is_resolved(weak, request) ? kChargedShare : 1;
  LineSettings settings{request.horizon, tolerance, request.max_step, dofs_for(tolerance),
                        layer_share(setup, request)};
  for (int k = 0; k < round; ++k) {
    settings.initial_layer *= kTighteningMargin;
    settings.windows_per_doubling *= kLayerDivision;
  }
  settings.weak = weak;
  return settings;
}

LineSettings finer_settings(LineSettings coarse) {
  coarse.tolerance = std::max(kFinerShare * coarse.tolerance, kTightestTolerance);
  coarse.dofs += 2;
  coarse.initial_layer *= kShorterLayer;
  coarse.windows_per_doubling *= kDenserLayer;
  return coarse;
}

LineSolution solve(const LineSetup& setup, const Request& request, const LineSchedule* given) {
  if (std::optional<LineSolution> smooth = solve_by_harmonics(setup, request, given))
    return std::move(*smooth);
  const InitialProjection coarse_start =
      request.initial_error
          ? InitialProjection(request.initial_error->perturbed, setup.resting_extent()).coarser()
          : setup.start().coarser();
  const bool may_be_lagrangian =
      setup.is_noiseless() && !setup.extent.periodic && !setup.anchor() && !setup.is_local();
  if (given != nullptr) {
    if (given->fine.start.lagrangian && !may_be_lagrangian)
      throw std::invalid_argument("the schedule was made for a problem without noise");
    return solve_on(setup, coarse_start, request, given->fine.start.lagrangian, given);
  }
  if (may_be_lagrangian) {
    try {
      return solve_on(setup, coarse_start, request, true, nullptr);
    } catch (const ConvergenceError& error) {
      // At a break or a wall, a mesh at rest may do what a moving one cannot.
      if (setup.extent.is_line() && setup.breaks.empty()) throw;
      request.log("the solve starts again on a mesh at rest, as ", error.what());
    }
  }
  return solve_on(setup, coarse_start, request, false, nullptr);
}

}  // namespace mkvlevy::grid::line
