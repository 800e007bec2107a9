// Chooses the axes of the next box.
#pragma once

#include <stdexcept>

#include "mkvlevy/engines/grid/box/box_indicators.hpp"
#include "mkvlevy/engines/grid/elements/mesher.hpp"

namespace mkvlevy::grid::box {

/// It is thrown where a Fourier axis nears a wall or a break, or has tails that are too long or too
/// stiff for it.
struct NeedsElements : std::runtime_error {
  NeedsElements(Index which, const char* cause) : std::runtime_error(cause), axis(which) {}
  Index axis;
};

/// It is thrown where the rule of a frozen coordinate falls short. A larger rule would need the law
/// to twice as many digits as this one holds it, so the march must start again.
struct NeedsLargerRule : std::runtime_error {
  NeedsLargerRule(std::vector<double> own, double when)
      : std::runtime_error("a rule is too small"), excesses(std::move(own)), time(when) {}
  /// For each axis, its error over what is allowed.
  std::vector<double> excesses;
  double time;
};

/// What a Fourier axis is to cover and to resolve.
struct AxisRequest {
  Interval span;
  double band;
  bool weak;
};

/// The band with which the weak norm keeps the means of functions that are smooth over this width.
double weak_band(double tolerance, double width);

class Regridder {
 public:
  Regridder(const BoxSetup& setup, const BoxSettings& settings);

  [[nodiscard]] Mesher& mesher(Index axis) { return meshers_[axis]; }
  /// How far jumps go along an axis in a window or two, downwards and upwards.
  [[nodiscard]] std::array<double, 2> jump_room(const Matrix& frame, Index axis,
                                                const BoxControls& controls);
  /// Returns a Fourier axis that meets a request. It closes if it would go round a circle.
  [[nodiscard]] Axis fourier_axis_for(const Box& box, Index axis, AxisRequest request,
                                      double tolerance) const;

  /// Learns what the next window may bring from what the last one did.
  void note_trend(const BoxIndicators& before, const BoxIndicators& after);
  /// Returns the axes for a law with these indicators. With `keeps`, they lose nothing that they
  /// have. If the limit on nodes binds, it loosens the controls.
  [[nodiscard]] std::vector<Axis> plan(const BoxDensity& law, const BoxIndicators& indicators,
                                       double time, bool keeps, BoxControls& controls);
  /// Returns the fewest equal elements that hold a law in place of one of its Fourier axes, which
  /// must be plain and at rest. They stay within `cell`.
  [[nodiscard]] Axis elements_for(const BoxDensity& law, Index axis, Interval cell,
                                  double tolerance) const;
  /// Brings the axes within the limit on nodes, as far as those in the weak norm can shrink.
  /// Returns whether that sufficed.
  bool enforce_limit(std::vector<Axis>& axes, double tolerance) const;
  /// Whether the limit has taken from the accuracy.
  [[nodiscard]] bool limited() const { return limited_; }

 private:
  struct Trend {
    /// How fast the two ends move outwards, as shares of the length, and how fast the band grows.
    std::array<double, 2> outward;
    double band;
  };

  [[nodiscard]] double limit(const std::vector<Axis>& axes) const;
  [[nodiscard]] Index weak_count(double tolerance) const;
  [[nodiscard]] AxisRequest request_for(const BoxDensity& law, const BoxIndicators& indicators,
                                        Index i, double time, const BoxControls& controls);
  [[nodiscard]] Axis next_fourier_axis(const BoxDensity& law, const BoxIndicators& indicators,
                                       Index i, double time, bool keeps,
                                       const BoxControls& controls);
  [[nodiscard]] Axis next_elements(const BoxDensity& law, const AxisIndicators& indicators, Index i,
                                   double time, bool keeps, const BoxControls& controls);

  const BoxSetup& setup_;
  const BoxSettings& settings_;
  std::vector<Mesher> meshers_;
  std::vector<Trend> trends_;
  /// For each axis, the windows for which it is not to shrink, and the length of its next wait.
  std::vector<std::array<int, 2>> waits_;
  /// An axis that has turned to the weak norm stays in it until this time.
  Vector weak_until_;
  /// The least band, times the law's width, that each axis has had in the weak norm. Detail beyond
  /// that is lost.
  Vector least_weak_band_;
  Matrix room_frame_, rooms_;
  bool limited_ = false;
};

bool is_same(const Axis& a, const Axis& b);

}  // namespace mkvlevy::grid::box
