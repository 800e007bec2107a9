#pragma once

#include "mkvlevy/solver/sweeps.hpp"

namespace mkvlevy {

/// Chooses the length of each window, and when to try a stiff one.
class StepControl {
 public:
  struct Step {
    double length;
    bool stiff;
    /// The flow cut it short, not the signals.
    bool flow_limited;
  };

  StepControl(Index nodes, double first_length)
      : order_(static_cast<double>(nodes)), wish_(first_length) {}

  /// A step of at most `room`, where explicit windows may be `explicit_length` long. A guided march
  /// is offered windows that worked before, and takes them whole if it can.
  [[nodiscard]] Step propose(double room, double explicit_length, bool stiff_allowed,
                             bool guided) const;

  /// `excess` is the time error over what is allowed.
  void accepted(Step step, const Sweeps& sweeps, double excess);
  void rejected(Step step, const Sweeps& sweeps, double excess, bool at_start);
  /// Forgets any shrinking: the next window is a new one of the guide's.
  void restart() { wish_ = kInfinity; }

 private:
  double order_;
  /// The length that the signals' smoothness alone would allow.
  double wish_;
  int rejections_ = 0;
  bool was_stiff_ = false;
  double last_length_ = 0, last_excess_ = 0;
  /// After a stiff window fails, this many explicit ones come first, and twice as many next time.
  Index stiff_wait_ = 0, stiff_backoff_ = 4;
};

}  // namespace mkvlevy
