#include "mkvlevy/analysis/reduction.hpp"

namespace mkvlevy::analysis {
namespace {

/// Differences of the fourth order take steps of this share, of the law or of an input's source.
constexpr double kReducedDifference = 1e-3;
/// Below this tolerance, F' needs differences of that order too.
constexpr double kFineReduction = 2e-7;

template <class Function>
Vector slope_at_zero(Function function, double step) {
  const auto central = [&](double own) -> Vector {
    const Vector ahead = function(own);
    return (ahead - function(-own)) / (2 * own);
  };
  const Vector near = central(step);
  return (4 * near - central(2 * step)) / 3;
}

}  // namespace

// Convergence is fastest for a shift at the geometric mean of the frequencies that count.
double Reduction::settled_shift(const StationaryState& state, double highest) {
  system_.use(state.space);
  u_ = state.values;
  linear_.move_to(u_);
  neutral_modes_ = linear_.free_invariances();
  weights_ = system_.weights();
  rate_scale_ = system_.rate_scale();
  return std::sqrt(rate_scale_ * std::max(highest, rate_scale_));
}

Reduction::Reduction(System& system, const StationaryState& state, double highest, double tolerance,
                     bool explores)
    : system_(system),
      tolerance_(tolerance),
      linear_(system, tolerance < kFineReduction ? Linearisation::Differences::extrapolated
                                                 : Linearisation::Differences::central),
      arnoldi_(linear_, weights_, settled_shift(state, highest)) {
  const Matrix disturbances = explores ? system.disturbances() : Matrix();
  const std::vector<Channel> channels = system.channels();
  const Vector levels = system.outputs(u_);
  outputs_.resize(levels.size(), 0);
  direct_.resize(levels.size(), count(channels));
  Matrix columns(u_.size(), count(channels));
  for (Index k = 0; k < count(channels); ++k) {
    const auto with_input = [&](double size) -> Vector {
      system.set_inputs(size * Vector::Unit(count(channels), k));
      Vector both(u_.size() + levels.size());
      both << system.rates(u_), system.outputs(u_);
      return both;
    };
    // A source that is all but zero may be under a root, so its own size is the scale.
    const double level = channels[k].source > 0 ? std::abs(levels[channels[k].source]) : 0;
    const Vector both = slope_at_zero(
        with_input, kReducedDifference * (level > kReducedDifference ? level : kReducedDifference));
    columns.col(k) = both.head(u_.size());
    direct_.col(k) = both.tail(levels.size());
  }
  system.set_inputs(Vector::Zero(count(channels)));
  linear_.factor(shift());
  for (Index k = 0; k < columns.cols(); ++k)
    inputs_.push_back(columns.col(k).isZero(0)
                          ? Vector()
                          : arnoldi_.add(linear_.resolvent(shift(), columns.col(k), tolerance)));
  if (explores) arnoldi_.add_disturbances(system, disturbances);
}

ReducedSystem Reduction::grown(Index size) {
  arnoldi_.grow(size, tolerance_);
  const Index m = arnoldi_.done();
  ReducedSystem reduced{arnoldi_.hessenberg(),
                        Matrix::Zero(m + arnoldi_.width(), count(inputs_)),
                        {},
                        direct_,
                        Matrix(u_.size(), m)};
  for (Index k = 0; k < count(inputs_); ++k)
    reduced.inputs.col(k).head(inputs_[k].size()) = inputs_[k];
  const Index known = outputs_.cols();
  outputs_.conservativeResize(Eigen::NoChange, m);
  for (Index j = 0; j < m; ++j) {
    const auto own = reduced.basis.col(j) = arnoldi_.combined(Vector::Unit(m, j));
    if (j < known) continue;
    outputs_.col(j) = slope_at_zero([&](double step) { return system_.outputs(u_ + step * own); },
                                    kReducedDifference);
  }
  reduced.outputs = outputs_;
  return reduced;
}

}  // namespace mkvlevy::analysis
