// Chooses the axes of the next box.
#pragma once

#include "mkvlevy/engines/grid/box/outlook.hpp"
#include "mkvlevy/engines/grid/remesh.hpp"

namespace mkvlevy::grid::box {

/// Thrown where an axis has tails that are too long, or too stiff, for waves.
struct NeedsElements : std::exception {
  explicit NeedsElements(Index which) : axis(which) {}
  Index axis;
};

/// What waves are to cover and to resolve.
struct Wish {
  Interval span;
  double band;
  bool hazy;
};

/// The band at which a haze keeps the means of functions that are smooth over this width.
double hazy_band(double tolerance, double width);

class Regridder {
 public:
  Regridder(const Model& model, const Settings& settings);

  [[nodiscard]] Mesher& mesher(Index axis) { return meshers_[axis]; }
  /// How far jumps go along an axis in a window or two, downwards and upwards.
  [[nodiscard]] std::array<double, 2> jump_room(const Matrix& frame, Index axis,
                                                const Course& course);
  /// Waves that meet a wish. They close if they would go round a circle.
  [[nodiscard]] Axis waves_for(const Box& box, Index axis, Wish wish, double tolerance) const;

  /// Learns what the next window may bring from what the last one did.
  void note_trend(const Outlook& before, const Outlook& after);
  /// The axes for a law with this outlook. With `keeps`, they lose nothing that they have. If the
  /// limit on nodes binds, it changes the course.
  [[nodiscard]] std::vector<Axis> plan(const Still& law, const Outlook& outlook, double time,
                                       bool keeps, Course& course);
  /// Brings axes within the limit on nodes, as far as hazy waves can. Whether that sufficed.
  bool ration(std::vector<Axis>& axes, double tolerance) const;
  /// Whether the limit has taken from the accuracy.
  [[nodiscard]] bool limited() const { return limited_; }

 private:
  struct Trend {
    /// Of the two ends, as shares of the length, and of the band.
    std::array<double, 2> outward;
    double band;
  };

  [[nodiscard]] double limit() const;
  [[nodiscard]] Index hazy_count(double tolerance) const;
  [[nodiscard]] Wish wish_of(const Still& law, const Outlook& outlook, Index i, double time,
                             const Course& course);
  [[nodiscard]] Axis next_waves(const Still& law, const Outlook& outlook, Index i, double time,
                                bool keeps, const Course& course);
  [[nodiscard]] Axis next_elements(const Still& law, const AxisOutlook& outlook, Index i,
                                   double time, bool keeps, const Course& course);

  const Model& model_;
  const Settings& settings_;
  std::vector<Mesher> meshers_;
  std::vector<Trend> trends_;
  /// The windows for which each axis is not to shrink, and the next such number.
  std::vector<std::array<int, 2>> waits_;
  /// An axis that has turned hazy stays so until this time.
  Vector hazy_until_;
  /// The least band, times the law's width, that each has had in its haze. Detail beyond that is
  /// lost.
  Vector haziest_;
  Matrix room_frame_, rooms_;
  bool limited_ = false;
};

bool is_same(const Axis& a, const Axis& b);

/// The same law on other axes.
Still regridded(Still law, const std::vector<Axis>& axes);

}  // namespace mkvlevy::grid::box
