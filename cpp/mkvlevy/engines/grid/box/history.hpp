#pragma once

#include <functional>

#include "mkvlevy/engines/grid/box/course.hpp"
#include "mkvlevy/engines/grid/box/model.hpp"

namespace mkvlevy::grid::box {

/// The laws at the starts of a march's windows, or of as many as memory allows. Those at other
/// times are marched to again. A stationary law is one window of no length.
struct History {
  Settings settings;
  /// The start of the first window, and the ends of all.
  std::vector<double> ends = {};
  std::vector<Window> kept = {};
  /// The times at which two marches were compared, and how far their cdfs were apart.
  std::vector<double> checked_times = {}, cdf_errors = {};
  /// One window in this many is kept.
  Index stride = 1;
  Index bytes = 0;

  void add(const Window& window);
  /// Calls use(k, law, course) for each of the rising times. None may come before the first end.
  void visit(const Model& model, const Vector& times,
             const std::function<void(Index, const Still&, const Course&)>& use) const;
  /// The largest at the checks about a time, and at `more` beyond each.
  [[nodiscard]] double cdf_error(double time, Index more) const;
};

}  // namespace mkvlevy::grid::box
