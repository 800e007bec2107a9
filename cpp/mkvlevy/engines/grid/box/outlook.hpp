// How well a box holds one law.
#pragma once

#include "mkvlevy/engines/grid/box/course.hpp"
#include "mkvlevy/engines/grid/box/forward.hpp"
#include "mkvlevy/engines/grid/box/wave_outlook.hpp"
#include "mkvlevy/engines/grid/outlook.hpp"

namespace mkvlevy::grid::box {

/// Elements may err by this many tolerances, as their errors are summed over lines without signs.
inline constexpr double kElementShare = 2;

struct AxisOutlook {
  WaveOutlook waves;
  std::optional<grid::Outlook> elements;
  /// The relative error of the nodes' rule for the model's means; and the part of it that does not
  /// come from the ends, so that more nodes would lower it.
  double means_error = 0, rule_error = 0;
};

struct Outlook {
  Moments moments;
  /// The law's scales along the axes.
  Vector widths;
  std::vector<AxisOutlook> axes;
  /// The largest error that another box could mend, over what is allowed.
  double worst = 0;

  /// For errors in the masses of a box with the same frame.
  [[nodiscard]] Vector weights(const Box& box) const;
};

/// At each node of an axis, the mean of `sizes` over the lines. Those count by their whole masses,
/// since near the ends there is little but ripples.
Vector slab_sizes(const Still& law, Index axis, const Vector& sizes);

/// What the last nodes at an open end add to the means, of which `sizes` are the integrands'.
double end_share(const Still& law, Index axis, const Vector& sizes, Index nodes, bool upper);

class Inspector {
 public:
  Inspector(const Model& model, Forward& forward, double tolerance)
      : model_(model), forward_(forward), means_(model.levels, tolerance) {}

  /// It evaluates the forward equation at the law. The slack multiplies what waves may leave out.
  [[nodiscard]] Outlook inspect(double time, const Still& law, const Course& course,
                                double wave_slack = 1);

 private:
  [[nodiscard]] grid::Outlook of_elements(const Still& law, Index axis, const Vector& sizes,
                                          const Course& course, double smoothing) const;

  const Model& model_;
  Forward& forward_;
  CheckedMeans means_;
};

}  // namespace mkvlevy::grid::box
