#include "mkvlevy/engines/grid/box/box_functionals.hpp"

#include "mkvlevy/engines/grid/box/fields.hpp"
#include "mkvlevy/engines/grid/box/local_fields.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid::box {
namespace {

class BoxMean final : public BoxRule {
 public:
  BoxMean(const Mean& mean, FunctionalPlace place)
      : integrand_(mean.integrand, place.parameters), first_(place.first) {}

  void evaluate(const BoxDensity& law, BoxValues& values) override {
    const Vector& masses = law.masses.values;
    integrand_.bind(values.scalars.data());
    Matrix sums = Matrix::Zero(integrand_.bound().program().outputs(), masses.size() / kRun + 1);
    integrand_.for_values(values, [&](Index first, const Eigen::Map<Matrix>& run) {
      for (Index k = 0; k < run.cols(); ++k)
        sums(k, first / kRun) = dot(run.col(k), masses.segment(first, run.rows()));
    });
    if (!sums.allFinite()) {
      // A wall that holds no mass may be where a formula is singular.
      const Matrix all = (masses.array() == 0)
                             .replicate(1, sums.rows())
                             .select(0, integrand_.bound().at(values.columns));
      if (!all.allFinite()) require_finite(integrand_.bound(), values.columns);
      sums = product(all.transpose(), masses);
    }
    values.scalars.segment(first_, sums.rows()) = sums.rowwise().sum();
  }

  [[nodiscard]] std::pair<const BoxProgram*, Index> integrand() const override {
    return {&integrand_, first_};
  }

 private:
  BoxProgram integrand_;
  Index first_;
};

class BoxConvolution final : public BoxRule {
 public:
  BoxConvolution(const ConvolutionField& field, FunctionalPlace place, double tolerance)
      : field_(field),
        kernel_(field.kernel, Vector::Zero(place.parameters)),
        place_(place),
        tolerance_(tolerance) {}

  void evaluate(const BoxDensity& law, BoxValues& values) override {
    const auto parameters = values.scalars.head(place_.parameters);
    if (!spectra_ || (field_.reads.scalars && parameters_ != parameters)) {
      spectra_.reset();
      parameters_ = parameters;
      kernel_.bind(parameters_.data());
      spectra_.emplace(field_, kernel_, law.box, tolerance_);
    }
    values.columns.middleCols(law.box->dim() + place_.first, field_.outputs()) =
        spectra_->of(weighted(law, values));
  }

  void forget() override { spectra_.reset(); }

  [[nodiscard]] double error(const BoxDensity& law, const BoxValues& values) const override {
    return spectra_ ? spectra_->error(weighted(law, values)) : 0;
  }

 private:
  [[nodiscard]] Tensor weighted(const BoxDensity& law, const BoxValues& values) const {
    if (!field_.weight) return law.masses;
    const Vector weights = BoundProgram(field_.weight, values.scalars).finite_at(values.columns);
    return {law.masses.shape, weights.cwiseProduct(law.masses.values)};
  }

  const ConvolutionField& field_;
  BoundProgram kernel_;
  FunctionalPlace place_;
  double tolerance_;
  /// The kernel's spectra, and the parameters that they were made for.
  std::optional<ConvolvedFields> spectra_;
  Vector parameters_;
};

class BoxKernel final : public BoxRule {
 public:
  BoxKernel(const KernelField& field, FunctionalPlace place, double tolerance)
      : field_(field),
        kernel_(field.kernel, Vector::Zero(place.parameters)),
        first_(place.first),
        tolerance_(tolerance) {}

  void evaluate(const BoxDensity& law, BoxValues& values) override {
    if (!factors_ || field_.reads.scalars || field_.reads.fields || offset_ != law.offset) {
      offset_ = law.offset;
      kernel_.bind(values.scalars.data());
      factors_.emplace(kernel_, law.box->domain, values.columns, tolerance_);
    }
    values.columns.middleCols(law.box->dim() + first_, field_.outputs()) =
        factors_->of(law.masses.values);
  }

  void forget() override { factors_.reset(); }

  [[nodiscard]] double error(const BoxDensity& /*law*/,
                             const BoxValues& /*values*/) const override {
    return factors_ ? factors_->error() : 0;
  }

 private:
  const KernelField& field_;
  BoundProgram kernel_;
  Index first_;
  double tolerance_;
  /// The kernel's low-rank factors, and the offset of the box that they were made for.
  std::optional<SpannedFields> factors_;
  Vector offset_;
};

class BoxFlux final : public BoxRule {
 public:
  BoxFlux(const Flux& flux, Index ordinal, Index row)
      : is_positive_(!flux.weight), ordinal_(ordinal), row_(row) {}

  // A root of it must be a number while it is all but zero.
  void evaluate(const BoxDensity& /*law*/, BoxValues& values) override {
    const double flux = values.fluxes[ordinal_];
    values.scalars[row_] =
        is_positive_ && values.delays.past != nullptr ? std::max(flux, 0.0) : flux;
  }

 private:
  bool is_positive_;
  Index ordinal_, row_;
};

class BoxDelay final : public BoxRule {
 public:
  BoxDelay(const Delay& delay, Index ordinal, Index row)
      : delay_(delay), ordinal_(ordinal), row_(row) {}

  void evaluate(const BoxDensity& /*law*/, BoxValues& values) override {
    values.delays.fill(delay_, ordinal_, row_, values.scalars);
  }

 private:
  Delay delay_;
  Index ordinal_, row_;
};

}  // namespace

void require_finite(const BoundProgram& program, const Matrix& columns) {
  static_cast<void>(program.finite_at(columns));
}

BoxFunctionals::BoxFunctionals(const Functionals& functionals, double tolerance)
    : rules_(functionals.discretised<BoxRule>(
          "the grid on a box",
          [&](const Mean& mean, Index k) {
            return std::make_unique<BoxMean>(mean, functionals.place(k));
          },
          [&](const Flux& flux, Index k) {
            return std::make_unique<BoxFlux>(flux, functionals.ordinal<Flux>(k),
                                             functionals.place(k).first);
          },
          [&](const Delay& delay, Index k) {
            return std::make_unique<BoxDelay>(delay, functionals.ordinal<Delay>(k),
                                              functionals.place(k).first);
          },
          [&](const ConvolutionField& field, Index k) {
            return std::make_unique<BoxConvolution>(field, functionals.place(k), tolerance);
          },
          [&](const DensityField& field, Index k) {
            return box_density(field, functionals.place(k), tolerance);
          },
          [&](const ConditionalField& field, Index k) {
            return box_conditional_means(field, functionals.place(k), tolerance);
          },
          [&](const KernelField& field, Index k) {
            return std::make_unique<BoxKernel>(field, functionals.place(k), tolerance);
          })),
      fields_(functionals.fields()),
      values_{Vector::Zero(functionals.scalars()), {}} {
  values_.fluxes.setZero(count(functionals.all<Flux>()));
  while (scalar_rules_ < count(rules_) &&
         functionals.place(scalar_rules_).parameters < functionals.scalars())
    ++scalar_rules_;
}

void BoxFunctionals::place(const BoxDensity& law) {
  const Index d = law.box->dim();
  if (law.box != box_) {
    box_ = law.box;
    places_ = box_->places();
    values_.columns.setZero(places_.rows(), d + fields_);
    values_.shape = box_->shape();
    values_.has_own_axis.resize(d);
    for (Index i = 0; i < d; ++i)
      values_.has_own_axis[i] =
          (box_->frame.row(i).array() != 0).count() == 1 && box_->frame(i, i) != 0;
    offset_.setConstant(d, kInfinity);
    for (const auto& rule : rules_) rule->forget();
  }
  for (Index i = 0; i < d; ++i) {
    if (law.offset[i] == offset_[i]) continue;
    const Extent& extent = box_->domain[i];
    for_runs(places_.rows(), 1, [&](Index first, Index n) {
      auto x = values_.columns.col(i).segment(first, n);
      x = places_.col(i).segment(first, n).array() + law.offset[i];
      if (extent.periodic) x = x.unaryExpr([&](double own) { return extent.confined(own); });
    });
  }
  offset_ = law.offset;
}

void BoxFunctionals::evaluate(double time, const BoxDensity& law, bool last_fields) {
  place(law);
  values_.scalars[0] = time;
  for (Index k = 0; k < (last_fields ? count(rules_) : scalar_rules_); ++k)
    rules_[k]->evaluate(law, values_);
}

void BoxFunctionals::evaluate(double time, const MatrixView& places, const Vector& masses,
                              const Domain& domain) {
  box_.reset();
  values_.shape.clear();
  values_.columns = places;
  for (Index i = 0; i < count(domain); ++i) {
    if (!domain[i].periodic) continue;
    for (double& x : values_.columns.col(i)) x = domain[i].confined(x);
  }
  values_.scalars[0] = time;
  if (rules_.empty()) return;
  const BoxDensity law{nullptr, {{masses.size()}, masses}, {}};
  for (const auto& rule : rules_) rule->evaluate(law, values_);
}

Vector BoxFunctionals::sizes() const {
  Vector all = Vector::Ones(values_.columns.rows());
  for (const auto& rule : rules_) {
    const BoxProgram* integrand = rule->integrand().first;
    if (integrand == nullptr) continue;
    const double* means = &values_.scalars[rule->integrand().second];
    integrand->for_values(values_, [&](Index first, const Eigen::Map<Matrix>& values) {
      auto own = all.segment(first, values.rows()).array();
      for (Index k = 0; k < values.cols(); ++k) {
        const auto size = values.col(k).array().abs() / std::max(std::abs(means[k]), 1.0);
        own = (size > own && size < kInfinity).select(size, own);
      }
    });
  }
  return all;
}

Matrix BoxFunctionals::integrands() const {
  Matrix all = Matrix::Zero(values_.columns.rows(), values_.scalars.size() - 1);
  for (const auto& rule : rules_) {
    if (const auto [integrand, first] = rule->integrand(); integrand != nullptr)
      all.middleCols(first - 1, integrand->bound().program().outputs()) =
          integrand->bound().at(values_.columns);
  }
  all *= values_.scalars.tail(all.cols()).cwiseAbs().cwiseMax(1).cwiseInverse().asDiagonal();
  return all.array().isFinite().select(all, 0);
}

double BoxFunctionals::field_error(const BoxDensity& law) const {
  double worst = 0;
  for (const auto& rule : rules_) worst = std::max(worst, rule->error(law, values_));
  return worst;
}

Vector CheckedMeans::errors(const BoxValues& values, const BoxDensity& law) {
  const Vector& scalars = values.scalars;
  other_.fluxes() = values.fluxes;
  other_.delays() = values.delays;
  Vector all = Vector::Zero(law.box->dim());
  for (Index axis = 0; axis < all.size() && scalars.size() > 1; ++axis) {
    other_.evaluate(scalars[0], law.displaced(axis), false);
    all[axis] = largest((other_.scalars() - scalars).cwiseQuotient(scalars.cwiseAbs().cwiseMax(1)));
  }
  return all;
}

}  // namespace mkvlevy::grid::box
