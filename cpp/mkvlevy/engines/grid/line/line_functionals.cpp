#include "mkvlevy/engines/grid/line/line_functionals.hpp"

#include <algorithm>
#include <optional>

#include "mkvlevy/engines/grid/line/kept_integrals.hpp"
#include "mkvlevy/engines/grid/line/nodal_program.hpp"
#include "mkvlevy/engines/grid/line/wall_fluxes.hpp"
#include "mkvlevy/law/outline.hpp"

namespace mkvlevy::grid::line {

namespace {

/// An integrand is read beyond a far break, by this share of that break's distance from the mesh.
constexpr double kBeyondBreak = 0.1;

class LineMean final : public LineRule {
 public:
  LineMean(const Mean& mean, FunctionalPlace place, const Extent& extent, double tolerance,
           bool adaptive)
      : integrand_(mean.integrand, place.parameters),
        breaks_(mean.breaks, Vector::Zero(place.parameters)),
        extent_(extent),
        first_(place.first),
        tolerance_(tolerance) {
    // A field is only known at the nodes.
    if ((adaptive || mean.breaks->outputs() > 0 || mean.integrand->calls_back()) &&
        !mean.reads.fields)
      integrals_.emplace(mean.integrand, mean.breaks, mean.reads, place.parameters, false, 0,
                         tolerance);
  }

  void evaluate(const Matrix& states, LineValues& values) override {
    if (integrals_) {
      integrals_->for_runs(states, values, [&](Index k, Index first, const auto& means) {
        values.scalars.block(first_ + k, first, 1, means.cols()) =
            means.cwiseMax(integrals_->last().lowest[k]).cwiseMin(integrals_->last().highest[k]);
      });
      return;
    }
    for (Index j = 0; j < states.cols(); ++j) {
      const Matrix integrands = at_nodes(values, j);
      for (Index k = 0; k < integrands.cols(); ++k)
        values.scalars(first_ + k, j) = integrands.col(k).dot(values.masses.col(j));
    }
  }

  void add_demands(const LineValues& values, MeanDemands& demands) override {
    if (integrals_) integrals_->add_errors(demands);
    const Basis& basis = values.mesh->basis();
    const Matrix integrands = at_nodes(values, 0);
    const Matrix outer = beyond_ends(values);
    for (Index k = 0; k < integrands.cols(); ++k) {
      const double size =
          std::max(std::abs(integrands.col(k).cwiseAbs().dot(values.masses.col(0))), 1.0);
      const Eigen::Map<const Matrix> own(&integrands(0, k), basis.nodes, values.mesh->elements());
      demands.sizes =
          demands.sizes.cwiseMax(own.cwiseAbs().colwise().maxCoeff().transpose() / size);
      for (const bool upper : {false, true}) {
        double& end = demands.sizes[upper ? demands.sizes.size() - 1 : 0];
        end = std::max(end, outer(upper ? 1 : 0, k) / size);
        demands.own_end_sizes[upper] = std::max(
            demands.own_end_sizes[upper], largest(own.col(upper ? own.cols() - 1 : 0)) / size);
      }
      const Matrix bends = product(basis.analysis.bottomRows(basis.dofs - 2), own);
      demands.curvature =
          demands.curvature.cwiseMax(bends.cwiseAbs().colwise().maxCoeff().transpose() / size);
      if (!integrals_)
        demands.roughness = demands.roughness.cwiseMax(
            product(basis.fit.bottomRows(2), own).cwiseAbs().colwise().sum().transpose() / size);
    }
  }

  void forget() override {
    if (integrals_) integrals_->forget();
  }

 private:
  /// An integrand may be singular at a wall that holds no mass.
  [[nodiscard]] Matrix at_nodes(const LineValues& values, Index state) {
    Matrix integrands(values.nodes.size(), integrand_.bound().program().outputs());
    integrand_.run(&values.scalars(0, state), values.columns_of(state), values.inner_nodes(),
                   integrands.data(), integrands.rows());
    for (Index i = values.inner_nodes(); i < integrands.rows(); ++i) {
      if (values.masses(i, state) != 0 && integrands.row(i).allFinite()) continue;
      if (is_atom(values.masses(i, state), tolerance_))
        integrand_.bound().require_finite(values.columns_of(state).row(i));
      integrands.row(i).setZero();
    }
    return integrands;
  }

  /// Returns the largest sizes of the integrands just past their breaks beyond each end of the
  /// mesh, where a payoff may set in. It follows `at_nodes` for the first state.
  [[nodiscard]] Matrix beyond_ends(const LineValues& values) {
    const BoundProgram& program = integrand_.bound();
    Matrix sizes = Matrix::Zero(2, program.program().outputs());
    if (!integrals_ || extent_.periodic) return sizes;
    breaks_.bind(values.scalars.data());
    const Matrix places = breaks_.at(Matrix(1, 0));
    const double offset = values.columns(0, 0) - values.nodes[0];
    for (const double place : places.reshaped()) {
      const double end =
          offset + std::clamp(place - offset, values.mesh->end(false), values.mesh->end(true));
      const double x = place + kBeyondBreak * (place - end);
      if (!(std::abs(place - end) > kSamePlace * std::abs(place)) || extent_.is_beyond_wall(x))
        continue;
      const Matrix own = program.at(Matrix::Constant(1, 1, x)).cwiseAbs();
      const Index side = place > end ? 1 : 0;
      if (own.allFinite()) sizes.row(side) = sizes.row(side).cwiseMax(own);
    }
    return sizes;
  }

  NodalProgram integrand_;
  BoundProgram breaks_;
  Extent extent_;
  Index first_;
  double tolerance_;
  std::optional<KeptIntegrals> integrals_;
};

class LineField final : public LineRule {
 public:
  LineField(const KernelField& field, FunctionalPlace place, double period, double tolerance)
      : integrals_(field.kernel, field.breaks, field.reads, place.parameters, true, period,
                   tolerance),
        column_(1 + place.first),
        reads_(field.reads),
        tolerance_(tolerance) {}

  void evaluate(const Matrix& states, LineValues& values) override {
    const Index nodes = values.nodes.size();
    integrals_.for_runs(states, values, [&](Index k, Index first, const auto& means) {
      const Index rows = means.rows();
      Eigen::Map<Matrix> field(&values.columns(first * nodes, column_ + k), nodes, means.cols());
      field.topRows(rows) = means;
      keep_in_range(integrals_.last(), k, values.masses.block(0, first, rows, means.cols()),
                    tolerance_, field.topRows(rows));
      field.bottomRows(nodes - rows).rowwise() = field.row(0);
      // An atom meets itself, where a singular kernel has no value.
      for (Index i = values.inner_nodes(); i < rows && reads_.singularity > 0; ++i) {
        for (Index j = 0; j < field.cols(); ++j) {
          if (is_atom(values.masses(i, first + j), tolerance_)) field(i, j) = kInfinity;
        }
      }
    });
  }

  void add_demands(const LineValues& /*values*/, MeanDemands& demands) override {
    integrals_.add_errors(demands);
  }
  void forget() override { integrals_.forget(); }

  void add_stiff_fields(std::vector<std::pair<Index, MatrixView>>& maps) const override {
    const Integrals& last = integrals_.last();
    const Index rows = last.rows.rows() / last.lowest.size();
    for (Index k = 0; k < last.lowest.size() && reads_.is_stiff(); ++k)
      maps.emplace_back(column_ + k, last.rows.middleRows(k * rows, rows));
  }

 private:
  KeptIntegrals integrals_;
  Index column_;
  Dependence reads_;
  double tolerance_;
};

/// It is zero for the mass that rests on a wall.
class LineDensityField final : public LineRule {
 public:
  LineDensityField(Index column, double tolerance) : column_(column), tolerance_(tolerance) {}

  // Far out the density is all noise, and a formula may take its logarithm.
  void evaluate(const Matrix& states, LineValues& values) override {
    const Index inner = values.inner_nodes();
    Eigen::Map<Matrix> field(&values.columns(0, column_), values.nodes.size(), states.cols());
    field.topRows(inner) = densities_at_nodes(*values.mesh, values.masses);
    field.bottomRows(field.rows() - inner).setZero();
    for (Index j = 0; j < field.cols(); ++j) {
      const double least = tolerance_ * field.col(j).dot(values.masses.col(j));
      field.col(j).head(inner) = field.col(j).head(inner).cwiseMax(least + kTiny);
    }
  }

 private:
  Index column_;
  double tolerance_;
};

class LineFlux final : public LineRule {
 public:
  LineFlux(const Flux& flux, FunctionalPlace place, const Extent& extent)
      : upper_(flux.upper),
        row_(place.first),
        wall_(Matrix::Constant(1, 1, upper_ ? extent.hi : extent.lo)) {
    if (!flux.weight) return;
    weight_.emplace(flux.weight, Vector::Zero(place.parameters));
    if (!flux.weight->reads_parameters())
      factor_ = std::exchange(weight_, std::nullopt)->finite_at(wall_)(0);
  }

  void evaluate(const Matrix& states, LineValues& values) override {
    const ScalarHistory* past = values.delays.past;
    for (Index j = 0; j < states.cols(); ++j) {
      double& flux = values.scalars(row_, j);
      if (values.fluxes.size() > 0) {
        flux = values.fluxes(upper_ ? 1 : 0, j);
      } else if (past == nullptr) {
        flux = states(flux_slot(*values.mesh, upper_), j);
      } else {
        flux = past->first.size() == 0 ? 0
                                       : wall_rows(values.delays.before(values.scalars(0, j), 0),
                                                   kFlux)[upper_ ? 1 : 0];
      }
      // A root of it must be a number while it is all but zero.
      if (past != nullptr) flux = std::max(flux, 0.0);
      if (weight_) {
        weight_->bind(&values.scalars(0, j));
        factor_ = weight_->finite_at(wall_)(0);
      }
      flux *= factor_;
    }
  }

 private:
  bool upper_;
  Index row_;
  Matrix wall_;
  /// The weight if it changes, and its last value.
  std::optional<BoundProgram> weight_;
  double factor_ = 1;
};

class LineDelay final : public LineRule {
 public:
  LineDelay(const Delay& delay, Index ordinal, Index row)
      : delay_(delay), ordinal_(ordinal), row_(row) {}

  void evaluate(const Matrix& /*states*/, LineValues& values) override {
    values.delays.fill(delay_, ordinal_, row_, values.scalars);
  }

 private:
  Delay delay_;
  Index ordinal_, row_;
};

}  // namespace

Matrix densities_at_nodes(const Mesh& mesh, const MatrixView& masses) {
  const Basis& basis = mesh.basis();
  Vector volumes(basis.nodes * mesh.elements());
  for (Index e = 0; e < mesh.elements(); ++e)
    volumes.segment(e * basis.nodes, basis.nodes) = mesh.width(e) * basis.weights;
  return masses.topRows(volumes.size()).array().colwise() / volumes.array();
}

LineFunctionals::LineFunctionals(const Functionals& functionals, const Extent& extent,
                                 double tolerance, bool adaptive)
    : rules_(functionals.discretised<LineRule>(
          "the grid on a line",
          [&](const Mean& mean, Index k) {
            return std::make_unique<LineMean>(mean, functionals.place(k), extent, tolerance,
                                              adaptive);
          },
          [&](const Flux& flux, Index k) {
            return std::make_unique<LineFlux>(flux, functionals.place(k), extent);
          },
          [&](const Delay& delay, Index k) {
            return std::make_unique<LineDelay>(delay, functionals.ordinal<Delay>(k),
                                               functionals.place(k).first);
          },
          [&](const DensityField& /*field*/, Index k) {
            return std::make_unique<LineDensityField>(1 + functionals.place(k).first, tolerance);
          },
          [&](const KernelField& field, Index k) {
            return std::make_unique<LineField>(field, functionals.place(k), extent.period(),
                                               tolerance);
          })) {
  for (Index k = 0; k < count(rules_); ++k) parameters_.push_back(functionals.place(k).parameters);
  values_.scalars.resize(functionals.scalars(), 0);
  values_.columns.resize(0, 1 + functionals.fields());
}

void LineFunctionals::set_mesh(MeshPtr mesh) {
  values_.mesh = std::move(mesh);
  values_.nodes = values_.mesh->nodes();
  forget();
}

void LineFunctionals::forget() {
  for (const auto& rule : rules_) rule->forget();
}

void LineFunctionals::load(const Vector& times, const Matrix& states, const Matrix& fluxes) {
  values_.fluxes = fluxes;
  auto& [mesh, nodes, scalars, columns, masses, given_fluxes, delays] = values_;
  const Index n = states.cols();
  const Index inner = values_.inner_nodes();
  masses = node_masses(*mesh, states);
  scalars.resize(scalars.rows(), n);
  scalars.row(0) = times;
  columns.resize(n * nodes.size(), columns.cols());
  for (Index j = 0; j < n; ++j) {
    auto x = columns.col(0).segment(j * nodes.size(), nodes.size());
    x = states(mesh->slot(kOffset), j) + nodes.array();
    for (const Slot slot : {kAtLo, kAtHi}) {
      if (masses(inner + slot, j) != 0) x[inner + slot] = mesh->end(slot == kAtHi);
    }
  }
}

void LineFunctionals::evaluate(const Vector& times, const Matrix& states, const Matrix& fluxes) {
  load(times, states, fluxes);
  const Matrix given = shared_ != nullptr ? shared_->at(times) : Matrix(0, times.size());
  values_.scalars.topRows(given.rows()) = given;
  for (Index k = 0; k < count(rules_); ++k) {
    // A single state may be asked for its `demands`, which need the rules' own integrals.
    if (parameters_[k] < given.rows() && times.size() > 1) continue;
    rules_[k]->evaluate(states, values_);
    values_.scalars.topRows(given.rows()) = given;
  }
}

const Matrix& LineFunctionals::evaluate_part(Index k, const Matrix& states, const Matrix& earlier) {
  values_.scalars = earlier;
  rules_[k]->evaluate(states, values_);
  return values_.scalars;
}

std::vector<std::pair<Index, MatrixView>> LineFunctionals::stiff_fields() const {
  std::vector<std::pair<Index, MatrixView>> maps;
  maps.reserve(values_.columns.cols());
  for (const auto& rule : rules_) rule->add_stiff_fields(maps);
  return maps;
}

MeanDemands LineFunctionals::demands() {
  const Vector zeros = Vector::Zero(values_.mesh->elements());
  MeanDemands all{zeros, zeros, zeros, zeros};
  for (const auto& rule : rules_) rule->add_demands(values_, all);
  return all;
}

}  // namespace mkvlevy::grid::line
