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

template <class... Parts>
std::string message(const Parts&... parts) {
  std::ostringstream text;
  text.precision(8);
  (text << ... << parts);
  return text.str();
}

}  // namespace mkvlevy
