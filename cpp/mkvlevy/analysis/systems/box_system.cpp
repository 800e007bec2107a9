#include "mkvlevy/analysis/systems/box_system.hpp"

#include "mkvlevy/analysis/systems/box_layout.hpp"
#include "mkvlevy/analysis/systems/wells.hpp"
#include "mkvlevy/engines/grid/box/box_discretisation.hpp"
#include "mkvlevy/engines/grid/box/box_dynkin.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"

namespace mkvlevy::analysis {
namespace {

namespace box = grid::box;

constexpr double kGuessTolerance = 1e-3;

}  // namespace

BoxSystem::BoxSystem(const box::BoxSetup& setup, Invariances own, double tol)
    : NodalSystem(std::move(own), setup.problem.domain, setup.frame, setup.tail_index),
      setup_(setup),
      tol_(tol) {
  for (Index i = 0; i < setup.dim(); ++i) is_parameter_[i] = setup.frozen_laws[i] != nullptr;
}

box::BoxDensity BoxSystem::projected(const Law& guess) const {
  const bool has_frozen = std::ranges::count(setup_.is_frozen, true) > 0;
  const double tolerance = has_frozen ? grid::kFinerShare * tol_ : kGuessTolerance;
  const box::BoxProjection start(setup_, guess);
  box::BoxDiscretisation march(
      setup_, &start, {1, tolerance, kInfinity, grid::dofs_for(tolerance), 1, setup_.has_elements});
  march.start(nullptr);
  return march.law().without_shear();
}

Vector BoxSystem::start(const Law& guess, Accuracy accuracy) {
  const box::BoxDensity law = projected(guess);
  const Vector offset = solve_linear(setup_.frame, law.offset);
  Space space{accuracy};
  for (Index i = 0; i < setup_.dim(); ++i)
    space.axes.push_back(layout_of(law.box->axes[i], offset[i], setup_.coordinates[i]));
  if (!is_affordable(space))
    throw ConvergenceError(
        "the law needs more than the limit on unknowns; add noise, or use simulate", 0);
  use(space);
  Tensor masses = law.masses;
  for (Index i = 0; i < setup_.dim(); ++i) {
    const box::Axis& axis = law.box->axes[i];
    if (axis.is_fourier())
      masses = masses.mapped(i, transfer(axis.moved(offset[i]), box_->axes[i]));
  }
  return masses.values;
}

void BoxSystem::use(const Space& space) {
  Space next{space.accuracy};
  for (Index i = 0; i < setup_.dim(); ++i)
    next.axes.push_back(space.axes.at(i).fitted(setup_.coordinates[i]));
  if (next == space_) return;
  if (next.accuracy != space_.accuracy)
    equation_.emplace(setup_, grid::kIntegralShare * next.accuracy.tolerance);
  set_inputs(inputs_);
  space_ = std::move(next);
  box::Box own{{}, setup_.frame, domain_};
  for (Index i = 0; i < setup_.dim(); ++i) own.axes.push_back(axis_of(space_.axes[i], setup_, i));
  box_ = std::make_shared<const box::Box>(std::move(own));
  factors_.reset();
  minus_derivatives_.clear();
  group_nodes();
}

void BoxSystem::group_nodes() {
  groups_ = members_ = {0};
  std::array<Index, 2> strides{1, 1};
  for (Index i = 0; i < setup_.dim(); ++i) {
    const bool is_frozen = setup_.is_frozen[i];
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
  for (Index i = 0; i < setup_.dim(); ++i)
    all.shape.push_back(axes.emplace_back(axis_of(from.axes[i], setup_, i)).size());
  all.shape.push_back(columns.cols());
  for (Index i = 0; i < setup_.dim(); ++i) {
    if (from.axes[i].fitted(setup_.coordinates[i]) != space_.axes[i])
      all = all.mapped(i, transfer(axes[i], box_->axes[i]));
  }
  return all.values.reshaped(box_->size(), columns.cols());
}

Space BoxSystem::joined(const Space& first, const Space& second) const {
  Space both{first.accuracy};
  for (Index i = 0; i < setup_.dim(); ++i) {
    const AxisLayout &a = first.axes[i], &b = second.axes[i];
    both.axes.push_back(setup_.frozen_laws[i] ? std::ranges::max(a, b, {}, &AxisLayout::nodes)
                                              : joined_layout(a, b, setup_.coordinates[i]));
  }
  if (is_affordable(both)) return both;
  throw ConvergenceError("two laws are too far apart for the limit on unknowns", 0);
}

box::BoxDensity BoxSystem::held(const Vector& u) const {
  return {box_, {box_->shape(), u}, Vector::Zero(setup_.dim())};
}

box::BoxControls BoxSystem::controls(double tolerance) const {
  return {tolerance, 1 / rate_scale_, Vector::Zero(setup_.dim()), Vector::Zero(setup_.dim())};
}

std::optional<Space> BoxSystem::adapted(const Vector& u, Accuracy accuracy, bool trims) {
  const box::BoxDensity law = held(u);
  const box::BoxControls own = controls(accuracy.tolerance);
  const box::BoxIndicators indicators =
      box::BoxInspector(setup_, *equation_, grid::kIntegralShare * accuracy.tolerance)
          .inspect(0, law, own);
  Space next{accuracy};
  for (Index i = 0; i < setup_.dim(); ++i)
    next.axes.push_back(
        next_layout({setup_, *equation_, space_, law, indicators, own}, i, accuracy, trims));
  if (is_affordable(next)) return next;
  return {};
}

bool BoxSystem::has_parted(const Vector& u, double tolerance) const {
  // Jumps cross any barrier, and a frozen coordinate decides the shares.
  if (!setup_.is_diffusion() || groups_.back() > 0) return false;
  const Tensor masses{box_->shape(), u};
  for (Index i = 0; i < setup_.dim(); ++i) {
    if (has_high_barrier(box_->axes[i], masses.marginal(i), tolerance)) return true;
  }
  return false;
}

Vector BoxSystem::settle(Vector& u) {
  u /= u.sum();
  equation_->evaluate(0, held(u), false);
  equation_->prepare();
  if (setup_.problem.generator.find<Reset>() != nullptr) {
    equation_->clear_reset_walls(u);
    u /= u.sum();
  }
  locate(u);
  std::vector<Vector> tails;
  tails.reserve(setup_.dim());
  for (Index i = 0; i < setup_.dim(); ++i)
    tails.push_back(weighting(i).tail_weights(law_.nodes[i]));
  weights_ = outer_product(tails).cwiseMax(equation_->functionals().sizes()) / u.norm();
  profile_.setZero(members_.back() + 1);
  for (Index k = 0; k < u.size(); ++k) profile_[members_[k]] += u[k];
  return rates(u);
}

Vector BoxSystem::rates(const Vector& u) {
  Vector state = Vector::Zero(u.size() + setup_.dim());
  state.head(u.size()) = u;
  Vector out;
  equation_->rates(0, state, out);
  return out.head(u.size());
}

void BoxSystem::factor(double shift) {
  const box::BoxDensity law = held(u_);
  equation_->evaluate(0, law, false);
  factors_.emplace(setup_, *equation_, law, where_.widths, shift);
}

void BoxSystem::solve(Vector& b) {
  factors_->solve(b);
  conserve(b);
}

void BoxSystem::conserve(Vector& change) const {
  equation_->clear_reset_walls(change);
  if (groups_.back() == 0) {
    change -= change.sum() * u_;
    return;
  }
  Vector sums = Vector::Zero(groups_.back() + 1);
  for (Index k = 0; k < change.size(); ++k) sums[groups_[k]] += change[k];
  for (Index k = 0; k < change.size(); ++k) change[k] -= sums[groups_[k]] * profile_[members_[k]];
}

Vector BoxSystem::moved(const Vector& u, const RigidMotion& motion) {
  const Index d = setup_.dim();
  if (minus_derivatives_.empty()) {
    for (Index i = 0; i < d; ++i)
      minus_derivatives_.push_back(
          box_->axes[i].rule ? AxisMap() : AxisMap(box_->axes[i].minus_derivative(), i));
    places_.setOnes(u.size(), d + 1);
    places_.leftCols(d) = box_->places();
  }
  const RigidMotion along = solve_linear(frame_, motion);
  Vector out = Vector::Zero(u.size());
  for (Index i = 0; i < d; ++i) {
    if (along.row(i).isZero(0) || box_->axes[i].rule) continue;
    const Vector flux = product(places_, along.row(i).transpose()).cwiseProduct(u);
    minus_derivatives_[i].apply(law_.masses.shape, flux.data(), out.data(), true);
  }
  return out;
}

double BoxSystem::shared_error() {
  const box::BoxDensity law = held(u_);
  equation_->evaluate(0, law, false);
  box::CheckedMeans means(setup_.problem.functionals,
                          grid::kIntegralShare * space_.accuracy.tolerance);
  return equation_->error() + largest(means.errors(equation_->functionals().values(), law)) +
         setup_.jump_error() + dynkin_residual(setup_.problem, setup_, history(0));
}

Nodal BoxSystem::nodal(const Space& space, const Vector& u) const {
  Nodal law{{}, {{}, u}};
  for (Index i = 0; i < setup_.dim(); ++i) {
    const box::Axis axis = axis_of(space.axes[i], setup_, i);
    // Rules of different sizes only agree on what the model needs of them, so no function of their
    // coordinate is compared.
    law.nodes.push_back(axis.rule && !axis.rule->is_exact() ? Vector::Zero(axis.size())
                                                            : axis.nodes);
    law.masses.shape.push_back(law.nodes[i].size());
  }
  return law;
}

std::vector<Channel> BoxSystem::channels() const {
  return delay_channels(setup_.problem.functionals);
}

void BoxSystem::set_inputs(const Vector& inputs) {
  inputs_ = inputs;
  if (equation_) equation_->delays().inputs = inputs_;
}

Vector BoxSystem::outputs(const Vector& u) {
  equation_->evaluate(0, held(u), false);
  return equation_->functionals().scalars();
}

box::BoxHistory BoxSystem::history(double cdf_error) const {
  const double tolerance = space_.accuracy.tolerance;
  box::BoxHistory history{
      {{0, tolerance, kInfinity, space_.accuracy.dofs(), 1, setup_.has_elements}}};
  history.add({0, 0, held(u_), controls(tolerance)});
  history.checked_times = {0};
  history.cdf_errors = {cdf_error};
  return history;
}

}  // namespace mkvlevy::analysis
