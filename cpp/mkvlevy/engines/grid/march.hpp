// One pass through time, which chooses its windows, its meshes and its frame.
#pragma once

#include "mkvlevy/engines/grid/remesh.hpp"
#include "mkvlevy/engines/grid/transport.hpp"
#include "mkvlevy/engines/grid/tries.hpp"

namespace mkvlevy::grid {

/// Thrown by a march that would meet a limit, and has no haze yet.
struct NeedsHaze : std::runtime_error {
  NeedsHaze() : std::runtime_error("the march needs a haze") {}
};

class March {
 public:
  /// The model and the start must outlive it. Call `open` or `resume` next.
  March(const Model& model, const Start& start, const Settings& settings);

  /// Goes to the first time at which the law is resolved, which is a window of no length.
  void open();
  void resume(const Window& window);
  void advance();
  /// Multiplies the density by 1 + size times an uneven function, to see what grows from that.
  void disturb(double size);

  [[nodiscard]] const Window& window() const { return window_; }
  [[nodiscard]] bool done() const { return window_.end >= settings_.horizon; }
  [[nodiscard]] const Work& work() const { return work_; }
  [[nodiscard]] const Gauge& gauge() const { return outlook_.gauge; }
  /// The model's means, under a law from the last window.
  [[nodiscard]] Vector means(double time, const Still& law);

 private:
  [[nodiscard]] StiffSystem& system();
  /// Sets the motion and the weights for a window from `state_`, and returns the unknowns.
  Vector prepare(double length);
  /// The stages' increments on a window, or nothing if the iteration failed.
  std::optional<Matrix> attempt(double start, double end, const Vector& unknowns);
  [[nodiscard]] Outlook inspect(double time, const Still& law, double smoothing = 0);
  [[nodiscard]] Outlook inspect(double time, double smoothing = 0) {
    return inspect(time, {mesh_, state_}, smoothing);
  }
  void use(Mesh mesh);
  /// Moves the state to the mesh. Whether that is another one.
  bool remesh(Mesh mesh);
  /// The mesh for a state that is not resolved, or the same one under a looser tolerance.
  [[nodiscard]] Mesh refined(const Outlook& outlook);
  void loosen(const char* cause);
  void choose_motion();
  [[nodiscard]] double next_end() const;
  /// Nodes cannot be carried across a break or into a wall.
  void require_same_sides(const Still& law) const;
  void accept(Window window, Still law, Outlook outlook);
  void check_pace();

  // The opening.
  void open_transport();
  /// Returns the time that it has reached.
  double open_noisy();
  void project_start(double offset);
  void refine_start(const Outlook& outlook);
  void place_start(double width, double time);
  [[nodiscard]] double smoothing_by(double time) const;
  void resolve_start(double smoothing);
  [[nodiscard]] bool cross_opening(double end);
  [[nodiscard]] double first_step() const;

  [[nodiscard]] double offset() const { return state_[mesh_->slot(kOffset)]; }

  const Model& model_;
  const Start& start_;
  Settings settings_;
  /// Whether an atom or a spike stays at the start, so that the frame must go with it.
  bool follows_start_;
  Forward forward_;
  std::optional<Transport> transport_;
  Collocation collocation_;
  Mesher mesher_;

  Window window_{};
  MeshPtr mesh_;
  /// At the end of the last window, on `mesh_`.
  Vector state_, slope_, weights_;
  Outlook outlook_;
  Motion motion_;
  double step_ = 0, least_width_ = 0;

  /// How far the median went in the last window: on the line, and within the frame.
  double travel_ = 0, slip_ = 0;
  /// The attempts so far; and the setbacks and the time since the last look at them.
  Index attempts_ = 0, setbacks_ = 0;
  double paced_until_ = 0;
  int last_sweeps_ = 0;
  Work work_;
};

/// The power of x whose mean the tails must get right.
int tail_power(const Model& model, const Start& start);

}  // namespace mkvlevy::grid
