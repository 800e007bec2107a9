// What Python reads from any solution whose laws lie on boxes.
#pragma once

#include "engines.hpp"
#include "mkvlevy/engines/grid/box/box_observation.hpp"

namespace mkvlevy::bindings {

template <class History, class Setup>
py::class_<Setup> with_box_readers(py::class_<Setup> type) {
  type.def(
      "weighted",
      [](const Setup& self, const History& history, double time, const Functionals& functionals,
         const ProgramPtr& weight) {
        return weighted(laws_of(self, history), time, functionals, weight);
      },
      WithoutGil());
  type.def(
      "snapshot",
      [](const Setup& self, const History& history, double time,
         const std::vector<Index>& logarithms, const Domain& walls) {
        grid::box::BoxSnapshot found = snapshot(laws_of(self, history), time, logarithms, walls);
        return std::tuple(std::move(found.law), std::move(found.widths),
                          std::move(found.point_widths), found.error, found.roughness);
      },
      WithoutGil());
  return type;
}

}  // namespace mkvlevy::bindings
