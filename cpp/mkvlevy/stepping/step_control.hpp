#pragma once

#include <cstdint>
#include <optional>

#include "mkvlevy/numeric/constants.hpp"

namespace mkvlevy {

/// A window that needs more sweeps is cheaper as two.
inline constexpr int kMostSweeps = 30;
/// A stiff window costs about as much as this many explicit ones.
inline constexpr double kStiffGain = 16;

/// How the iteration on one window went.
struct Convergence {
  enum class Outcome : std::uint8_t {
    converged,
    /// Stopped early, as the signals are plainly not a polynomial on this window.
    too_rough,
    diverged,
    /// The engine cannot follow the law over this length.
    too_long
  };

  Outcome outcome = Outcome::diverged;
  /// The time error that the signals' last Legendre coefficient suggests.
  double tail = kInfinity;
  /// The last sweep's change.
  double residual = kInfinity;
  int sweeps = 0;
  /// The largest ratio of one change to the last, or zero while none is known.
  double contraction = 0;

  [[nodiscard]] bool converged() const { return outcome == Outcome::converged; }
  /// Whether `tail` means anything.
  [[nodiscard]] bool measured() const { return converged() || outcome == Outcome::too_rough; }
};

/// Chooses the length of each window, and when to try a stiff one.
class StepControl {
 public:
  struct Step {
    double length;
    bool stiff;
    /// The flow cut it short, not the signals.
    bool flow_limited;
  };

  /// A guided march is offered windows that worked before, and takes them whole if it can.
  StepControl(std::ptrdiff_t nodes, bool guided)
      : order_(static_cast<double>(nodes)), guided_(guided) {}

  /// A step of at most `room`, where explicit windows may be `explicit_length` long.
  [[nodiscard]] Step propose(double room, double explicit_length, bool stiff_allowed) const;

  /// `excess` is the time error over what is allowed.
  void accepted(Step step, const Convergence& convergence, double excess);
  void rejected(Step step, const Convergence& convergence, double excess, bool at_start);
  /// Forgets any shrinking: the next window is a new one of the guide's.
  void restart() { wish_.reset(); }

 private:
  [[nodiscard]] double shrink_for(double length, double excess, bool at_start) const;

  struct Rejections {
    int count = 0;
    double last_length = 0, last_excess = 0;
  };
  /// After a stiff window fails, `wait` explicit ones come first, and twice as many next time.
  struct Backoff {
    std::ptrdiff_t wait = 0, next = 4;
  };

  double order_;
  bool guided_;
  /// The length that the signals' smoothness alone would allow, once that is known.
  std::optional<double> wish_;
  Rejections rejections_;
  Backoff backoff_;
  bool was_stiff_ = false;
};

}  // namespace mkvlevy
