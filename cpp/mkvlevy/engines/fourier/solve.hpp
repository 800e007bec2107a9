// The two solvers. Both return the signals' path; `law_at` turns it into the law at any time.
#pragma once

#include "mkvlevy/model/model.hpp"
#include "mkvlevy/stepping/agreement.hpp"

namespace mkvlevy {

/// The errors that `tol` bounds. The model must outlive it.
Norm coefficient_norm(const Model& model);

/// The error of an initial law that an earlier solution gave: the law that its rival path gives,
/// and a bound on the error that the two share.
struct Doubt {
  Law rival;
  double shared_error;
};

/// Picard's iteration on adaptive windows, to the tolerance.
Solution solve(const Model& model, double horizon, double tol, double max_step = kInfinity,
               const std::optional<Doubt>& doubt = std::nullopt);

/// What is wanted along a solution: a value that is affine in signals of its own.
struct Observable {
  std::vector<Term> terms;
  Feedback feedback;
  Affine value;
};

/// Marches once more with the model's signals known, which gives the observable's signals as the
/// first rows of a path, at the cost of about one solve.
Solution observe(const Model& model, const Path& path, const Observable& observable, double horizon,
                 double tol);

/// Constant coefficients from which the paper's iteration starts.
struct PicardStart {
  Matrix alpha;
  Vector beta;
};

/// The scheme of Agarwal and Pagliarani: step functions on a uniform mesh, iterated over all of it.
Solution picard(const Model& model, double horizon, Index steps, Index iterations,
                const std::optional<PicardStart>& start = std::nullopt);

}  // namespace mkvlevy
