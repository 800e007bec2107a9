#pragma once

#include "mkvlevy/engines/grid/model.hpp"
#include "mkvlevy/engines/grid/window.hpp"

namespace mkvlevy::grid {

/// A march's windows. If they would take too much memory only some are kept, from which the others
/// are marched again when they are needed.
struct History {
  Settings settings;
  /// The ends of all windows, of which the first is the opening's.
  std::vector<double> ends = {};
  std::vector<Window> kept = {};
  /// One window in this many is kept.
  Index stride = 1;
  Index bytes = 0;

  void add(const Window& window);
  /// Calls `use(window, first, n)` for the runs of rising times that each window holds. None may
  /// come before the opening's end.
  void visit(const Model& model, const Start& start, const Vector& times,
             const std::function<void(const Window&, Index, Index)>& use) const;
};

}  // namespace mkvlevy::grid
