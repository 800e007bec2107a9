// For the small jumps, the density's slope takes each edge's value from above and the flux takes it
// from below. That pairing dissipates, with no penalty. States are rows here.
#include "mkvlevy/engines/grid/jump_operator.hpp"

namespace mkvlevy::grid {

JumpOperator::JumpOperator(const JumpKernel& kernel, const Extent& extent, double tolerance)
    : spreads_(!kernel.spreading.empty()),
      extent_(extent),
      crossing_(kernel.crossing, extent, !spreads_, tolerance),
      spreading_(kernel.spreading, extent, false, tolerance) {}

Index JumpOperator::beside(Index e, bool above) const {
  const Index elements = mesh_->elements();
  const Index next = e + (above ? 1 : -1);
  return extent_.periodic ? (next + elements) % elements : next < elements ? next : -1;
}

// Beyond a wall the density is zero, and beyond any other end it goes on.
void JumpOperator::prepare_falls() {
  const Basis& basis = mesh_->basis();
  const Index terms = mesh_->terms;
  const Vector at_lo = basis.to_traces.row(kLoValue);
  own_falls_.resize(terms, terms * mesh_->elements());
  lower_falls_.resizeLike(own_falls_);
  for (Index e = 0; e < mesh_->elements(); ++e) {
    Matrix fall = basis.derivative.transpose();
    if (beside(e, false) >= 0 || !extent_.is_wall(mesh_->end(false)))
      fall += product(at_lo, inflow_);
    if (beside(e, true) < 0 && !extent_.is_wall(mesh_->end(true))) fall.colwise() -= basis.norms;
    own_falls_.middleCols(e * terms, terms) = fall / mesh_->width(e);
    lower_falls_.middleCols(e * terms, terms).colwise() = Vector(-at_lo / mesh_->width(e));
  }
}

void JumpOperator::close_edge(Index e, Eigen::Ref<Matrix> flux) const {
  if (beside(e, true) < 0 && !extent_.has_absorbed(mesh_->end(true))) {
    flux.col(0).setZero();
  } else if (spreads_) {
    flux.col(0) = product(flux.rightCols(mesh_->terms), mesh_->basis().norms);
  }
}

Matrix JumpOperator::flux_block(Index source, Index target) const {
  Matrix flux = crossing_.block(source, target);
  if (spreads_) {
    flux += product(own_falls_.middleCols(source * mesh_->terms, mesh_->terms),
                    spreading_.block(source, target));
    if (const Index below = beside(source, false); below >= 0)
      flux += product(lower_falls_.middleCols(source * mesh_->terms, mesh_->terms),
                      spreading_.block(below, target));
  }
  close_edge(target, flux);
  return flux;
}

// On a graded mesh, what is left out would drain the fine elements far faster than the jumps do.
void JumpOperator::lump() {
  const Index terms = mesh_->terms;
  for (Index f = 0; f < mesh_->elements(); ++f) {
    auto own = near_.diagonal.row(0).segment(f * terms, terms);
    own = -atom_rows_.middleCols(f * terms, terms).colwise().sum();
    if (const Index e = beside(f, false); e >= 0)
      own -= near_.upper.row(0).segment(e * terms, terms);
    if (const Index e = beside(f, true); e >= 0)
      own -= near_.lower.row(0).segment(e * terms, terms);
  }
}

void JumpOperator::prepare() {
  const Basis& basis = mesh_->basis();
  const Index terms = mesh_->terms;
  const Index elements = mesh_->elements();
  crossing_.set_mesh(mesh_);
  spreading_.set_mesh(mesh_);
  divergence_.resize(terms + 1, terms);
  divergence_ << Matrix::Constant(1, terms, -1), basis.derivative.transpose();
  inflow_ = basis.signs.transpose();
  if (spreads_) prepare_falls();

  atom_rows_.setZero(2, mesh_->size());
  for (Index f = 0; f < elements; ++f) {
    auto own = atom_rows_.middleCols(f * terms, terms);
    if (extent_.has_absorbed(mesh_->end(true))) own.row(kAtHi) = flux_block(f, elements - 1).col(0);
    if (!extent_.has_absorbed(mesh_->end(false))) continue;
    own.row(kAtLo) = -(spreads_ ? Vector(product(flux_block(f, 0).rightCols(terms),
                                                 basis.norms.cwiseProduct(basis.signs)))
                                : crossing_.at(f, mesh_->end(false)));
  }
  near_ = BlockTridiagonal::zero(terms, elements, extent_.periodic);
  for (Index e = 0; e < elements; ++e) {
    const Index below = beside(e, false);
    const auto from = [&](Index f, Matrix& blocks) {
      if (f < 0) return;
      const Vector lower = below >= 0
                               ? Vector(flux_block(f, below).col(0))
                               : -atom_rows_.row(kAtLo).segment(f * terms, terms).transpose();
      blocks.middleCols(e * terms, terms) =
          (product(flux_block(f, e), divergence_) + product(lower, inflow_)).transpose();
    };
    from(below, near_.lower);
    from(e, near_.diagonal);
    from(beside(e, true), near_.upper);
  }
  lump();
  is_ready_ = true;
}

Matrix JumpOperator::rates(const Matrix& states) {
  if (!is_ready_) prepare();
  const Index terms = mesh_->terms;
  const Index elements = mesh_->elements();
  const Matrix rows = states.transpose();
  const auto of = [&](auto& all, Index e) { return all.middleCols(e * terms, terms); };
  Matrix flux = Matrix::Zero(rows.rows(), (terms + 1) * elements);
  crossing_.add(rows, flux);
  if (spreads_) {
    Matrix falls(rows.rows(), rows.cols());
    for (Index e = 0; e < elements; ++e) of(falls, e) = product(of(rows, e), of(own_falls_, e));
    for (Index e = 0; e < elements; ++e) {
      if (const Index below = beside(e, false); below >= 0)
        of(falls, below) += product(of(rows, e), of(lower_falls_, e));
    }
    spreading_.add(falls, flux);
  }
  Matrix rates = Matrix::Zero(rows.rows(), rows.cols());
  rates.middleCols(mesh_->slot(kAtLo), 2) = product(atom_rows_, states).transpose();
  for (Index e = 0; e < elements; ++e) close_edge(e, flux.middleCols(e * (terms + 1), terms + 1));
  for (Index e = 0; e < elements; ++e) {
    const Index below = beside(e, false);
    const Vector lower =
        below >= 0 ? Vector(flux.col(below * (terms + 1))) : -rates.col(mesh_->slot(kAtLo));
    of(rates, e) =
        product(flux.middleCols(e * (terms + 1), terms + 1), divergence_) + product(lower, inflow_);
  }
  return rates.transpose();
}

}  // namespace mkvlevy::grid
