#include "mkvlevy/analysis/linearisation.hpp"

#include "mkvlevy/numeric/gmres.hpp"

namespace mkvlevy::analysis {
namespace {

/// Steps that balance the truncation of differences, of order one, two and four, against the
/// rounding of F.
constexpr double kForwardStep = 1e-6;
constexpr double kDifferenceStep = 3e-5;
constexpr double kFineDifferenceStep = 1e-3;
/// A linear solve takes at most this many products with the Jacobian.
constexpr Index kMostProducts = 400;
/// Its Krylov basis holds at most this many numbers.
constexpr Index kMostKrylovEntries = 30'000'000;
/// A linear solve that has not reached this residual has failed.
constexpr double kFailedResidual = 0.1;
/// The preconditioner's shift is at least this share of the rate scale, since F' is singular.
constexpr double kLeastShift = 1e-4;

}  // namespace

void Linearisation::add_rotations() {
  // A law that is symmetric itself moves by what its space leaves unresolved.
  const double least = std::sqrt(system_.space().accuracy.tolerance);
  const Vector squares = system_.weights().cwiseAbs2();
  for (RigidMotion motion : system_.invariances.rotations) {
    Vector column = system_.moved(u_, motion);
    for (Index k = fixed_borders_; k < count(borders_); ++k) {
      const double part = borders_[k].row.dot(column);
      column -= part * borders_[k].column;
      motion -= part * motions_[k];
    }
    const double size = column.cwiseProduct(system_.weights()).norm();
    if (size < least) continue;
    borders_.push_back({column / size, column.cwiseProduct(squares) / size});
    motions_.emplace_back(motion / size);
  }
}

void Linearisation::move_to(Vector& u) {
  residual_ = system_.settle(u);
  if (constraint_ && u_.size() > 0) constraint_->gap -= constraint_->row.dot(u - u_);
  u_ = u;
  rates_here_.resize(0);
  borders_ = system_.own_borders();
  motions_.assign(borders_.size(), {});
  for (const Pin& pin : system_.invariances.pins) {
    borders_.push_back(system_.pinned(pin));
    const bool moves = !pin.translation.isZero(0);
    motions_.push_back(moves ? pin.translation : RigidMotion());
    if (moves) borders_.back().column = system_.moved(u, pin.translation);
  }
  fixed_borders_ = count(borders_) + (constraint_ ? 1 : 0);
  if (slacks_.size() == 0) slacks_.setZero(fixed_borders_);
  Vector forcing = motion_.size() > 0 ? system_.moved(u, motion_) : Vector::Zero(u.size());
  for (Index k = 0; k < count(borders_); ++k) forcing += slacks_[k] * borders_[k].column;
  travel_ = forcing.cwiseProduct(system_.weights()).norm();
  residual_ += forcing;
  if (constraint_) {
    borders_.push_back(*constraint_);
    motions_.emplace_back();
    residual_ += slack() * constraint_->column;
  }
  add_rotations();
  columns_.resize(0, 0);
}

Index Linearisation::free_invariances() {
  const Index before = count(borders_);
  borders_ = system_.own_borders();
  columns_.resize(0, 0);
  return before - count(borders_);
}

Vector Linearisation::velocity() const {
  return motion_.size() > 0 ? Vector(-motion_.rightCols(1)) : Vector();
}

void Linearisation::factor(double shift) {
  system_.factor(std::max(shift, kLeastShift * system_.rate_scale()));
  columns_.resize(0, 0);
}

Vector Linearisation::rates(const Vector& u) {
  return motion_.size() > 0 ? Vector(system_.rates(u) + system_.moved(u, motion_))
                            : system_.rates(u);
}

Vector Linearisation::derivative(const Vector& v) {
  if (system_.is_linear()) return rates(v);
  const double size = v.cwiseProduct(system_.weights()).norm();
  if (size == 0) return v;
  if (differences_ == Differences::forward) {
    if (rates_here_.size() == 0) rates_here_ = rates(u_);
    return (rates(u_ + kForwardStep / size * v) - rates_here_) * (size / kForwardStep);
  }
  const auto slope = [&](double step) -> Vector {
    const Vector ahead = rates(u_ + step / size * v);
    return (ahead - rates(u_ - step / size * v)) * (size / (2 * step));
  };
  if (differences_ == Differences::central) return slope(kDifferenceStep);
  const Vector near = slope(kFineDifferenceStep);
  return (4 * near - slope(2 * kFineDifferenceStep)) / 3;
}

Linearisation::NewtonStep Linearisation::solved(double shift, Vector b, const Vector& gaps,
                                                const Forcing& forcing) {
  const Vector& weights = system_.weights();
  const Index n = u_.size();
  const Index m = count(borders_);
  if (columns_.rows() == 0) {
    columns_.resize(n, m);
    rows_.resize(n, m);
    column_sizes_.resize(m);
    row_sizes_.resize(m);
    for (Index k = 0; k < m; ++k) {
      Vector column = borders_[k].column;
      system_.solve(column);
      columns_.col(k) = column.cwiseProduct(weights);
      rows_.col(k) = borders_[k].row.cwiseQuotient(weights);
      columns_.col(k) /= column_sizes_[k] = columns_.col(k).norm() + kTiny;
      rows_.col(k) /= row_sizes_[k] = rows_.col(k).norm() + kTiny;
    }
  }
  const auto map = [&](const Vector& x) {
    const Vector v = x.head(n).cwiseQuotient(weights);
    Vector image = shift * system_.differential(v) - derivative(v);
    system_.solve(image);
    Vector all(n + m);
    all.head(n) = image.cwiseProduct(weights);
    for (Index k = 0; k < m; ++k) {
      all.head(n) -= x[n + k] * columns_.col(k);
      all[n + k] = rows_.col(k).dot(x.head(n));
    }
    return all;
  };
  system_.solve(b);
  Vector right(n + m);
  right << b.cwiseProduct(weights), gaps.cwiseQuotient(row_sizes_);
  const KrylovSolution found = gmres(map, right, forcing(right.norm()),
                                     std::min({kMostProducts, kMostKrylovEntries / n, n + m}));
  return {
      found.x.head(n).cwiseQuotient(weights), found.x.tail(m).cwiseQuotient(column_sizes_),
      found.residual < kFailedResidual ? system_.differential(found.x.head(n)).norm() : kInfinity};
}

Linearisation::NewtonStep Linearisation::step(double shift, const Forcing& forcing) {
  Vector gaps(count(borders_));
  for (Index k = 0; k < gaps.size(); ++k) gaps[k] = borders_[k].gap;
  // A short step closes only its share of a gap.
  if (shift > 0) gaps *= system_.rate_scale() / (system_.rate_scale() + shift);
  return solved(shift, residual_, gaps, forcing);
}

void Linearisation::take(const NewtonStep& step, double share) {
  for (Index k = 0; k < count(borders_); ++k) {
    const RigidMotion& own = motions_[k];
    if (own.size() == 0) {
      slacks_[k] += share * step.slacks[k];
      continue;
    }
    if (motion_.size() == 0) motion_.setZero(own.rows(), own.cols());
    motion_ += share * step.slacks[k] * own;
  }
}

Vector Linearisation::resolvent(double shift, const Vector& v, double tolerance) {
  return solved(shift, v, Vector::Zero(count(borders_)), [=](double) { return tolerance; }).change;
}

}  // namespace mkvlevy::analysis
