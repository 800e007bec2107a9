#pragma once

#include "mkvlevy/engines/grid/march.hpp"

namespace mkvlevy::grid {

/// What is compared of the coarser march, at the end of one of its windows.
struct Checkpoint {
  explicit Checkpoint(March& march)
      : time(march.window().end),
        tolerance(march.window().tolerance),
        law(march.window().at(time)),
        gauge(march.gauge()),
        means(march.means(time, law)) {}

  double time, tolerance;
  Still law;
  Gauge gauge;
  Vector means;
};

/// How far two marches differ, relative to the largest size that each mean has had.
class Comparison {
 public:
  void add(const Checkpoint& coarse, March& fine, bool is_open);
  [[nodiscard]] double error() const;

 private:
  double cdf_ = 0;
  Vector differences_, sizes_;
};

}  // namespace mkvlevy::grid
