// Means along a solution on boxes.
#pragma once

#include <functional>

#include "mkvlevy/engines/grid/box/box_setup.hpp"
#include "mkvlevy/engines/grid/box/box_window.hpp"
#include "mkvlevy/engines/grid/box/views.hpp"
#include "mkvlevy/engines/grid/observation.hpp"

namespace mkvlevy::grid::box {

/// The laws along a solution, each on a box.
struct BoxLaws {
  using UseLaw = std::function<void(Index, const BoxDensity&, const BoxControls&)>;

  const BoxSetup& setup;
  double tolerance;
  /// Calls use(k, law, controls) for each of the rising times. None may come before the march's
  /// start. With `arriving`, the rates of that flux take the place of the masses.
  std::function<void(const Vector& times, const UseLaw& use, const std::optional<Flux>& arriving)>
      visit;
  /// As that of a `BoxHistory`.
  std::function<double(double time, Index more)> cdf_error;
};

/// The setup and the history must outlive them.
BoxLaws laws_of(const BoxSetup& setup, const BoxHistory& history);

/// Evaluates functionals at rising times. The integrands break on those planes.
Observation observe(const BoxLaws& laws, const Functionals& functionals,
                    const std::vector<Breaks>& breaks, const Vector& times,
                    const std::optional<Flux>& arriving = {});

/// The law at one time.
struct BoxSnapshot {
  BoxDensity law;
  /// The law's scale along each axis; and where it is a point along one, the width that the box
  /// gives it.
  Vector widths, point_widths;
  /// The error of its cdfs, and that of its density on the law's scale as a multiple of this.
  double error, roughness;
};

/// The coordinates in `logarithms` were solved for in logarithms, which it undoes. Any `walls`
/// are the model's own, where the box has more room for particles that wait to be reset.
BoxSnapshot snapshot(const BoxLaws& laws, double time, const std::vector<Index>& logarithms = {},
                     const Domain& walls = {});

/// The law at one time, with its masses times a program that may read these functionals.
BoxDensity weighted(const BoxLaws& laws, double time, const Functionals& functionals,
                    const ProgramPtr& weight);

}  // namespace mkvlevy::grid::box
