// An equation in two or three dimensions, as the grid engine receives it.
//
// A program's parameters are what is known: the time, and then the means of earlier levels. Its
// variables are x, and then the fields of earlier levels.
#pragma once

#include "mkvlevy/engines/grid/coordinate.hpp"
#include "mkvlevy/expression/program.hpp"

namespace mkvlevy::grid::box {

/// Means over X; or fields, which are means over Y for each x. Each level may use those before it.
struct Level {
  enum class Kind : std::uint8_t {
    means,
    /// Kernels whose only variables are y - x, the short way on a circle.
    convolution,
    /// Any kernels. They have y - x and then y in front of the usual variables.
    pairs
  };

  Kind kind;
  ProgramPtr integrand;
  /// Of a convolution: a function of y that multiplies it, or null; and for each coordinate the
  /// gaps at which it breaks; and the rising distances at which it breaks along the first.
  ProgramPtr weight;
  std::vector<std::vector<double>> breaks;
  std::vector<double> radii;
  /// Whether a kernel reads what is known, or fields.
  bool changes;
};

using Levels = std::vector<Level>;

/// What is read from the formulas for one coordinate.
struct Reading {
  Extent extent;
  /// Where they break. On a circle that includes its seam, unless they are periodic.
  std::vector<double> breaks;
  /// The coordinates that its drift and its noise depend on, and whether it has either.
  std::vector<Index> inputs;
  bool has_drift, has_sigma;
};

struct Model {
  /// Chooses the axes, and shares the jumps out among them.
  Model(const std::vector<Reading>& readings, const Law& process, const Law& start,
        Levels own_levels, ProgramPtr own_drift, ProgramPtr own_diffusion,
        std::vector<double> own_break_times, bool own_reads_time);

  [[nodiscard]] Index dim() const { return count(coordinates); }
  [[nodiscard]] Domain domain() const;
  [[nodiscard]] bool calls_back() const;

  Levels levels;
  /// The drift, and the lower triangle of sigma sigma' / 2 by rows.
  ProgramPtr drift, diffusion;
  std::vector<double> break_times;
  bool reads_time;

  /// The frame before any shear. It differs from the identity so that heavy tails lie along axes.
  Matrix frame;
  /// For each axis: its own jumps are those along it alone, if it has elements.
  std::vector<Coordinate> coordinates;
  /// Whether it has elements, whether nothing moves along it, and whether its tails are heavy.
  std::vector<bool> has_elements, is_frozen, is_heavy;
  /// All jumps; and those that no axis has for its own, without any drift or normal part.
  Law jumps, shared_jumps;
  bool has_noise;
  /// Moments exist below this order, in the coordinates that are no circles.
  double tail_index = kInfinity;
};

}  // namespace mkvlevy::grid::box
