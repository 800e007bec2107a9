// The two solvers. Both return the signals' path; Replay turns it into the law at any time.
#pragma once

#include "mkvlevy/solver/model.hpp"

namespace mkvlevy {

struct Stats {
  Index windows = 0, rejected = 0, marches = 0, nodes = 0;
  /// The change that each sweep made, in the norm of the tolerance.
  std::vector<double> residuals;
};

struct Solution {
  Path path;
  /// The estimated error of alpha and beta, each relative to the larger of one and its own size.
  double error = 0;
  /// The parts of it that no finer mesh removes: from the means, and from noise in the signals.
  double cubature_error = 0, noise = 0;
  Stats stats;
};

/// Marches twice, the second time with everything refined, and on until two marches agree to `tol`.
/// Their difference is the error estimate, so it includes any growth of errors along the path.
Solution solve(const Model& model, double horizon, double tol, double max_step = kInfinity);

/// Constant coefficients from which the paper's iteration starts.
struct PicardStart {
  Matrix alpha;
  Vector beta;
};

/// The scheme of Agarwal and Pagliarani: step functions on a uniform mesh, iterated over all of it.
Solution picard(const Model& model, double horizon, Index steps, Index iterations,
                const std::optional<PicardStart>& start = std::nullopt);

}  // namespace mkvlevy
