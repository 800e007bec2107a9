// One pass through time on boxes.
#pragma once

#include "mkvlevy/engines/grid/box/regrid.hpp"
#include "mkvlevy/engines/grid/box/start.hpp"
#include "mkvlevy/engines/grid/tries.hpp"

namespace mkvlevy::grid::box {

class March {
 public:
  /// The model must outlive it. Call `open` or `resume` next.
  March(const Model& model, Settings settings);

  /// Puts the start on a box, at time zero or soon after.
  void open(const Start& start);
  /// Goes back to the start of a window.
  void resume(const Window& window);
  /// Takes one window, which ends by `until`.
  void advance(double until);
  /// After `resume`: steps on within that window.
  void glide(double until);
  /// Multiplies the density by 1 + size times an uneven function, to see what grows from that.
  void disturb(double size);

  [[nodiscard]] double time() const { return time_; }
  [[nodiscard]] const Still& law() const { return law_; }
  [[nodiscard]] const Course& course() const { return course_; }
  [[nodiscard]] const Outlook& outlook() const { return *outlook_; }
  /// The last one taken.
  [[nodiscard]] const Window& window() const { return window_; }
  /// The time and the model's means.
  [[nodiscard]] const Vector& known() const { return known_; }
  [[nodiscard]] Work work() const;

 private:
  /// What the coefficients do to a normal law about the start.
  struct Probe {
    Vector drift, spreads;
    Matrix slopes, diffusion;
  };

  [[nodiscard]] Outlook inspect(double time, const Still& law, double wave_slack = 1);
  /// Changes the frame, and widens what is too thin.
  void reshape();
  void shear();
  void prepare();
  /// Steps until the box is due for a look, or for ever if `steps` is zero.
  void take_steps(double until, int steps);
  [[nodiscard]] double next_stop(double until) const;
  [[nodiscard]] double error_norm(const Vector& error) const;
  void accept(Still law, Outlook outlook);

  // The opening.
  /// The law's axes are those of the model's frame, times `shears`.
  [[nodiscard]] Probe probe(const Start& start, const Vector& center, const Vector& widths,
                            const Matrix& shears, double time);
  /// Sets the course, and returns the last probe.
  Probe chart(const Start& start);
  /// Replaces a point by the normal law that it soon becomes, if that has a density.
  [[nodiscard]] std::optional<Law> spread_point(const Start& start, const Probe& first);
  /// Sets the tolerance for the time, while a point spreads.
  void relax_early();
  [[nodiscard]] Still first_box(const Start& start, const Probe& probe);
  [[nodiscard]] Axis first_elements(const Start& start, Index axis, double width);

  const Model& model_;
  Settings settings_;
  Forward forward_;
  Inspector inspector_;
  Regridder regridder_;
  SplitStepper stepper_;

  double time_ = 0;
  Still law_;
  Course course_;
  std::optional<Outlook> outlook_;
  Window window_{};
  Vector known_;
  /// Of errors in the masses and in the offset; and what the first may add up to.
  Vector weights_, offset_weights_;
  double allowed_ = 0;
  /// The correlations at which shears were last found not to pay.
  Matrix spurned_;
  Index attempts_ = 0;
  bool is_early_ = false;
  Work work_;
};

}  // namespace mkvlevy::grid::box
