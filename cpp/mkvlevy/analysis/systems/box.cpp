#include "mkvlevy/analysis/systems/box.hpp"

#include "mkvlevy/analysis/systems/box_layout.hpp"
#include "mkvlevy/analysis/systems/wells.hpp"
#include "mkvlevy/engines/grid/box/march.hpp"

namespace mkvlevy::analysis {
namespace {

namespace box = grid::box;

constexpr double kGuessTolerance = 1e-3;

}  // namespace

BoxSystem::BoxSystem(const box::Model& model, Invariances own, double tol)
    : NodalSystem(std::move(own), model.domain(), model.frame, model.tail_index),
      model_(model),
      tol_(tol) {}

box::Still BoxSystem::opened(const Law& guess) const {
  const bool has_frozen = std::ranges::count(model_.is_frozen, true) > 0;
  const double tolerance = has_frozen ? grid::kFinerShare * tol_ : kGuessTolerance;
  box::March march(model_,
                   {1, tolerance, kInfinity, grid::terms_for(tolerance), 1, model_.has_elements});
  march.open(box::Start(model_, guess));
  return march.law().without_shear();
}

Vector BoxSystem::start(const Law& guess, Accuracy accuracy) {
  const box::Still law = opened(guess);
  const Vector offset = solve_linear(model_.frame, law.offset);
  Space space{accuracy};
  for (Index i = 0; i < model_.dim(); ++i)
    space.axes.push_back(layout_of(law.box->axes[i], offset[i], model_.coordinates[i]));
  if (!is_affordable(space))
    throw ConvergenceError(
        "the law needs more than the limit on unknowns; add noise, or use simulate", 0);
  use(space);
  Tensor masses = law.masses;
  for (Index i = 0; i < model_.dim(); ++i) {
    const box::Axis& axis = law.box->axes[i];
    if (!axis.mesh) masses = masses.mapped(i, transfer(axis.moved(offset[i]), box_->axes[i]));
  }
  return masses.values;
}

void BoxSystem::use(const Space& space) {
  Space next{space.accuracy};
  for (Index i = 0; i < model_.dim(); ++i)
    next.axes.push_back(space.axes.at(i).fitted(model_.coordinates[i]));
  if (next == space_) return;
  if (next.accuracy != space_.accuracy)
    forward_.emplace(model_, grid::kIntegralShare * next.accuracy.tolerance);
  space_ = std::move(next);
  box::Box own{{}, model_.frame, domain_};
  for (Index i = 0; i < model_.dim(); ++i)
    own.axes.push_back(axis_of(space_.axes[i], model_.coordinates[i]));
  box_ = std::make_shared<const box::Box>(std::move(own));
  factors_.reset();
  convergences_.clear();
  group_nodes();
}

void BoxSystem::group_nodes() {
  groups_ = members_ = {0};
  std::array<Index, 2> strides{1, 1};
  for (Index i = 0; i < model_.dim(); ++i) {
    const bool is_frozen = model_.is_frozen[i];
    const Index before = count(groups_);
    for (Index k = before; k < before * box_->axes[i].size(); ++k) {
      groups_.push_back(groups_[k - before] + (is_frozen ? strides[1] : 0));
      members_.push_back(members_[k - before] + (is_frozen ? 0 : strides[0]));
    }
    strides[is_frozen] *= box_->axes[i].size();
  }
}

Matrix BoxSystem::carried(const Space& from, const Matrix& columns) const {
  Tensor all{{}, columns.reshaped()};
  std::vector<box::Axis> axes;
  for (Index i = 0; i < model_.dim(); ++i)
    all.shape.push_back(axes.emplace_back(axis_of(from.axes[i], model_.coordinates[i])).size());
  all.shape.push_back(columns.cols());
  for (Index i = 0; i < model_.dim(); ++i) {
    if (from.axes[i].fitted(model_.coordinates[i]) != space_.axes[i])
      all = all.mapped(i, transfer(axes[i], box_->axes[i]));
  }
  return all.values.reshaped(box_->size(), columns.cols());
}

Space BoxSystem::joined(const Space& first, const Space& second) const {
  Space both{first.accuracy};
  for (Index i = 0; i < model_.dim(); ++i)
    both.axes.push_back(joined_layout(first.axes[i], second.axes[i], model_.coordinates[i]));
  if (is_affordable(both)) return both;
  throw ConvergenceError("two laws are too far apart for the limit on unknowns", 0);
}

box::Still BoxSystem::still(const Vector& u) const {
  return {box_, {box_->shape(), u}, Vector::Zero(model_.dim())};
}

box::Course BoxSystem::course(double tolerance) const {
  return {tolerance, 1 / pace_, Vector::Zero(model_.dim()), Vector::Zero(model_.dim())};
}

std::optional<Space> BoxSystem::adapted(const Vector& u, Accuracy accuracy, bool trims) {
  const box::Still law = still(u);
  const box::Course own = course(accuracy.tolerance);
  const box::Outlook outlook =
      box::Inspector(model_, *forward_, grid::kIntegralShare * accuracy.tolerance)
          .inspect(0, law, own);
  Space next{accuracy};
  for (Index i = 0; i < model_.dim(); ++i)
    next.axes.push_back(
        next_layout({model_, *forward_, space_, law, outlook, own}, i, accuracy, trims));
  if (is_affordable(next)) return next;
  return {};
}

bool BoxSystem::has_parted(const Vector& u, double tolerance) const {
  // Jumps cross any barrier, and a frozen coordinate decides the shares.
  if (!model_.jumps.sources.empty() || groups_.back() > 0) return false;
  const Tensor masses{box_->shape(), u};
  for (Index i = 0; i < model_.dim(); ++i) {
    if (has_high_barrier(box_->axes[i], masses.marginal(i), tolerance)) return true;
  }
  return false;
}

Vector BoxSystem::settle(Vector& u) {
  u /= u.sum();
  locate(u);
  forward_->evaluate(0, still(u), false);
  forward_->prepare();
  std::vector<Vector> tails;
  for (Index i = 0; i < model_.dim(); ++i) {
    const grid::Gauge own = gauge(i);
    tails.emplace_back(law_.nodes[i].unaryExpr([&](double y) { return own.tail_weight(y, y); }));
  }
  weights_ = outer_product(tails).cwiseMax(forward_->coupling().sizes()) / u.norm();
  profile_.setZero(members_.back() + 1);
  for (Index k = 0; k < u.size(); ++k) profile_[members_[k]] += u[k];
  return rates(u);
}

Vector BoxSystem::rates(const Vector& u) {
  Vector state = Vector::Zero(u.size() + model_.dim());
  state.head(u.size()) = u;
  Vector out;
  forward_->rates(0, state, out);
  return out.head(u.size());
}

void BoxSystem::factor(double shift) {
  const box::Still law = still(u_);
  forward_->evaluate(0, law, false);
  factors_.emplace(model_, *forward_, law, where_.widths, shift);
}

void BoxSystem::solve(Vector& b) {
  factors_->solve(b);
  conserve(b);
}

void BoxSystem::conserve(Vector& change) const {
  if (groups_.back() == 0) {
    change -= change.sum() * u_;
    return;
  }
  Vector sums = Vector::Zero(groups_.back() + 1);
  for (Index k = 0; k < change.size(); ++k) sums[groups_[k]] += change[k];
  for (Index k = 0; k < change.size(); ++k) change[k] -= sums[groups_[k]] * profile_[members_[k]];
}

Vector BoxSystem::moved(const Vector& u, const Generator& generator) {
  const Index d = model_.dim();
  if (convergences_.empty()) {
    for (Index i = 0; i < d; ++i) convergences_.emplace_back(box_->axes[i].convergence(), i);
    places_.setOnes(u.size(), d + 1);
    places_.leftCols(d) = box_->places();
  }
  const Generator along = solve_linear(frame_, generator);
  Vector out = Vector::Zero(u.size());
  for (Index i = 0; i < d; ++i) {
    if (along.row(i).isZero(0)) continue;
    const Vector flux = product(places_, along.row(i).transpose()).cwiseProduct(u);
    convergences_[i].apply(law_.masses.shape, flux.data(), out.data(), true);
  }
  return out;
}

double BoxSystem::shared_error() {
  const box::Still law = still(u_);
  forward_->evaluate(0, law, false);
  double error =
      forward_->error() +
      largest(box::CheckedMeans(model_.levels, grid::kIntegralShare * space_.accuracy.tolerance)
                  .errors(forward_->coupling().known(), law));
  for (const grid::Coordinate& coordinate : model_.coordinates) error += coordinate.jumps.error;
  return error;
}

Nodal BoxSystem::nodal(const Space& space, const Vector& u) const {
  Nodal law{{}, {{}, u}};
  for (Index i = 0; i < model_.dim(); ++i) {
    law.nodes.push_back(axis_of(space.axes[i], model_.coordinates[i]).nodes);
    law.masses.shape.push_back(law.nodes[i].size());
  }
  return law;
}

Vector BoxSystem::means(const Vector& u) {
  forward_->evaluate(0, still(u), false);
  return forward_->coupling().known();
}

box::History BoxSystem::history(double cdf_error) const {
  const double tolerance = space_.accuracy.tolerance;
  box::History history{{0, tolerance, kInfinity, space_.accuracy.terms(), 1, model_.has_elements}};
  history.add({0, 0, still(u_), course(tolerance)});
  history.checked_times = {0};
  history.cdf_errors = {cdf_error};
  return history;
}

}  // namespace mkvlevy::analysis
