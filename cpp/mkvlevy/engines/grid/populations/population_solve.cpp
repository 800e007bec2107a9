#include "mkvlevy/engines/grid/populations/population_solve.hpp"

#include "mkvlevy/engines/grid/line/line_comparison.hpp"
#include "mkvlevy/engines/grid/line/line_dynkin.hpp"
#include "mkvlevy/engines/grid/line/line_solve.hpp"
#include "mkvlevy/engines/grid/march_pair.hpp"

namespace mkvlevy::grid::populations {
namespace {

struct PopulationCheckpoint {
  double time;
  std::vector<line::LineCheckpoint> lines = {};
};

/// Compares two marches, population by population.
struct PopulationComparison {
  [[nodiscard]] static double next_time(PopulationDiscretisation& coarse, bool is_first) {
    return line::LineComparison::next_time(coarse.lines()[0], is_first);
  }
  [[nodiscard]] static PopulationCheckpoint checkpoint(PopulationDiscretisation& coarse) {
    PopulationCheckpoint all{coarse.lines()[0].window().end};
    for (auto& own : coarse.lines()) all.lines.push_back(line::LineComparison::checkpoint(own));
    return all;
  }
  void add(const PopulationCheckpoint& coarse, PopulationDiscretisation& fine) {
    for (Index k = 0; k < count(lines); ++k) lines[k].add(coarse.lines[k], fine.lines()[k]);
  }
  [[nodiscard]] double error() const {
    return std::ranges::max_element(lines, {}, &line::LineComparison::error)->error();
  }

  std::vector<line::LineComparison> lines;
};

PopulationSolution march_population_pair(const PopulationSetup& setup,
                                         const line::LineSettings& settings, const Logger& log,
                                         const PopulationSchedule* given) {
  PopulationComparison comparison;
  std::deque<InitialProjection> coarser;
  std::vector<const InitialProjection*> coarse_starts, starts;
  for (const Population& own : setup.populations) {
    comparison.lines.emplace_back(own.setup);
    starts.push_back(&own.setup.start());
    coarse_starts.push_back(&coarser.emplace_back(own.setup.start().coarser()));
  }
  PopulationSolution solution{};
  PopulationHistory& history = solution.output;
  PopulationDiscretisation coarse(setup, coarse_starts, settings, nullptr,
                                  log.with_prefix("coarse march: "));
  PopulationDiscretisation fine(setup, starts, line::finer_settings(settings), &history,
                                log.with_prefix("fine march: "));
  const bool may_share = !setup.populations[0].setup.calls_back();
  march_pair(coarse, fine, comparison, [=] { return may_share; }, given, solution);
  const double charged = settings.weak ? 1 : kChargedShare;
  solution.error.difference *= charged;
  double by_start = 0, by_dynkin = 0;
  for (Index k = 0; k < count(starts); ++k) {
    const line::LineSetup& own = setup.populations[k].setup;
    history.cdf_error = std::max(history.cdf_error, charged * comparison.lines[k].cdf_difference());
    by_start = std::max(by_start,
                        start_mismatch(own, fine.lines()[k].projected_start(), history.lines[k]));
    by_dynkin = std::max(by_dynkin, dynkin_residual(own, history.lines[k]));
  }
  add_second_opinion(solution.error, by_start, by_dynkin, log);
  return solution;
}

}  // namespace

PopulationSolution solve(const PopulationSetup& setup, const Request& request,
                         const PopulationSchedule* given) {
  if (request.initial_error)
    throw std::invalid_argument("populations cannot start from a law that has an error");
  if (given != nullptr && given->fine.start.size() != setup.populations.size())
    throw std::invalid_argument("the schedule was made for other populations");
  bool weak = given != nullptr ? given->fine.start[0].weak : request.weak;
  return solve_in_pairs(request, given, [&](double tolerance, int round) {
    return line::in_either_norm(weak, request.log, [&] {
      std::vector<line::LineSettings> all;
      all.reserve(setup.populations.size());
      for (const Population& own : setup.populations)
        all.push_back(line::coarse_settings(own.setup, request, tolerance, round, weak));
      return march_population_pair(
          setup, std::ranges::min(all, {}, &line::LineSettings::initial_layer), request.log, given);
    });
  });
}

}  // namespace mkvlevy::grid::populations
