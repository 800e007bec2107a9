// The error indicators of a box: how well it holds one law.
#pragma once

#include "mkvlevy/engines/grid/box/box_fokker_planck.hpp"
#include "mkvlevy/engines/grid/box/box_window.hpp"
#include "mkvlevy/engines/grid/box/fourier_indicators.hpp"
#include "mkvlevy/engines/grid/elements/element_indicators.hpp"

namespace mkvlevy::grid::box {

/// Elements may err by this many tolerances, as their errors are summed over lines without signs.
inline constexpr double kElementShare = 2;

struct AxisIndicators {
  FourierIndicators fourier;
  std::optional<ElementIndicators> elements;
  /// For the rule of a frozen coordinate: its error, over what is allowed.
  std::optional<double> rule_excess;
  /// The relative error of the nodes' rule for the model's means; and the part of it that does not
  /// come from the ends, so that more nodes would lower it.
  double means_error = 0, rule_error = 0;
};

struct BoxIndicators {
  Moments moments;
  /// The law's scales along the axes.
  Vector widths;
  std::vector<AxisIndicators> axes;
  /// The largest error that another box could mend, over what is allowed.
  double worst = 0;

  /// Names the largest indicator, for the log.
  [[nodiscard]] const char* cause(Index axis) const;
  /// Returns the weights of errors in the masses of a box with the same frame.
  [[nodiscard]] Vector weights(const Box& box) const;
};

/// At each node of an axis, the mean of `sizes` over the lines. Those count by their whole masses,
/// since near the ends there is little but ripples.
Vector slab_sizes(const BoxDensity& law, Index axis, const Vector& sizes);

/// What the last nodes at an open end add to the means, of which `sizes` are the integrands'.
double end_share(const BoxDensity& law, Index axis, const Vector& sizes, Index nodes, bool upper);

class BoxInspector {
 public:
  BoxInspector(const BoxSetup& setup, BoxFokkerPlanck& equation, double tolerance)
      : setup_(setup), equation_(equation), means_(setup.problem.functionals, tolerance) {}

  /// Evaluates the Fokker-Planck operator at the law, and returns the indicators. The slack
  /// multiplies what a Fourier axis may leave out.
  [[nodiscard]] BoxIndicators inspect(double time, const BoxDensity& law,
                                      const BoxControls& controls, double fourier_slack = 1);

 private:
  [[nodiscard]] std::array<double, 2> singular_walls(const BoxDensity& law, Index axis) const;
  [[nodiscard]] ElementIndicators of_elements(const BoxDensity& law, Index axis,
                                              const Vector& sizes, const BoxControls& controls,
                                              double smoothing) const;

  const BoxSetup& setup_;
  BoxFokkerPlanck& equation_;
  CheckedMeans means_;
};

}  // namespace mkvlevy::grid::box
