#pragma once

#include <optional>
#include <stdexcept>
#include <vector>

#include "mkvlevy/engines/grid/collapse.hpp"
#include "mkvlevy/engines/grid/elements/mesher.hpp"
#include "mkvlevy/engines/grid/line/characteristics.hpp"
#include "mkvlevy/engines/grid/line/line_fokker_planck.hpp"
#include "mkvlevy/engines/grid/line/line_indicators.hpp"
#include "mkvlevy/engines/grid/line/line_window.hpp"
#include "mkvlevy/engines/grid/line/wall_fluxes.hpp"
#include "mkvlevy/stepping/collocation.hpp"
#include "mkvlevy/stepping/driver.hpp"
#include "mkvlevy/stepping/solved.hpp"

namespace mkvlevy::grid::line {

/// Thrown by a march that meets a limit, and does not have the weak norm yet.
struct NeedsWeakNorm : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// What a march on the line chooses for its start, or for one window.
struct LineLayout {
  MeshPtr mesh = {};
  /// The places to which the edges are tied, so that they can follow them in another problem: the
  /// walls and the breaks; or for a Lagrangian mesh, the edges that it was made from.
  std::vector<double> tied_to = {};
  FrameMotion motion = {};
  /// The tolerance, which a limit on the work may have loosened.
  double tolerance;
  /// If not zero, this many harmonics of a circle take the place of the mesh.
  Index harmonics = 0;

  // For the start alone.
  /// The end of the initial layer, and the length over which the noise has smoothed the law by
  /// then.
  double layer_end = 0, smoothing = 0;
  bool lagrangian = false, weak = false;
};

class LineDiscretisation;

/// Marches that take the same steps, as their equations are coupled.
struct Lockstep {
  std::vector<LineDiscretisation*> marches;
  /// Finds the stages of a step in all of them, and says whether it could.
  std::function<bool(double start, double end)> solve_step;
  /// It is called when their starts have been projected anew.
  std::function<void()> share_start = [] {};
};

/// The equations of one step, of which `increments` holds a guess and then the solution.
struct StepEquations {
  const Vector& state;
  /// For the step's error, and for that of its iteration.
  const Vector& weights;
  Vector iteration_weights;
  Matrix& increments;
};

/// Discontinuous Galerkin elements in space, and Radau collocation in time. A window is one step.
class LineDiscretisation final : public Discretisation<LineLayout> {
 public:
  static constexpr bool kHasDenseOutput = true;

  /// The setup, the start and any history must outlive it. The history receives its windows.
  /// A march that resumes is given the past that it had before.
  LineDiscretisation(const LineSetup& setup, const InitialProjection& start,
                     const LineSettings& settings, LineHistory* history = nullptr,
                     Logger log = Logger(), const ScalarHistory* known_past = nullptr);

  [[nodiscard]] DriverSettings driver_settings() const;

  /// Goes to the first time at which the law is resolved, which is a window of no length.
  MarchPosition start(const LineLayout* given) override;
  /// In place of `start`: goes to the end of an earlier window.
  MarchPosition resume(const LineWindow& window);
  void open_window(const LineLayout* given) override;
  [[nodiscard]] StepLimits limits(double /*wished_length*/) override { return {kStages}; }
  [[nodiscard]] Attempt attempt(const Step& step) override;
  bool accept_step() override { return true; }
  WindowCheck close_window() override;
  [[nodiscard]] LineLayout layout() const override { return layout_; }

  // The parts of those methods, for marches in lockstep.
  /// `given` is empty, or has a layout for each march.
  static MarchPosition start_together(const Lockstep& all, std::span<const LineLayout> given);
  /// Projects the start on a first mesh, without a look at the coefficients.
  void probe_start();
  /// Begins the past anew, from the projected start.
  void remember_start();
  void begin_attempt(const Step& step);
  [[nodiscard]] StepEquations begin_step(double start, double end);
  [[nodiscard]] LineFokkerPlanck& equation() { return equation_; }
  /// Returns the error in space of the last attempt, over what is allowed. Then the window is kept,
  /// or taken again on a mesh that is finer if that error is above one.
  [[nodiscard]] double inspect_window();
  WindowCheck keep_window();
  void reopen_window();
  /// For a flux that feeds back at once.
  void check_for_avalanche() const;

  /// Multiplies the density by 1 + size times an uneven function, to see what grows from that.
  void disturb(double size);

  [[nodiscard]] const LineSettings& settings() const { return settings_; }
  [[nodiscard]] double tolerance() const { return settings_.tolerance; }
  [[nodiscard]] const LineWindow& window() const { return window_; }
  /// The initial law, as it was put on the first mesh.
  [[nodiscard]] const LineDensity& projected_start() const { return projected_; }
  [[nodiscard]] const Work& work() const { return work_; }
  /// The error of the integrals, which no comparison of two marches would show.
  [[nodiscard]] double quadrature_error() const { return integral_error_ + setup_.jump_error(); }
  [[nodiscard]] const ErrorWeights& weighting() const { return indicators_->weighting; }
  /// The scalar functionals under a law from the last window. Fluxes and delays count as zero.
  [[nodiscard]] Vector means(double time, const LineDensity& law);
  /// The fluxes through the two walls, at any time so far.
  [[nodiscard]] Eigen::Vector2d fluxes(double time) const;

 private:
  [[nodiscard]] StiffSystem& system();
  /// Sets the motion and the weights for a step from `state_`, and returns the unknowns.
  Vector prepare(double start, double length);
  /// Solves for the stages of a step from `state_`. Returns the sweeps, or zero if they fail.
  int find_increments(double start, double end);
  /// The window of the step whose stages were last found.
  [[nodiscard]] LineWindow window_of(double start, double end) const;
  [[nodiscard]] LineIndicators inspect(double time, const LineDensity& law, double smoothing = 0);
  [[nodiscard]] LineIndicators inspect(double time, double smoothing = 0) {
    return inspect(time, {mesh_, state_}, smoothing);
  }
  void use(Mesh mesh);
  /// Moves the state to the mesh. Returns whether that is another one.
  bool remesh(Mesh mesh);
  /// Returns the mesh for a state that is not resolved, or the same one under a looser tolerance.
  [[nodiscard]] Mesh refined(const LineIndicators& indicators);
  void loosen(const char* cause);
  [[nodiscard]] FrameMotion next_motion() const;
  void set_motion(const FrameMotion& motion);
  /// Where the anchor jumps at a break in time, the frame jumps with it and leaves the law behind.
  void follow_anchor();
  /// Nodes cannot be carried across a break or into a wall.
  void require_same_sides(const LineDensity& law) const;
  void accept(LineWindow window, LineDensity law, LineIndicators indicators);
  /// Gives up on a moving singularity that the mesh keeps chasing.
  void check_progress();

  // The past, in line_past.cpp.
  void weigh_fluxes(double length);
  /// For the step whose stages were last found. It replaces what was remembered of later times.
  void remember(const LineWindow& window);
  [[nodiscard]] Matrix delay_sources_at(const Vector& times, const LineWindow& window,
                                        const Matrix& fluxes);

  // The start is in initial_layer.cpp. `start_eulerian` and `start_as_given` return the time that
  // they have reached.
  static double start_eulerian(const Lockstep& all);
  static double start_as_given(const Lockstep& all, std::span<const LineLayout> given);
  MarchPosition finish_start(double end);
  [[nodiscard]] bool has_rough_start() const;
  /// Places the start for a layer that ends by this time, and returns when it should.
  [[nodiscard]] double plan_layer(double end);
  void enter_layer(double end);
  void enter_given_layer(const LineLayout& given);
  void start_lagrangian();
  [[nodiscard]] std::vector<double> start_tied_to() const;
  [[nodiscard]] double probe_width() const;
  void project_start(double offset);
  void refine_start(const LineIndicators& indicators);
  void place_start(double width, double time);
  [[nodiscard]] double smoothing_by(double time) const;
  void resolve_start(double smoothing);
  /// Returns whether the iteration converged on every step.
  [[nodiscard]] static bool step_through_layer(const Lockstep& all, double end);
  /// The number of those steps.
  [[nodiscard]] int layer_windows(double end);
  /// For a first window of this length.
  [[nodiscard]] bool changes_too_soon(double first);
  /// Steps through the layer on ever finer meshes, until one holds the law at its end.
  [[nodiscard]] static bool cross_initial_layer(const Lockstep& all, double end);
  [[nodiscard]] double first_step() const;

  [[nodiscard]] double offset() const { return state_[mesh_->slot(kOffset)]; }

  const LineSetup& setup_;
  const InitialProjection& start_;
  LineSettings settings_;
  LineHistory* history_;
  Logger log_;
  /// The past, and where to write it. That is null if it is known, or if nothing needs it.
  ScalarHistory own_past_;
  const ScalarHistory& past_;
  ScalarHistory* recorded_ = nullptr;
  /// Whether an atom or a spike stays at the start, so that the frame must go with it.
  bool follows_start_;
  LineFokkerPlanck equation_;
  std::optional<Characteristics> characteristics_;
  Collocation collocation_;
  CollapseDetector collapse_;
  Mesher mesher_;

  LineWindow window_{};
  LineLayout layout_{};
  LineDensity projected_;
  bool is_given_ = false;
  MeshPtr mesh_;
  /// At the end of the last window, on `mesh_`.
  Vector state_, slope_, weights_;
  std::optional<LineIndicators> indicators_;
  FrameMotion motion_;
  double least_width_ = 0;

  // The last attempt.
  Step step_{};
  Vector unknowns_;
  Matrix increments_;
  struct InspectedWindow {
    LineWindow window;
    LineDensity law;
    LineIndicators indicators;
    double excess;
  };
  std::optional<InspectedWindow> inspected_;

  /// How far the median went in the last window: on the line, and within the frame.
  double travel_ = 0, slip_ = 0;
  /// The attempts so far, and the new meshes and failed iterations since progress was last checked.
  Index attempts_ = 0, setbacks_ = 0;
  double checked_until_ = 0;
  /// The error in space at the end of a given initial layer, over what is allowed.
  double start_excess_ = 0;
  double integral_error_ = 0;
  Work work_;
};

/// The weight of an error in a flux of this size, on a step of this length.
double flux_weight(double flux, double length, double horizon);

/// The power of x whose mean the tails must get right.
int tail_power(const LineSetup& setup, const InitialProjection& start);

}  // namespace mkvlevy::grid::line
