// The error estimate: march again with everything refined, until two marches agree.
#pragma once

#include <functional>

#include "mkvlevy/stepping/march.hpp"

namespace mkvlevy {

struct Solution {
  Path path;
  /// The estimated error, in the norm's coefficients.
  double error = 0;
  /// The parts of it that no finer mesh removes: from the means, and from rounding in the signals.
  double cubature_error = 0, jitter = 0;
  /// The part that the initial law brought from an earlier solution.
  double inherited_error = 0;
  Stats stats;
  /// For a solve that starts from this one: another path that errs more, and a bound on the error
  /// that the two may share.
  Path rival = {};
  double shared_error = 0;
};

/// How an engine is to be refined.
struct Refinement {
  /// The first march's share of `tol`, as local errors add up along the path.
  double first_share;
  /// A window has this many nodes more than its tolerance has digits.
  double spare_nodes;
  /// Runs one march, guided by the last if that is not null.
  std::function<March(Resolution, const March*, Stats&)> march;
  /// If the initial law has an error: the same from that law's rival, and what the two share.
  std::function<March(Resolution, const March*, Stats&)> march_from_rival = {};
  double shared_error = 0;
};

/// The difference of the last two marches is the estimate, so it includes any growth of errors
/// along the path. The finer one is returned.
Solution march_until_agreed(const Refinement& refinement, double tol);

}  // namespace mkvlevy
