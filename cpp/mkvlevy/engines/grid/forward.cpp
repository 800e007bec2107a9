#include "mkvlevy/engines/grid/forward.hpp"

namespace mkvlevy::grid {

Forward::Forward(const Model& model, double tolerance, bool heavy_tails)
    : model_(model),
      coupling_(model.levels, model.extent, tolerance, heavy_tails),
      coefficients_(model.coefficients, known_count(model.levels)),
      fluxes_(model),
      jumps_(model.jumps, model.extent, tolerance) {
  if (model.anchor) anchor_.emplace(model.anchor, Vector::Zero(known_count(model.levels)));
}

void Forward::set_mesh(MeshPtr mesh) {
  if (mesh == mesh_) return;
  mesh_ = std::move(mesh);
  fluxes_.set_mesh(mesh_);
  coupling_.set_mesh(mesh_);
  jumps_.set_mesh(mesh_);
}

double Forward::anchor(Index state) {
  if (!anchor_) return 0;
  anchor_->bind(&coupling_.known()(0, state));
  return anchor_->finite_at(Matrix::Zero(1, 1))(0);
}

double Forward::bulk_velocity(const Matrix& drift, Index state) const {
  const Basis& basis = mesh_->basis();
  double moved = 0;
  double total = kTiny;
  for (Index e = 0; e < mesh_->elements(); ++e) {
    const auto squares =
        coupling_.masses().col(state).segment(e * basis.nodes, basis.nodes).array().square() /
        basis.weights.array();
    moved += (squares * drift.col(state * count(mesh_->edges) + e).array()).sum() / mesh_->width(e);
    total += squares.sum() / mesh_->width(e);
  }
  return moved / total;
}

void Forward::find_velocities(Matrix& drift) {
  const Index columns = count(mesh_->edges);
  for (Index j = 0; j < velocities_.size(); ++j) {
    if (motion_.kind == Motion::Kind::with_bulk)
      velocities_[j] = bulk_velocity(drift, j) + motion_.bias;
    if (motion_.kind == Motion::Kind::with_origin) {
      const Index edge = std::ranges::lower_bound(mesh_->edges, 0.0) - mesh_->edges.begin();
      const auto own = drift.col(j * columns + edge).array();
      velocities_[j] = own[0] + mesh_->basis().fit.row(kLoValue).dot((own - own[0]).matrix()) +
                       model_.jumps.drift;
    }
    drift.middleCols(j * columns, columns).array() += model_.jumps.drift - velocities_[j];
  }
}

void Forward::evaluate(const Vector& times, const Matrix& states) {
  const Basis& basis = mesh_->basis();
  const Index n = states.cols();
  const Index nodes = basis.nodes * count(mesh_->edges);
  coupling_.evaluate(times, states);
  velocities_.setZero(n);
  if (motion_.kind == Motion::Kind::with_anchor) {
    // The frame goes to the anchor at once, which lets the iteration converge.
    Matrix moves(1, n);
    for (Index j = 0; j < n; ++j) {
      const double place = anchor(j);
      moves(j) = place - motion_.offset;
      coupling_.shift_nodes(j, place - states(mesh_->slot(kOffset), j));
    }
    if (n == kStages)
      first_velocity_ = product(moves, radau_maps().first_slope)(0) / motion_.length;
    velocities_.setConstant(first_velocity_);
    if (n == kStages)
      velocities_ = product(moves, radau_maps().slopes).transpose() / motion_.length;
  }
  Matrix both(nodes * n, 2);
  for (Index j = 0; j < n; ++j) {
    coefficients_.run(&coupling_.known()(0, j), coupling_.columns(j), nodes - basis.nodes,
                      &both(j * nodes, 0), both.rows());
    both.middleRows((j + 1) * nodes - basis.nodes, basis.nodes).setZero();
  }
  const Index columns = n * count(mesh_->edges);
  Matrix drift = with_rows(both, basis.nodes).leftCols(columns);
  find_velocities(drift);
  fluxes_.set_coefficients(
      std::move(drift),
      with_rows(both, basis.nodes).rightCols(columns).array() + model_.jumps.diffusion);
}

Matrix Forward::rates(const Vector& times, const Matrix& states) {
  evaluate(times, states);
  Matrix result = fluxes_.rates(states, coupling_.masses());
  result.row(mesh_->slot(kOffset)) = velocities_;
  if (!model_.jumps.empty()) result += jumps_.rates(states);
  return result;
}

void Forward::factor(Index stage, const simd::Quartet& shifts) {
  BlockTridiagonal blocks = fluxes_.jacobian(stage);
  atom_rows_ = fluxes_.atom_rows(stage);
  releases_ = {fluxes_.release(stage, false), fluxes_.release(stage, true)};

  if (!model_.jumps.empty()) {
    atom_rows_ += jumps_.atom_rows().leftCols(atom_rows_.cols());
    blocks.lower += jumps_.near().lower;
    blocks.diagonal += jumps_.near().diagonal;
    blocks.upper += jumps_.near().upper;
  }
  solver_.factor(blocks, shifts_ = shifts);
}

void Forward::solve(simd::Quartet* b) {
  const Index terms = mesh_->terms;
  const auto divide = [&](Slot slot, double rate) {
    simd::Quartet& own = b[mesh_->slot(slot)];
    for (int lane = 0; lane < 4; ++lane) {
      const Complex shift(shifts_.re[lane] + rate, shifts_.im[lane]);
      const Complex value =
          Complex(own.re[lane], own.im[lane]) * std::conj(shift) / std::norm(shift);
      own.re[lane] = value.real();
      own.im[lane] = value.imag();
    }
  };
  Eigen::Map<Matrix> all(reinterpret_cast<double*>(b), kStages, mesh_->size());
  // A wall either takes mass or lets it go, so an atom is solved for after the elements or before.
  for (const Slot slot : {kAtLo, kAtHi}) {
    if (releases_[slot] == 0) continue;
    divide(slot, releases_[slot]);
    const Vector shape = slot == kAtLo ? mesh_->basis().signs : Vector::Ones(terms);
    all.middleCols(slot == kAtLo ? 0 : (mesh_->elements() - 1) * terms, terms) +=
        product(all.col(mesh_->slot(slot)), releases_[slot] * shape.transpose());
  }
  solver_.solve(b);
  for (const Slot slot : {kAtLo, kAtHi}) {
    if (releases_[slot] > 0 || !model_.extent.is_wall(mesh_->end(slot == kAtHi))) continue;
    all.col(mesh_->slot(slot)) +=
        product(all.leftCols(atom_rows_.cols()), atom_rows_.row(slot).transpose());
    divide(slot, 0);
  }
  divide(kOffset, 0);
}

}  // namespace mkvlevy::grid
