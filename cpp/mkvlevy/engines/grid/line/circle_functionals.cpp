#include "mkvlevy/engines/grid/line/circle_functionals.hpp"

#include <algorithm>

#include "mkvlevy/engines/grid/line/integrals.hpp"
#include "mkvlevy/engines/grid/line/nodal_program.hpp"

namespace mkvlevy::grid::line {
namespace {

/// A mean by the midpoint rule.
class CircleMean final : public CircleRule {
 public:
  CircleMean(const Mean& mean, FunctionalPlace place)
      : integrand_(mean.integrand, place.parameters),
        changes_(mean.reads.scalars || mean.reads.fields),
        first_(place.first) {}

  void set_basis(const CircleBasis& basis) override {
    integrands_.resize(basis.nodes.size(), integrand_.bound().program().outputs());
    is_known_ = false;
  }

  void evaluate(const Matrix& /*states*/, CircleValues& values) override {
    const Index nodes = integrands_.rows();
    for (Index j = values.masses.cols() - 1; j >= 0; --j) {
      if (changes_ || !std::exchange(is_known_, true))
        integrand_.run(&values.scalars(0, j), values.columns_of(j), nodes, integrands_.data(),
                       nodes);
      for (Index k = 0; k < integrands_.cols(); ++k)
        values.scalars(first_ + k, j) = integrands_.col(k).dot(values.masses.col(j));
    }
  }

  // The rule is exact up to twice the harmonics of the law. Those just beyond them bound the rest.
  [[nodiscard]] double error(const CircleValues& values) const override {
    const CircleBasis& basis = *values.basis;
    const Vector sizes = values.scalars.col(0).segment(first_, integrands_.cols()).cwiseAbs();
    return largest(product(basis.analysis.bottomRows(basis.count), integrands_) *
                   sizes.cwiseMax(1).cwiseInverse().asDiagonal()) /
           static_cast<double>(basis.nodes.size());
  }

 private:
  NodalProgram integrand_;
  bool changes_, is_known_ = false;
  Index first_;
  Matrix integrands_;
};

/// The field E k(Y - x) multiplies each harmonic of the law by that of the kernel.
class CircleConvolution final : public CircleRule {
 public:
  CircleConvolution(const KernelField& field, FunctionalPlace place, const Extent& circle,
                    double tolerance)
      : kernel_(field.kernel, Vector::Zero(place.parameters)),
        breaks_(field.breaks, Vector::Zero(place.parameters)),
        circle_(circle),
        column_(1 + place.first),
        tolerance_(tolerance) {}

  // The field of each unknown at the angle zero gives a harmonic of the kernel.
  void set_basis(const CircleBasis& basis) override {
    const Matrix origin = Matrix::Constant(1, breaks_.program().variables(), circle_.lo);
    const Matrix breaks = breaks_.at(origin);
    integrals_ =
        integrate({kernel_, origin, breaks, Vector::Constant(1, circle_.lo), 0, circle_.period()},
                  *basis.mesh, basis.to_elements.col(0), tolerance_);
    multipliers_ = product(integrals_.rows, basis.to_elements);
    synthesis_ = basis.analysis.topRows(basis.unknowns()).transpose();
  }

  void evaluate(const Matrix& states, CircleValues& values) override {
    Matrix harmonics(states.rows(), states.cols());
    for (Index output = 0; output < multipliers_.rows(); ++output) {
      for (Index k = 0; k < states.rows(); k += 2) {
        const double even = multipliers_(output, k), odd = multipliers_(output, k + 1);
        harmonics.row(k) = even * states.row(k) + odd * states.row(k + 1);
        harmonics.row(k + 1) = even * states.row(k + 1) - odd * states.row(k);
      }
      Eigen::Map<Matrix> field(&values.columns(0, column_ + output), synthesis_.rows(),
                               states.cols());
      field = product(synthesis_, harmonics);
      keep_in_range(integrals_, output, values.masses, tolerance_, field);
    }
  }

  [[nodiscard]] double error(const CircleValues& /*values*/) const override {
    return largest(integrals_.errors);
  }

 private:
  BoundProgram kernel_, breaks_;
  Extent circle_;
  Index column_;
  double tolerance_;
  Integrals integrals_;
  /// A row for each output of the kernel.
  Matrix multipliers_;
  Matrix synthesis_;
};

}  // namespace

CircleFunctionals::CircleFunctionals(const Functionals& functionals, const Extent& circle,
                                     double tolerance)
    : rules_(functionals.discretised<CircleRule>(
          "the harmonics of a circle",
          [&](const Mean& mean, Index k) {
            return std::make_unique<CircleMean>(mean, functionals.place(k));
          },
          [&](const KernelField& field, Index k) {
            return std::make_unique<CircleConvolution>(field, functionals.place(k), circle,
                                                       tolerance);
          })) {
  values_.scalars.resize(functionals.scalars(), 0);
  values_.columns.resize(0, 1 + functionals.fields());
}

bool CircleFunctionals::serves(const Functionals& functionals) {
  return std::ranges::all_of(functionals.parts(), [](const Functionals::Part& part) {
    if (const auto* mean = std::get_if<Mean>(&part)) return mean->breaks->outputs() == 0;
    const auto* field = std::get_if<KernelField>(&part);
    return field != nullptr && !field->reads.place && !field->reads.scalars &&
           !field->reads.fields && !field->reads.is_stiff();
  });
}

void CircleFunctionals::set_basis(CircleBasisPtr basis) {
  values_.basis = std::move(basis);
  for (const auto& rule : rules_) rule->set_basis(*values_.basis);
}

void CircleFunctionals::evaluate(const Vector& times, const Matrix& states) {
  auto& [basis, scalars, columns, masses] = values_;
  masses = product(basis->to_masses, states);
  scalars.resize(scalars.rows(), states.cols());
  scalars.row(0) = times;
  columns.resize(masses.size(), columns.cols());
  Eigen::Map<Matrix>(columns.data(), masses.rows(), masses.cols()).colwise() = basis->nodes;
  for (const auto& rule : rules_) rule->evaluate(states, values_);
}

double CircleFunctionals::error() const {
  double worst = 0;
  for (const auto& rule : rules_) worst = std::max(worst, rule->error(values_));
  return worst;
}

}  // namespace mkvlevy::grid::line
