#include "mkvlevy/engines/fourier/flow/state.hpp"

#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {

State State::start(const Law& initial) {
  State state{Matrix::Identity(initial.dim(), initial.dim()), initial, Law::zero(initial.dim())};
  state.accrued.center.swap(state.carried.center);
  return state;
}

Law State::law() const {
  Law sum = accrued;
  sum.add(carried);
  return sum;
}

Source joined(const Source* earlier, const Matrix* flow, const Source& later) {
  if (earlier == nullptr) return later;
  const Matrix& old = *earlier->loadings;
  Matrix loadings(old.rows(), old.cols() + later.loadings->cols());
  loadings.leftCols(old.cols()) = flow != nullptr ? product(*flow, old) : old;
  loadings.rightCols(later.loadings->cols()) = *later.loadings;
  Vector weights(earlier->increments() + later.increments());
  weights.head(earlier->increments()) = earlier->weights;
  weights.tail(later.increments()) = later.weights;
  return later.with(std::move(loadings), std::move(weights));
}

State State::followed_by(const State& stretch) const {
  State next{product(stretch.flow, flow), carried.mapped(stretch.flow), stretch.accrued,
             compressed_increments};
  next.accrued.center += product(stretch.flow, accrued.center);
  next.accrued.gauss += congruence(stretch.flow, accrued.gauss);
  for (Index s = 0; s < count(accrued.sources); ++s) {
    next.accrued.sources[s] =
        joined(&accrued.sources[s], &stretch.flow, stretch.accrued.sources[s]);
  }
  return next;
}

void State::check_finite(double time) const {
  // Transforms take the fourth power of a frequency times a scale.
  constexpr double kLargest = 1e70;
  const double size =
      std::max({largest(flow), largest(accrued.center), std::sqrt(largest(accrued.gauss))});
  if (size < kLargest) return;
  throw ConvergenceError(message("the flow overflows by t = ", time,
                                 ": the law has grown past 1e70; shorten T or check the sign of a"),
                         time);
}

}  // namespace mkvlevy
