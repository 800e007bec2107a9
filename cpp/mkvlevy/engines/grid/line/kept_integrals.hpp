#pragma once

#include <array>
#include <optional>

#include "mkvlevy/engines/grid/line/integrals.hpp"
#include "mkvlevy/engines/grid/line/line_functionals.hpp"

namespace mkvlevy::grid::line {

/// The adaptive integrals of one integrand against the basis. They are linear in the state, so they
/// are kept for as long as the integrand stays the same.
class KeptIntegrals {
 public:
  /// `period` is that of a field on a circle, and otherwise zero.
  KeptIntegrals(const ProgramPtr& integrand, const ProgramPtr& breaks, Dependence reads,
                Index parameters, bool is_field, double period, double tolerance)
      : integrand_(integrand, Vector::Zero(parameters)),
        breaks_(breaks, Vector::Zero(parameters)),
        reads_(reads),
        is_field_(is_field),
        period_(period),
        tolerance_(tolerance) {}

  /// Calls use(output, first state, means) for runs of states, which are the columns of `means`.
  template <class Use>
  void for_runs(const Matrix& states, const LineValues& values, Use use) {
    for (Index first = 0, n = 0; first < states.cols(); first += n) {
      if (!serves(states, values, first)) integrate(states, values, first);
      for (n = 1; first + n < states.cols() && serves(states, values, first + n);) ++n;
      const Matrix means = product(integrals_->rows, states.middleCols(first, n));
      const Index rows = means.rows() / integrals_->lowest.size();
      for (Index k = 0; k < integrals_->lowest.size(); ++k)
        use(k, first, means.middleRows(k * rows, rows));
    }
  }

  [[nodiscard]] const Integrals& last() const { return *integrals_; }
  void add_errors(MeanDemands& demands) const {
    if (integrals_) demands.errors += integrals_->errors;
  }
  void forget() { integrals_.reset(); }

 private:
  [[nodiscard]] bool serves(const Matrix& states, const LineValues& values, Index state) const {
    const auto slot = [&](Slot which) { return states(values.mesh->slot(which), state); };
    return integrals_ && !reads_.scalars && !reads_.fields &&
           (!reads_.place || slot(kOffset) == offset_) &&
           (atoms_[0] || !is_atom(slot(kAtLo), tolerance_)) &&
           (atoms_[1] || !is_atom(slot(kAtHi), tolerance_));
  }

  void integrate(const Matrix& states, const LineValues& values, Index state) {
    const Mesh& mesh = *values.mesh;
    const Index inner = values.inner_nodes();
    offset_ = states(mesh.slot(kOffset), state);
    atoms_ = {is_atom(values.masses(inner, state), tolerance_),
              is_atom(values.masses(inner + 1, state), tolerance_)};
    integrand_.bind(&values.scalars(0, state));
    breaks_.bind(&values.scalars(0, state));
    const MatrixView own =
        values.columns.middleRows(state * values.nodes.size(), is_field_ ? inner + 2 : 1);
    Vector places = Vector::Constant(1, -offset_);
    if (is_field_) {
      places = values.nodes.head(inner + 2);
      for (const Slot slot : {kAtLo, kAtHi})
        places[inner + slot] =
            atoms_[slot] && reads_.singularity == 0 ? mesh.end(slot == kAtHi) : values.nodes[0];
    }
    const Matrix breaks = breaks_.at(own);
    integrals_ =
        line::integrate({integrand_, own, breaks, places, offset_, period_, reads_.singularity > 0},
                        mesh, states.col(state), tolerance_);
  }

  BoundProgram integrand_, breaks_;
  Dependence reads_;
  bool is_field_;
  double period_, tolerance_;
  std::optional<Integrals> integrals_;
  /// The offset and the atoms that the integrals were made for.
  double offset_ = 0;
  std::array<bool, 2> atoms_{};
};

}  // namespace mkvlevy::grid::line
