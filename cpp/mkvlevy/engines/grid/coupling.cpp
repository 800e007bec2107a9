#include "mkvlevy/engines/grid/coupling.hpp"

namespace mkvlevy::grid {

Index known_count(const Levels& levels) {
  Index n = 1;
  for (const Level& level : levels) n += level.is_field ? 0 : level.integrand->outputs();
  return n;
}

void NodalProgram::run(const double* known, const MatrixView& columns, Index used, double* out,
                       Index stride) {
  if (!evaluator_ || rows_ < columns.rows()) evaluator_.emplace(bound_, rows_ = columns.rows());
  bound_.bind(known);
  evaluator_->run(columns);
  for (Index k = 0; k < bound_.program().outputs(); ++k, out += stride) {
    evaluator_->copy_output(k, out);
    if (std::isfinite(simd::kernels().total(out, used))) continue;
    for (Index i = 0; i < used; ++i) {
      if (!std::isfinite(out[i])) bound_.require_finite(columns.row(i));
    }
  }
}

Coupling::Coupling(const Levels& levels, const Extent& extent, double tolerance, bool careful)
    : extent_(extent), tolerance_(tolerance) {
  Index known = 1;
  Index columns = 1;
  for (const Level& level : levels) {
    const bool rough = careful || level.breaks->outputs() > 0 || level.integrand->calls_back();
    Work& work = work_.emplace_back(level, known, level.is_field || (rough && !level.reads_fields));
    Index& next = level.is_field ? columns : known;
    work.first = std::exchange(next, next + level.integrand->outputs());
  }
  known_.resize(known, 0);
  columns_.resize(0, columns);
}

void Coupling::set_mesh(MeshPtr mesh) {
  mesh_ = std::move(mesh);
  nodes_ = mesh_->nodes();
  forget();
}

void Coupling::forget() {
  for (Work& work : work_) work.integrals.reset();
}

Matrix Coupling::at_nodes(Work& work, Index state) {
  const Index slots = nodes_.size() - mesh_->basis().nodes;
  Matrix values(nodes_.size(), work.level.integrand->outputs());
  work.integrand.run(&known_(0, state), columns(state), slots, values.data(), values.rows());
  for (Index i = slots; i < values.rows(); ++i) {
    if (masses_(i, state) == 0) values.row(i).setZero();
    if (!values.row(i).allFinite()) work.integrand.bound().require_finite(columns(state).row(i));
  }
  return values;
}

bool Coupling::serves(const Work& work, const Matrix& states, Index state) const {
  const Level& level = work.level;
  const auto slot = [&](Slot which) { return states(mesh_->slot(which), state); };
  return work.integrals && !level.reads_known && !level.reads_fields &&
         (!level.reads_place || slot(kOffset) == work.offset) &&
         (work.atoms[0] || slot(kAtLo) == 0) && (work.atoms[1] || slot(kAtHi) == 0);
}

void Coupling::integrate(Work& work, const Matrix& states, Index state) {
  const bool is_field = work.level.is_field;
  const Index slots = nodes_.size() - mesh_->basis().nodes;
  work.offset = states(mesh_->slot(kOffset), state);
  work.atoms = {masses_(slots, state) != 0, masses_(slots + 1, state) != 0};
  work.integrand.bound().bind(&known_(0, state));
  work.breaks.bind(&known_(0, state));
  const MatrixView own = columns_.middleRows(state * nodes_.size(), is_field ? slots + 2 : 1);
  Vector places = Vector::Constant(1, -work.offset);
  if (is_field) {
    places = nodes_.head(slots + 2);
    for (const Slot slot : {kAtLo, kAtHi})
      places[slots + slot] = work.atoms[slot] ? mesh_->end(slot == kAtHi) : nodes_[0];
  }
  const Matrix breaks = work.breaks.at(own);
  work.integrals = grid::integrate(
      {work.integrand.bound(), own, breaks, places, work.offset, is_field ? extent_.period() : 0},
      *mesh_, states.col(state), tolerance_);
}

// A mean stays within its integrand's range, so that a square root of a cdf is a number.
void Coupling::apply(const Work& work, const Matrix& states, Index first, Index n) {
  if (n == 0 || !work.integrals) return;
  const Integrals& integrals = *work.integrals;
  const Matrix means = product(integrals.rows, states.middleCols(first, n));
  const Index rows = means.rows() / integrals.lowest.size();
  for (Index k = 0; k < integrals.lowest.size(); ++k) {
    const auto own = means.middleRows(k * rows, rows)
                         .cwiseMax(integrals.lowest[k])
                         .cwiseMin(integrals.highest[k]);
    if (work.level.is_field) {
      Eigen::Map<Matrix> field(&columns_(first * nodes_.size(), work.first + k), nodes_.size(), n);
      field.topRows(rows) = own;
      // Far out a positive field is all noise, which a formula may divide by.
      for (Index j = 0; j < n && integrals.lowest[k] >= 0; ++j) {
        auto column = field.col(j).head(rows);
        column = column.cwiseMax(tolerance_ * column.dot(masses_.col(first + j).head(rows)));
      }
      field.bottomRows(nodes_.size() - rows).rowwise() = own.row(0);
    } else {
      known_.block(work.first + k, first, 1, n) = own;
    }
  }
}

void Coupling::evaluate(const Vector& times, const Matrix& states) {
  const Index n = states.cols();
  const Index slots = nodes_.size() - mesh_->basis().nodes;
  masses_ = node_masses(*mesh_, states);
  known_.resize(known_.rows(), n);
  known_.row(0) = times;
  columns_.resize(n * nodes_.size(), columns_.cols());
  for (Index j = 0; j < n; ++j) {
    auto x = columns_.col(0).segment(j * nodes_.size(), nodes_.size());
    x = states(mesh_->slot(kOffset), j) + nodes_.array();
    for (const Slot slot : {kAtLo, kAtHi}) {
      if (masses_(slots + slot, j) != 0) x[slots + slot] = mesh_->end(slot == kAtHi);
    }
  }
  for (Work& work : work_) {
    Index done = 0;
    for (Index j = 0; j < n; ++j) {
      if (!work.careful) {
        const Matrix values = at_nodes(work, j);
        for (Index k = 0; k < values.cols(); ++k)
          known_(work.first + k, j) = values.col(k).dot(masses_.col(j));
      } else if (!serves(work, states, j)) {
        apply(work, states, done, j - done);
        done = j;
        integrate(work, states, j);
      }
    }
    if (work.careful) apply(work, states, done, n - done);
  }
}

Coupling::Demands Coupling::demands() {
  const Basis& basis = mesh_->basis();
  const Index elements = mesh_->elements();
  Demands all{Vector::Zero(elements), Vector::Zero(elements), Vector::Zero(elements),
              Vector::Zero(elements)};
  for (Work& work : work_) {
    if (work.integrals) all.errors += work.integrals->errors;
    if (work.level.is_field) continue;
    const Matrix values = at_nodes(work, 0);
    for (Index k = 0; k < values.cols(); ++k) {
      const double size = std::max(std::abs(values.col(k).cwiseAbs().dot(masses_.col(0))), 1.0);
      const Eigen::Map<const Matrix> own(&values(0, k), basis.nodes, elements);
      all.sizes = all.sizes.cwiseMax(own.cwiseAbs().colwise().maxCoeff().transpose() / size);
      const Matrix bends = product(basis.analysis.bottomRows(basis.terms - 2), own);
      all.curvature =
          all.curvature.cwiseMax(bends.cwiseAbs().colwise().maxCoeff().transpose() / size);
      if (!work.careful)
        all.roughness = all.roughness.cwiseMax(
            product(basis.fit.bottomRows(2), own).cwiseAbs().colwise().sum().transpose() / size);
    }
  }
  return all;
}

}  // namespace mkvlevy::grid
