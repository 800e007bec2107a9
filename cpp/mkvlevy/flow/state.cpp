#include "mkvlevy/flow/state.hpp"

#include "mkvlevy/base/context.hpp"
#include "mkvlevy/base/errors.hpp"

namespace mkvlevy {
namespace {

/// Beyond this, a series on the vectorised product beats Eigen's exponential, and can be
/// interrupted.
constexpr Index kVanLoanDimension = 8;

}  // namespace

State State::start(const Law& initial) {
  State state{Matrix::Identity(initial.dim(), initial.dim()), initial, Law::zero(initial.dim())};
  state.noise.center.swap(state.carried.center);
  return state;
}

Law State::law() const {
  Law sum = noise;
  sum.add(carried);
  return sum;
}

Source joined(const Source* earlier, const Matrix* flow, const Source& later) {
  if (earlier == nullptr) return later;
  const Matrix& old = *earlier->loadings;
  Matrix loadings(old.rows(), old.cols() + later.loadings->cols());
  loadings.leftCols(old.cols()) = flow != nullptr ? product(*flow, old) : old;
  loadings.rightCols(later.loadings->cols()) = *later.loadings;
  Vector weights(earlier->atoms() + later.atoms());
  weights.head(earlier->atoms()) = earlier->weights;
  weights.tail(later.atoms()) = later.weights;
  return later.with(std::move(loadings), std::move(weights));
}

State State::followed_by(const State& stretch) const {
  State next{product(stretch.flow, flow), carried.mapped(stretch.flow), stretch.noise,
             compressed_atoms};
  next.noise.center += product(stretch.flow, noise.center);
  next.noise.gauss += congruence(stretch.flow, noise.gauss);
  for (Index s = 0; s < count(noise.sources); ++s) {
    next.noise.sources[s] = joined(&noise.sources[s], &stretch.flow, stretch.noise.sources[s]);
  }
  return next;
}

void State::check_finite(double time) const {
  // Transforms take the fourth power of a frequency times a scale.
  constexpr double kLargest = 1e70;
  const double size =
      std::max({largest(flow), largest(noise.center), std::sqrt(largest(noise.gauss))});
  if (size < kLargest) return;
  throw ConvergenceError(message("the flow overflows by t = ", time,
                                 ": the law has grown past 1e70; shorten T or check the sign of a"),
                         time);
}

void ConstantStep::by_van_loan(const Matrix& alpha, const Matrix& theta) {
  const Index d = alpha.rows();
  const double unit = std::max(largest(theta), 1e-300);
  Matrix block = Matrix::Zero(2 * d, 2 * d);
  block.topLeftCorner(d, d) = alpha;
  block.topRightCorner(d, d).setIdentity();
  const Matrix first = matrix_exp(block);
  flow = first.topLeftCorner(d, d);
  response = first.topRightCorner(d, d);
  block.topRightCorner(d, d) = theta / unit;
  block.bottomRightCorner(d, d) = -alpha.transpose();
  diffusion = unit * product(matrix_exp(block).topRightCorner(d, d), flow.transpose());
}

void ConstantStep::by_series(const Matrix& alpha, const Matrix& theta) {
  Matrix power = flow = response = Matrix::Identity(alpha.rows(), alpha.rows());
  Matrix spread = diffusion = theta;
  for (int k = 1; k < 60; ++k) {
    poll();
    power = product(alpha, power) / k;
    const Matrix half = product(alpha, spread) / (k + 1);
    spread = half + half.transpose();
    flow += power;
    response += power / (k + 1);
    diffusion += spread;
    if (largest(power) < 1e-18 && largest(spread) <= 1e-18 * largest(theta)) break;
  }
}

// Van Loan's block holds e^{-alpha h}, which overflows for stiff alpha. So it is taken on a short
// step, and the step is doubled.
ConstantStep::ConstantStep(const Matrix& alpha, const Matrix& theta, double length) {
  const Index d = alpha.rows();
  if (d == 1) {
    const auto integral = [length](double rate) {
      return Matrix::Constant(
          1, 1, std::abs(rate * length) < kEpsilon ? length : std::expm1(rate * length) / rate);
    };
    flow = Matrix::Constant(1, 1, std::exp(alpha(0) * length));
    response = integral(alpha(0));
    diffusion = theta(0) * integral(2 * alpha(0));
    return;
  }
  const int doublings = std::ilogb(std::max(flow_rate(alpha) * length, 0.5)) + 1;
  const double h = std::ldexp(length, -doublings);
  if (d <= kVanLoanDimension) {
    by_van_loan(alpha * h, theta);
  } else {
    by_series(alpha * h, theta);
  }
  response *= h;
  diffusion *= h;
  for (int k = 0; k < doublings; ++k) {
    poll();
    response += product(flow, response);
    diffusion += congruence(flow, diffusion);
    flow = product(flow, flow);
  }
}

}  // namespace mkvlevy
