// An equation on a line, as the grid engine receives it.
//
// A program's parameters are what is known: the time, and then the means of earlier levels. Its
// variables are x, and then the fields of earlier levels.
#pragma once

#include "mkvlevy/engines/grid/coordinate.hpp"
#include "mkvlevy/engines/grid/start.hpp"
#include "mkvlevy/expression/program.hpp"

namespace mkvlevy::grid {

/// Means over X; or fields, which are means over Y for each x. Each level may use those before it.
struct Level {
  /// That of fields has two more variables in front: y - x, the short way on a circle, and y.
  ProgramPtr integrand;
  /// The values of the integrand's first variable at which it breaks.
  ProgramPtr breaks;
  bool is_field;
  /// What the integrand reads: what is known, fields, and x or y and not just their difference.
  bool reads_known, reads_fields, reads_place;
};

using Levels = std::vector<Level>;

struct Model : Coordinate {
  Levels levels;
  /// The drift, and half the square of sigma.
  ProgramPtr coefficients;
  /// If not null, the place of the frame's origin: the breaks move with it.
  ProgramPtr anchor;
  /// When the formulas break.
  std::vector<double> break_times;
  bool reads_time, has_sigma;

  [[nodiscard]] bool has_fields() const { return std::ranges::any_of(levels, &Level::is_field); }
  [[nodiscard]] bool calls_back() const {
    const auto holds = [](const ProgramPtr& program) {
      return program && program->holds_callback();
    };
    return holds(coefficients) || holds(anchor) ||
           std::ranges::any_of(levels, [&](const Level& level) {
             return holds(level.integrand) || holds(level.breaks);
           });
  }
  [[nodiscard]] bool is_noiseless() const {
    return !has_sigma && jumps.empty() && jumps.diffusion == 0;
  }
  /// Whether no place is special, so that the frame can go where the law does.
  [[nodiscard]] bool is_free() const {
    return extent.is_line() && breaks.empty() &&
           std::ranges::none_of(
               levels, [](const Level& level) { return level.is_field && level.reads_place; });
  }
};

}  // namespace mkvlevy::grid
