#include "mkvlevy/engines/grid/box/element_lines.hpp"

#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::grid::box {
namespace {

constexpr Index kGroup = simd::kMostLanes;
/// Nanoseconds for one node, roughly: of the rates, the Jacobian, its factors and a solve.
constexpr double kRatesCost = 20;
constexpr double kJacobianCost = 400;
constexpr double kFactorCost = 80;
constexpr double kSolveCost = 10;
/// One matrix for all lines pays for its assembly from this many on.
constexpr Index kFewestSharingLines = 16;

Index place_of(simd::Skyline pattern, Index i, Index j) {
  return i > j ? pattern.lower(i, j) : pattern.upper(i, j);
}

}  // namespace

Index ElementLines::element_of(Index node) const {
  return std::clamp<Index>((node - axis().has_atom[0]) / mesh_->dofs, 0, mesh_->elements() - 1);
}

void ElementLines::set_box(BoxPtr box) {
  box_ = std::move(box);
  const Axis& own = axis();
  if (std::exchange(mesh_, own.mesh) == own.mesh) return;
  shared_coefficients_ = {};
  firsts_.clear();
  starts_ = {0};
  for (Index i = 0; i < own.size(); ++i) {
    const Index e = element_of(i);
    const bool reaches_round = own.closed && e + 1 == mesh_->elements();
    firsts_.push_back(e <= 1 || reaches_round ? 0 : own.first_of(e - 1));
    starts_.push_back(starts_.back() + 2 * (i - firsts_.back()) + 1);
  }
  near_jumps_.setZero(starts_.back());
  if (coordinate_.jumps.empty()) return;
  jumps_.set_mesh(mesh_);
  const Matrix whole =
      own.to_masses(jumps_.rates(own.to_states(Matrix::Identity(own.size(), own.size()))));
  jump_map_ = {whole, index_};
  for (Index j = 0; j < own.size(); ++j) {
    double far = 0;
    for (Index i = 0; i < own.size(); ++i) {
      if (std::min(i, j) >= firsts_[std::max(i, j)]) {
        near_jumps_[place_of(pattern(), i, j)] = whole(i, j);
      } else {
        far += whole(i, j);
      }
    }
    // What goes further stays in its element, so that a step keeps the mass.
    for (Index k = 0; k < mesh_->dofs; ++k)
      near_jumps_[place_of(pattern(), own.first_of(element_of(j)) + k, j)] +=
          far * mesh_->basis().weights[k];
  }
}

void ElementLines::for_groups(double cost, const std::function<void(Index, Index)>& use) const {
  const Index all = lines().count();
  parallel_for((all + kGroup - 1) / kGroup, cost * static_cast<double>(box_->size()),
               [&](Index group) { use(group * kGroup, std::min(kGroup, all - group * kGroup)); });
}

AdvectionDiffusion ElementLines::fluxes_of(const Coefficients& coefficients, Index first,
                                           Index n) const {
  const Index inner = mesh_->dofs * mesh_->elements();
  const auto padded = [&](const double* values, double added) {
    Matrix own = Matrix::Constant(mesh_->size(), n, added);
    if (values != nullptr)
      own.topRows(inner) +=
          lines().gathered(values, first, n).middleRows(axis().has_atom[0], inner);
    own.resize(mesh_->dofs, own.size() / mesh_->dofs);
    return own;
  };
  AdvectionDiffusion fluxes(coordinate_);
  fluxes.set_mesh(mesh_);
  fluxes.set_coefficients(
      padded(coefficients.drift, coordinate_.jumps.drift),
      padded(coefficients.diffusion, coefficients.constant + coordinate_.jumps.diffusion));
  return fluxes;
}

bool ElementLines::are_alike(const Coefficients& coefficients) const {
  const Lines all = lines();
  const auto is_even = [&](const double* values) {
    for (Index slab = 0; slab < all.outer && values != nullptr; ++slab) {
      const Eigen::Map<const Matrix> first(values, all.inner, all.length);
      const Eigen::Map<const Matrix> own(values + slab * first.size(), all.inner, all.length);
      if (slab > 0 ? own.reshaped() != first.reshaped()
                   : own.topRows(all.inner - 1) != own.bottomRows(all.inner - 1))
        return false;
    }
    return true;
  };
  return is_even(coefficients.drift) && is_even(coefficients.diffusion);
}

const AxisMap& ElementLines::shared_operator(const Coefficients& coefficients) {
  Matrix own = Matrix::Constant(axis().size(), 2, coefficients.constant);
  own.col(0) = lines().gathered(coefficients.drift, 0, 1);
  if (coefficients.diffusion != nullptr)
    own.col(1) += lines().gathered(coefficients.diffusion, 0, 1);
  if (shared_coefficients_.size() == 0 || own != shared_coefficients_) {
    shared_ = {first_jacobian(coefficients), index_};
    shared_coefficients_ = std::move(own);
  }
  return shared_;
}

void ElementLines::add_rates(const Coefficients& coefficients, const double* masses,
                             double* rates) {
  const Lines all = lines();
  if (coordinate_.jumps.empty() && all.count() >= kFewestSharingLines && are_alike(coefficients))
    return shared_operator(coefficients).apply(box_->shape(), masses, rates, true);
  // What the jumps bring to a wall stays there or not, from line to line.
  const bool has_walls = axis().has_atom[0] || axis().has_atom[1];
  Vector jumped(has_walls && !jump_map_.empty() ? box_->size() : 0);
  if (!jump_map_.empty())
    jump_map_.apply(box_->shape(), masses, has_walls ? jumped.data() : rates, !has_walls);
  for_groups(kRatesCost, [&](Index first, Index n) {
    const Matrix states = axis().to_states(all.gathered(masses, first, n));
    const AdvectionDiffusion fluxes = fluxes_of(coefficients, first, n);
    Matrix own = fluxes.rates(states, node_masses(*mesh_, states));
    if (jumped.size() > 0) {
      Matrix added = axis().to_states(all.gathered(jumped.data(), first, n));
      fluxes.reflect(added);
      own += added;
    }
    all.add(axis().to_masses(own), first, rates);
  });
}

bool ElementLines::is_closed(const Coefficients& coefficients, const Tensor& masses, bool upper,
                             double tolerance) const {
  if (!coordinate_.is_break(mesh_->end(upper))) return false;
  const Matrix all = masses.lines(index_);
  const AdvectionDiffusion fluxes = fluxes_of(coefficients, 0, all.cols());
  const Index first = axis().first_of(upper ? mesh_->elements() - 1 : 0);
  double open = 0;
  for (Index j = 0; j < all.cols(); ++j) {
    if (!fluxes.is_closed(j, upper)) open += all.col(j).segment(first, mesh_->dofs).sum();
  }
  return std::abs(open) <= tolerance;
}

std::array<double, 2> ElementLines::wall_powers(const Coefficients& coefficients,
                                                const Tensor& masses, double tolerance) const {
  const Matrix all = masses.lines(index_);
  const AdvectionDiffusion fluxes = fluxes_of(coefficients, 0, all.cols());
  const Eigen::ArrayXd totals = all.colwise().sum().cwiseAbs();
  const Vector weights = (totals > tolerance).select(totals, 0);
  return {fluxes.wall_power(false, weights), fluxes.wall_power(true, weights)};
}

void ElementLines::add_jacobian(const AdvectionDiffusion& fluxes, Index state,
                                Eigen::Ref<Vector, 0, Eigen::InnerStride<>> entries) const {
  const Index dofs = mesh_->dofs;
  const Index elements = mesh_->elements();
  const Axis& own = axis();
  const auto add = [&](Index row, Index column, const Matrix& block) {
    for (Index j = 0; j < block.cols(); ++j) {
      for (Index i = 0; i < block.rows(); ++i)
        entries[place_of(pattern(), row + i, column + j)] += block(i, j);
    }
  };
  const BlockTridiagonal blocks = fluxes.jacobian(state);
  for (const auto& [step, modal] : {std::pair(-1, &blocks.lower), std::pair(0, &blocks.diagonal),
                                    std::pair(1, &blocks.upper)}) {
    for (Index e = 0; e < elements; ++e) {
      if (!own.closed && (e + step < 0 || e + step == elements)) continue;
      const Index source = (e + step + elements) % elements;
      add(own.first_of(e), own.first_of(source),
          product(product(mesh_->basis(e).to_masses, modal->middleCols(e * dofs, dofs)),
                  mesh_->basis(source).values));
    }
  }
  for (const bool upper : {false, true}) {
    if (!own.has_atom[upper]) continue;
    const Index atom = upper ? own.size() - 1 : 0;
    const Index e = upper ? elements - 1 : 0;
    const Basis& basis = mesh_->basis(e);
    const Vector released = fluxes.atom_columns(state).col(upper).segment(e * dofs, dofs);
    add(atom, own.first_of(e),
        product(fluxes.atom_rows(state).block(upper, e * dofs, 1, dofs), basis.values));
    add(own.first_of(e), atom, product(basis.to_masses, released));
    entries[place_of(pattern(), atom, atom)] -= released[0];
  }
}

void ElementLines::linearise(const Coefficients& coefficients) {
  were_alike_ = are_alike(coefficients);
  jacobians_.resize(group_start(lines().count() - 1) + entries());
  for_groups(were_alike_ ? 0 : kJacobianCost, [&](Index first, Index n) {
    if (were_alike_ && first > 0) return;
    const AdvectionDiffusion fluxes = fluxes_of(coefficients, first, n);
    Eigen::Map<Matrix> group(&jacobians_[group_start(first)], kGroup, starts_.back());
    group.rowwise() = near_jumps_.transpose();
    for (Index lane = 0; lane < n; ++lane) add_jacobian(fluxes, lane, group.row(lane).transpose());
  });
}

Matrix ElementLines::first_jacobian(const Coefficients& coefficients) const {
  Vector own = near_jumps_;
  add_jacobian(fluxes_of(coefficients, 0, 1), 0, own);
  Matrix whole = Matrix::Zero(axis().size(), axis().size());
  for (Index i = 0; i < whole.rows(); ++i) {
    for (Index j = firsts_[i]; j <= i; ++j) {
      whole(i, j) = own[place_of(pattern(), i, j)];
      whole(j, i) = own[place_of(pattern(), j, i)];
    }
  }
  return whole;
}

void ElementLines::factor(double step) {
  factors_.resize(jacobians_.size());
  for_groups(were_alike_ ? 0 : kFactorCost, [&](Index first, Index) {
    if (were_alike_ && first > 0) return;
    const Index at = group_start(first);
    simd::kernels().factor_skyline(pattern(), &jacobians_[at], step, &factors_[at]);
  });
}

void ElementLines::solve(double* b) const {
  const Lines all = lines();
  for_groups(kSolveCost, [&](Index first, Index n) {
    Matrix group = Matrix::Zero(kGroup, all.length);
    const auto line = [&](Index lane) {
      return Eigen::Map<Vector, 0, Eigen::InnerStride<>>(b + all.start(first + lane), all.length,
                                                         Eigen::InnerStride<>(all.inner));
    };
    for (Index lane = 0; lane < n; ++lane) group.row(lane) = line(lane);
    simd::kernels().solve_skyline(pattern(), &factors_[group_start(first)], group.data());
    for (Index lane = 0; lane < n; ++lane) line(lane) = group.row(lane);
  });
}

}  // namespace mkvlevy::grid::box
