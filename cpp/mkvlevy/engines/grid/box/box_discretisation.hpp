#pragma once

#include <optional>
#include <vector>

#include "mkvlevy/engines/grid/box/box_change.hpp"
#include "mkvlevy/engines/grid/box/box_fokker_planck.hpp"
#include "mkvlevy/engines/grid/box/box_indicators.hpp"
#include "mkvlevy/engines/grid/box/box_projection.hpp"
#include "mkvlevy/engines/grid/box/box_window.hpp"
#include "mkvlevy/engines/grid/box/regrid.hpp"
#include "mkvlevy/engines/grid/collapse.hpp"
#include "mkvlevy/stepping/driver.hpp"
#include "mkvlevy/stepping/solved.hpp"
#include "mkvlevy/stepping/split_step.hpp"

namespace mkvlevy::grid::box {

/// What a march on boxes chooses for its start, or for one window.
struct BoxLayout {
  BoxControls controls;
  /// In order, what was done to the box before the window.
  std::vector<BoxChange> changes = {};
  /// Whether the Fourier axes move with the mean drift.
  bool follows_drift = true;

  // For the start alone.
  BoxPtr box = {};
  /// For each axis, the walls and the breaks to which its elements are tied.
  std::vector<std::vector<double>> tied_to = {};
};

/// A product of Fourier axes and element axes in space, and `SplitStepper` in time. A window is a
/// few steps on one box.
class BoxDiscretisation final : public Discretisation<BoxLayout> {
 public:
  static constexpr bool kHasDenseOutput = false;

  /// The setup, and any start and history, must outlive it. The history receives its windows.
  /// A march that resumes is given the past that it had before.
  BoxDiscretisation(const BoxSetup& setup, const BoxProjection* start, BoxSettings settings,
                    BoxHistory* history = nullptr, Logger log = Logger(),
                    const ScalarHistory* known_past = nullptr);

  [[nodiscard]] DriverSettings driver_settings() const;

  /// Puts the start on a box, at time zero or soon after.
  MarchPosition start(const BoxLayout* given) override;
  /// In place of `start`: goes to the start of an earlier window.
  MarchPosition resume(const BoxWindow& window);
  void open_window(const BoxLayout* given) override;
  [[nodiscard]] StepLimits limits(double wished_length) override;
  [[nodiscard]] Attempt attempt(const Step& step) override;
  bool accept_step() override;
  WindowCheck close_window() override;
  [[nodiscard]] BoxLayout layout() const override { return layout_; }

  /// Multiplies the density by 1 + size times an uneven function, to see what grows from that.
  void disturb(double size);

  // These describe the end of the last window.
  [[nodiscard]] double time() const { return time_; }
  [[nodiscard]] const BoxDensity& law() const { return law_; }
  [[nodiscard]] const BoxControls& controls() const { return controls_; }
  [[nodiscard]] const BoxIndicators& indicators() const { return *indicators_; }
  /// The time and the scalar functionals.
  [[nodiscard]] const Vector& scalars() const { return scalars_; }

  /// The law after the last step, which may be within a window.
  [[nodiscard]] BoxDensity stepped_law() const { return density_of(law_.box, stepper_.state()); }
  /// The rates at which that law arrives at a place, as in `Flux`, with a mass for each node.
  [[nodiscard]] Vector arrivals(const Flux& flux);
  [[nodiscard]] const BoxWindow& window() const { return window_; }
  [[nodiscard]] const BoxSettings& settings() const { return settings_; }
  [[nodiscard]] double tolerance() const { return controls_.tolerance; }
  [[nodiscard]] Work work() const;
  /// The error of the start, the means and the jumps, which no comparison of two marches would
  /// show.
  [[nodiscard]] double quadrature_error() const { return rule_error_ + setup_.jump_error(); }

  /// For a march with a history: how far the first box was from the exact means of its law.
  [[nodiscard]] double start_mismatch() const { return start_mismatch_; }

 private:
  /// What the coefficients do to a normal law about the start.
  struct Probe {
    Vector drift, spreads;
    Matrix slopes, diffusion;
  };

  [[nodiscard]] BoxIndicators inspect(double time, const BoxDensity& law, double fourier_slack = 1);
  /// Readies the operators and the error norm for the steps of a window.
  void prepare();
  /// Returns whether the Fourier axes should move, once the equation has been evaluated with them
  /// moving.
  [[nodiscard]] bool should_follow_drift() const;
  void require_even_noise() const;
  [[nodiscard]] double error_norm(const Vector& error, double end) const;
  /// Whether the law has changed its shape so much that the box should be looked at.
  [[nodiscard]] bool has_outgrown_box() const;
  [[nodiscard]] WindowCheck check_window();
  void accept(BoxDensity law, BoxIndicators indicators);

  // The past, in box_past.cpp.
  /// Adds the law last evaluated to the past. After a break it starts a new run.
  void remember(double time, bool starts_run);
  /// The longest step with which the past can be interpolated.
  [[nodiscard]] double longest_remembered_step() const;
  void check_for_avalanche();

  // The changes of the box, in reshape.cpp.
  void apply(const BoxChange& change);
  /// `indicators` are those that asked for the axes.
  void regrid(const std::vector<Axis>& axes, const BoxIndicators& indicators);
  /// Changes the frame, and widens what is too thin.
  void reshape();
  void shear();
  /// Gives each wall's element the power that the density has there.
  void fit_wall_powers();
  /// An axis of a schedule, with its elements moved to this problem's walls and breaks.
  [[nodiscard]] Axis fitted(Index index, const Axis& axis) const;

  // Elements that come only when they are needed, in deferred_elements.cpp.
  /// The room between the walls and the breaks on both sides of the law's median.
  [[nodiscard]] Interval cell_of(Index axis) const;
  /// How far the box is from the nearest wall or break that a Fourier axis does not hold, in shares
  /// of the length that it covers in that coordinate. It is negative beyond one.
  [[nodiscard]] double clearance(const BoxDensity& law, Index axis) const;
  /// The first Fourier axis that is too near to a wall or a break, if there is one.
  [[nodiscard]] std::optional<Index> blocked_axis(const BoxDensity& law) const;
  void require_clearance(const BoxDensity& law) const;
  /// The longest step in which the moving frame cannot touch a wall or a break unseen.
  [[nodiscard]] double longest_clear_step() const;
  /// Runs `work`. Where that needs elements, it gives them to the law and runs `work` again.
  void with_needed_elements(const std::function<void()>& work);
  /// Rethrows the need if the law cannot be carried over, so that the march must start again.
  void give_elements(const NeedsElements& need);

  // The start, in initial_scales.cpp and first_box.cpp.
  /// With `shears` its axes are Fourier axes, along the setup's frame times those.
  [[nodiscard]] Probe probe(const BoxProjection& start, const Vector& center, const Vector& widths,
                            double time, const std::optional<Matrix>& shears = {});
  /// Sets the initial layer and the scales in `controls_`, and returns the last probe.
  Probe find_scales(const BoxProjection& start, double longest_layer);
  /// The time until which a point is taken as a normal law.
  [[nodiscard]] double normal_time() const;
  /// Whether the coefficients at a point start change too fast for one step to that time.
  [[nodiscard]] bool changes_too_soon(const BoxProjection& start);
  /// Replaces a point by the normal law that it soon becomes, if that has a density.
  [[nodiscard]] std::optional<Law> spread_point(const BoxProjection& start, const Probe& first);
  /// Sets the tolerance for the time, while a point spreads.
  void relax_early();
  [[nodiscard]] Vector first_offset(const BoxProjection& start) const;
  [[nodiscard]] BoxDensity first_box(const BoxProjection& start, const Probe& probe);
  [[nodiscard]] Axis first_rule(Index axis) const;
  [[nodiscard]] Axis first_elements(const BoxProjection& start, Index axis, double width);
  void project(const BoxProjection& start);
  /// Projects the start on ever finer boxes, until one holds it.
  void resolve_start(const BoxProjection& start);

  const BoxSetup& setup_;
  const BoxProjection* start_;
  BoxSettings settings_;
  BoxHistory* history_;
  Logger log_;
  /// The past, and where to write it. That is null if it is known, or if nothing needs it.
  ScalarHistory own_past_;
  const ScalarHistory& past_;
  ScalarHistory* recorded_ = nullptr;
  BoxFokkerPlanck equation_;
  BoxInspector inspector_;
  Regridder regridder_;
  SplitStepper stepper_;
  CollapseDetector collapse_;

  double time_ = 0;
  BoxDensity law_;
  BoxControls controls_;
  std::optional<BoxIndicators> indicators_;
  BoxWindow window_{};
  BoxLayout layout_{};
  bool is_given_ = false;
  /// The `tied_to` of a given schedule's start.
  std::vector<std::vector<double>> given_ties_;
  Vector scalars_;
  /// A point between the same walls and breaks as the law, while an axis has no elements for them.
  Vector inside_;
  /// The weights of a step's errors in the masses and in the offset.
  Vector weights_, offset_weights_;
  /// What the weighted errors in the masses may add up to.
  double allowed_ = 0;
  /// The steps that the window has taken, and the most that it may. Outside a window that is zero.
  int steps_ = 0, most_steps_ = 0;
  /// The correlations at which shears were last found not to pay.
  Matrix rejected_correlations_;
  bool is_early_ = false;
  /// The error in space of a given first box, over what is allowed.
  double start_excess_ = 0;
  double rule_error_ = 0, start_mismatch_ = 0;
  /// The integral so far of the fluxes that feed back.
  double passed_ = 0;
  Index most_nodes_ = 0;
};

}  // namespace mkvlevy::grid::box
