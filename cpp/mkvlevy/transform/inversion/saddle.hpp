#pragma once

#include <map>

#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

/// Chooses the tilt theta for a point y in one tail of a law on a line: one at which Chernoff's
/// bound, log E e^{theta (X - center)} - theta y, is near its least. Tilts come from a fixed
/// ladder, as coarse as will do, so that many points share one and none depends on the others.
class SaddleSearch {
 public:
  struct Rung {
    double theta, cumulant;

    [[nodiscard]] double log_bound(double y) const { return cumulant - theta * y; }
  };

  /// `edge` is the end of the strip on the side of the tail, and is not zero.
  SaddleSearch(Law law, double edge, double scale);

  [[nodiscard]] Rung for_point(double y);

 private:
  const Rung& rung(double place);

  Law law_;
  double edge_, first_;
  std::map<double, Rung> rungs_;
};

}  // namespace mkvlevy
