// Rules on a line for light tails, which follow from bounds and need no trial.
#pragma once

#include "mkvlevy/transform/cubature/spectrum.hpp"

namespace mkvlevy {

/// What is known of a function and of its kernel, at one tolerance.
struct LineBounds {
  /// Where the kernel, times the laws' normal part, has died out.
  double range;
  /// f nears its limits like e^{-approach (|z| - radius)}. If more slowly, `approach` is zero: then
  /// the kernel has a kink at u = 0, and takes Gauss's rule.
  double approach, radius = 0;
  /// For that rule: the kernel falls like e^{-decay u}, and takes this many nodes more.
  double decay = 0, spare_nodes = 0;
};

/// None if the tails are heavy, or adaptive panels would have fewer nodes.
std::optional<Rule> bounded_line_rule(Laws laws, const LineKernel& kernel, const LineBounds& bounds,
                                      double tolerance);

}  // namespace mkvlevy
