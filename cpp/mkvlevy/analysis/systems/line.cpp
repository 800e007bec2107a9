#include "mkvlevy/analysis/systems/line.hpp"

#include "mkvlevy/analysis/systems/meshing.hpp"
#include "mkvlevy/analysis/systems/wells.hpp"
#include "mkvlevy/engines/grid/march.hpp"

namespace mkvlevy::analysis {
namespace {

/// A guess is smoothed for at most this time, which the drift's own time shortens.
constexpr double kSmoothingTime = 0.05;
constexpr double kSmoothedHorizon = 100;
/// Differences divide the integrals' errors by their step, so those get this share.
constexpr double kDifferencedShare = 1e-3;

Vector now() { return Vector::Zero(1); }

}  // namespace

LineSystem::LineSystem(const grid::Model& model, Invariances own)
    : NodalSystem(std::move(own), {model.extent}, Matrix::Ones(1, 1),
                  model.extent.periodic ? kInfinity : model.jumps.tail_index),
      model_(model) {}

grid::Mesh LineSystem::mesh_of(const Space& space) const {
  return {space.axes[0].fitted(model_).edges, space.axes[0].terms};
}

Space LineSystem::space_of(std::vector<double> edges, Index terms, Accuracy accuracy) const {
  return {accuracy, {Layout{std::move(edges), terms}.fitted(model_)}};
}

Vector LineSystem::start(const Law& guess, Accuracy accuracy) {
  const grid::Start start(guess, model_.extent);
  grid::March march(model_, start,
                    {.horizon = kSmoothedHorizon,
                     .tolerance = std::sqrt(accuracy.tolerance),
                     .max_step = kInfinity,
                     .terms = accuracy.terms(),
                     .opening = kSmoothingTime / kSmoothedHorizon,
                     .hazy = true});
  march.open();
  auto [mesh, u] = march.window().at(march.window().end);
  std::vector<double> edges = mesh->edges;
  if (!model_.anchor) {
    for (double& edge : edges) edge += u[mesh->slot(grid::kOffset)];
    u[mesh->slot(grid::kOffset)] = 0;
  }
  use(space_of(std::move(edges), mesh->terms, accuracy));
  return u;
}

void LineSystem::use(const Space& space) {
  Space next{space.accuracy, {space.axes.at(0).fitted(model_)}};
  if (next == space_) return;
  if (next.accuracy != space_.accuracy)
    forward_.emplace(
        model_, std::max(kDifferencedShare * next.accuracy.tolerance, grid::kTightestTolerance),
        has_heavy_tails());
  space_ = std::move(next);
  mesh_ = std::make_shared<const grid::Mesh>(mesh_of(space_));
  forward_->set_mesh(mesh_);
  forward_->set_motion(
      {model_.anchor ? grid::Motion::Kind::with_anchor : grid::Motion::Kind::none});
  shifts_.reset();
}

Matrix LineSystem::carried(const Space& from, const Matrix& columns) const {
  const grid::Mesh mesh = mesh_of(from);
  Matrix own = Matrix::Zero(mesh_->terms, count(mesh.edges) * columns.cols());
  const Index shared = std::min(mesh.terms, mesh_->terms);
  own.topRows(shared) = with_rows(columns, mesh.terms).topRows(shared);
  own.resize(own.size() / columns.cols(), columns.cols());
  return grid::transfer({mesh.edges, mesh_->terms}, *mesh_, own);
}

Space LineSystem::joined(const Space& first, const Space& second) const {
  const Layout own = first.axes[0].fitted(model_);
  return space_of(with_breaks(merged_edges(own, second.axes[0].fitted(model_)), model_), own.terms,
                  first.accuracy);
}

grid::Outlook LineSystem::inspect(const Vector& u) {
  locate(u);
  const auto look = [&] {
    forward_->evaluate(now(), u);
    return outlook_of(model_, *forward_, *mesh_, u, gauge(0), 1 / pace_);
  };
  grid::Outlook outlook = look();
  if (outlook.integral_error <= grid::kIntegralShare * space_.accuracy.tolerance) return outlook;
  forward_->coupling().forget();
  return look();
}

std::optional<Space> LineSystem::adapted(const Vector& u, Accuracy accuracy, bool trims) {
  const grid::Mesh mesh =
      next_mesh({model_, has_heavy_tails(), pace_, accuracy}, *mesh_, u, inspect(u), trims);
  const double reach = std::max(-mesh.end(false), mesh.end(true));
  if (mesh.size() <= grid::most_unknowns(model_, false) && reach < kBlownUp)
    return space_of(mesh.edges, mesh.terms, accuracy);
  if (accuracy == space_.accuracy) return {};
  return space_of(mesh_->edges, mesh.terms, accuracy);
}

double LineSystem::mass(const Vector& u) const {
  return Eigen::Map<const Matrix>(u.data(), mesh_->terms, count(mesh_->edges)).row(0).sum() +
         u[mesh_->slot(grid::kAtHi)];
}

Vector LineSystem::settle(Vector& u) {
  const Index terms = mesh_->terms;
  const Index offset = mesh_->slot(grid::kOffset);
  u.head(offset) /= mass(u);
  locate(u);
  Vector own = rates(u);
  const Vector sizes = forward_->coupling().demands().sizes;
  const grid::Gauge tails = gauge(0);
  weights_.setOnes(u.size());
  for (Index e = 0; e < mesh_->elements(); ++e) {
    weights_.segment(e * terms, terms)
        .setConstant(std::max(sizes[e], tails.tail_weight(mesh_->edges[e] + u[offset],
                                                          mesh_->edges[e + 1] + u[offset])));
  }
  weights_ /= u.head(offset).norm();
  weights_[offset] = 1 / std::max(where_.widths[0], std::abs(u[offset]));
  return own;
}

Vector LineSystem::rates(const Vector& u) { return forward_->rates(now(), u); }

void LineSystem::factor(double shift) {
  static_cast<void>(rates(u_));
  forward_->factor(0, {{shift, shift, shift, shift}, {}});
}

void LineSystem::solve(Vector& b) {
  lanes_.assign(b.size(), {});
  for (Index k = 0; k < b.size(); ++k) lanes_[k].re[0] = b[k];
  forward_->solve(lanes_.data());
  for (Index k = 0; k < b.size(); ++k) b[k] = lanes_[k].re[0];
  conserve(b);
}

void LineSystem::clear_slots(Vector& change) const {
  for (const grid::Slot slot : {grid::kAtLo, grid::kAtHi}) {
    if (!model_.extent.is_wall(mesh_->end(slot == grid::kAtHi))) change[mesh_->slot(slot)] = 0;
  }
  change.tail(mesh_->terms - grid::kOffset - (model_.anchor ? 1 : 0)).setZero();
}

void LineSystem::conserve(Vector& change) const {
  clear_slots(change);
  const Index offset = mesh_->slot(grid::kOffset);
  change.head(offset) -= mass(change) * u_.head(offset);
}

// The mean of the two upwind fluxes.
Vector LineSystem::moved(const Vector& u, const Generator& generator) {
  const Index columns = count(mesh_->edges);
  if (!shifts_) {
    Matrix drift = Matrix::Ones(mesh_->basis().nodes, 2 * columns);
    drift.rightCols(columns) *= -1;
    shifts_.emplace(model_).set_mesh(mesh_);
    shifts_->set_coefficients(drift, 0 * drift);
  }
  const Matrix twice = u.replicate(1, 2);
  const Matrix both = shifts_->rates(twice, node_masses(*mesh_, twice));
  return generator(0, 1) / 2 * (both.col(0) - both.col(1));
}

// The frame moves so that its origin stays on the anchor.
std::vector<Border> LineSystem::own_borders() {
  if (!model_.anchor) return {};
  constexpr double kNudge = 1e-6;
  const Index offset = mesh_->slot(grid::kOffset);
  Matrix states = u_.replicate(1, offset + 2);
  const Vector nudges = kNudge * weights_.head(offset + 1).cwiseInverse();
  states.diagonal().head(offset + 1) += nudges;
  forward_->coupling().evaluate(Vector::Zero(states.cols()), states);
  Vector gaps(states.cols());
  for (Index j = 0; j < gaps.size(); ++j) gaps[j] = states(offset, j) - forward_->anchor(j);
  Border border{moved(u_, Generator{{0, -1}}), Vector::Zero(u_.size()), -gaps[offset + 1]};
  border.column[offset] = 1;
  border.row.head(offset + 1) = (gaps.head(offset + 1).array() + border.gap) / nudges.array();
  return {border};
}

double LineSystem::shared_error() {
  const double by_integrals = inspect(Vector(u_)).integral_error;
  return by_integrals + model_.jumps.error + mass_in_other_wells(model_, *mesh_, u_);
}

Nodal LineSystem::nodal(const Space& space, const Vector& u) const {
  const grid::Mesh mesh = mesh_of(space);
  const Index n = mesh.basis().nodes * mesh.elements();
  Nodal law{{Vector(n + 2)}, {{n + 2}, Vector(n + 2)}};
  law.nodes[0] << mesh.end(false), mesh.nodes().head(n), mesh.end(true);
  law.nodes[0].array() += u[mesh.slot(grid::kOffset)];
  law.masses.values << u[mesh.slot(grid::kAtLo)], node_masses(mesh, u).topRows(n),
      u[mesh.slot(grid::kAtHi)];
  return law;
}

Vector LineSystem::unknowns(const Vector& masses) const {
  const grid::Basis& basis = mesh_->basis();
  const Eigen::Map<const Matrix> inner(masses.data() + 1, basis.nodes, mesh_->elements());
  Vector u = Vector::Zero(mesh_->size());
  u.head(mesh_->slot(grid::kOffset)) << product(basis.values, inner).reshaped(), masses[0],
      masses.tail(1);
  return u;
}

Vector LineSystem::functional(const Vector& values, double slope) const {
  const grid::Basis& basis = mesh_->basis();
  const Eigen::Map<const Matrix> inner(values.data() + 1, basis.nodes, mesh_->elements());
  Vector row = Vector::Zero(mesh_->size());
  row.head(mesh_->slot(grid::kOffset) + 1)
      << product(basis.to_masses.transpose(), inner).reshaped(),
      values[0], values.tail(1), slope;
  clear_slots(row);
  return row;
}

Vector LineSystem::means(const Vector& u) {
  forward_->evaluate(now(), u);
  return forward_->coupling().known();
}

grid::History LineSystem::history() const {
  const double tolerance = space_.accuracy.tolerance;
  grid::History history{{0, tolerance, kInfinity, mesh_->terms, 0}};
  history.add({0, 0, mesh_, u_, {}, tolerance});
  return history;
}

}  // namespace mkvlevy::analysis
