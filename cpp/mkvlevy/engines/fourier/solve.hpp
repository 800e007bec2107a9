// The two solvers. Both return the signals' path; Replay turns it into the law at any time.
#pragma once

#include "mkvlevy/model/model.hpp"
#include "mkvlevy/stepping/agreement.hpp"

namespace mkvlevy {

/// The errors that `tol` bounds. The model must outlive it.
Norm coefficient_norm(const Model& model);

/// Picard's iteration on adaptive windows, to the tolerance.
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
