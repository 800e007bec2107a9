// Bad input raises std::invalid_argument. These are the other failures.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace mkvlevy {

/// The solution could not be continued past `time`.
class ConvergenceError : public std::runtime_error {
 public:
  ConvergenceError(const std::string& what, double when) : std::runtime_error(what), time(when) {}
  double time;
};

/// A formula is NaN or infinite. Whoever knows the time passes it on as a ConvergenceError.
class NotFinite : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// A second base of whatever stands for an error in the user's own code, but not for an interrupt.
struct UserFailure {};

template <class... Parts>
std::string message(const Parts&... parts) {
  std::ostringstream text;
  text.precision(8);
  (text << ... << parts);
  return text.str();
}

/// Runs an action that evaluates formulas at this time.
template <class Action>
auto at_time(double time, Action action) {
  try {
    return action();
  } catch (const NotFinite& error) {
    throw ConvergenceError(message("at t = ", time, ", ", error.what()), time);
  }
}

}  // namespace mkvlevy
