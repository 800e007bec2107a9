#include "mkvlevy/engines/grid/box/coupling.hpp"

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The rows of one task.
constexpr Index kEvaluatedRows = 8 * kRun;

}  // namespace

void for_values(const BoundProgram& program, const Matrix& columns,
                const std::function<void(Index, Eigen::Map<Matrix>)>& use) {
  const Index rows = columns.rows();
  const Index outputs = program.program().outputs();
  const Index batch = program.program().calls_back() ? kEvaluatedRows : kRun;
  parallel_for((rows + kEvaluatedRows - 1) / kEvaluatedRows,
               program.program().parallel_work(static_cast<double>(rows)), [&](Index task) {
                 Evaluator evaluator(program, batch);
                 const Buffer values(batch * outputs);
                 for (Index first = task * kEvaluatedRows;
                      first < std::min(rows, (task + 1) * kEvaluatedRows); first += batch) {
                   const Index n = std::min(batch, rows - first);
                   evaluator.run(columns.middleRows(first, n));
                   for (Index k = 0; k < outputs; ++k)
                     evaluator.copy_output(k, values.data() + k * n);
                   use(first, {values.data(), n, outputs});
                 }
               });
}

void require_finite(const BoundProgram& program, const Matrix& columns) {
  static_cast<void>(program.finite_at(columns));
}

Coupling::Coupling(const Levels& levels, double tolerance) : tolerance_(tolerance) {
  Index known = 1;
  for (const Level& level : levels) {
    const Vector parameters = Vector::Zero(known);
    Index& next = level.kind == Level::Kind::means ? known : fields_;
    work_.push_back({level,
                     {level.integrand, parameters},
                     std::exchange(next, next + level.integrand->outputs())});
  }
  known_.setZero(known);
}

void Coupling::place(const Still& law) {
  const Index d = law.box->dim();
  if (law.box != box_) {
    box_ = law.box;
    places_ = box_->places();
    columns_.setZero(places_.rows(), d + fields_);
    offset_.setConstant(d, kInfinity);
    for (Work& work : work_) {
      work.convolved.reset();
      work.spanned.reset();
    }
  }
  for (Index i = 0; i < d; ++i) {
    if (law.offset[i] == offset_[i]) continue;
    const Extent& extent = box_->domain[i];
    for_runs(places_.rows(), 1, [&](Index first, Index n) {
      auto x = columns_.col(i).segment(first, n);
      x = places_.col(i).segment(first, n).array() + law.offset[i];
      if (extent.periodic) x = x.unaryExpr([&](double own) { return extent.confined(own); });
    });
  }
  offset_ = law.offset;
}

void Coupling::take_means(Work& work, const Vector& masses) {
  Matrix sums = Matrix::Zero(work.level.integrand->outputs(), masses.size() / kRun + 1);
  for_values(work.integrand, columns_, [&](Index first, const Eigen::Map<Matrix>& values) {
    for (Index k = 0; k < values.cols(); ++k)
      sums(k, first / kRun) = values.col(k).dot(masses.segment(first, values.rows()));
  });
  if (!sums.allFinite()) {
    // A wall that holds no mass may be where a formula is singular.
    const Matrix values =
        (masses.array() == 0).replicate(1, sums.rows()).select(0, work.integrand.at(columns_));
    if (!values.allFinite()) require_finite(work.integrand, columns_);
    sums = product(values.transpose(), masses);
  }
  known_.segment(work.first, sums.rows()) = sums.rowwise().sum();
}

Tensor Coupling::weighted(const Work& work, const Still& law) const {
  if (!work.level.weight) return law.masses;
  const Vector weights = BoundProgram(work.level.weight, known_).finite_at(columns_);
  return {law.masses.shape, weights.cwiseProduct(law.masses.values)};
}

void Coupling::take_fields(Work& work, const Still& law) {
  const bool changed = work.level.changes && (work.known.size() == 0 || work.known != known_);
  auto fields = columns_.middleCols(box_->dim() + work.first, work.level.integrand->outputs());
  if (work.level.kind == Level::Kind::convolution) {
    if (!work.convolved || changed)
      work.convolved.emplace(work.level, work.integrand, box_, tolerance_);
    fields = work.convolved->of(weighted(work, law));
  } else {
    if (!work.spanned || work.level.changes || work.offset != offset_)
      work.spanned.emplace(work.integrand, box_->domain, columns_, tolerance_);
    fields = work.spanned->of(law.masses.values);
  }
  work.known = known_;
  work.offset = offset_;
}

void Coupling::evaluate(double time, const Still& law, bool last_fields) {
  place(law);
  known_[0] = time;
  auto end = work_.end();
  while (!last_fields && end != work_.begin() && end[-1].level.kind != Level::Kind::means) --end;
  for (auto work = work_.begin(); work != end; ++work) {
    work->integrand.bind(known_.data());
    if (work->level.kind == Level::Kind::means) {
      take_means(*work, law.masses.values);
    } else {
      take_fields(*work, law);
    }
  }
}

Vector Coupling::sizes() const {
  Vector all = Vector::Ones(columns_.rows());
  for (const Work& work : work_) {
    if (work.level.kind != Level::Kind::means) continue;
    for_values(work.integrand, columns_, [&](Index first, const Eigen::Map<Matrix>& values) {
      auto own = all.segment(first, values.rows()).array();
      for (Index k = 0; k < values.cols(); ++k) {
        const auto size =
            values.col(k).array().abs() / std::max(std::abs(known_[work.first + k]), 1.0);
        own = (size > own && size < kInfinity).select(size, own);
      }
    });
  }
  return all;
}

Matrix Coupling::integrands() const {
  Matrix all(columns_.rows(), known_.size() - 1);
  for (const Work& work : work_) {
    if (work.level.kind == Level::Kind::means)
      all.middleCols(work.first - 1, work.level.integrand->outputs()) = work.integrand.at(columns_);
  }
  all *= known_.tail(all.cols()).cwiseAbs().cwiseMax(1).cwiseInverse().asDiagonal();
  return all.array().isFinite().select(all, 0);
}

double Coupling::field_error(const Still& law) const {
  double worst = 0;
  for (const Work& work : work_) {
    if (work.convolved) worst = std::max(worst, work.convolved->error(weighted(work, law)));
    if (work.spanned) worst = std::max(worst, work.spanned->error());
  }
  return worst;
}

Vector CheckedMeans::errors(const Vector& known, const Still& law) {
  Vector all = Vector::Zero(law.box->dim());
  for (Index axis = 0; axis < all.size() && known.size() > 1; ++axis) {
    other_.evaluate(known[0], law.displaced(axis), false);
    all[axis] = largest((other_.known() - known).cwiseQuotient(known.cwiseAbs().cwiseMax(1)));
  }
  return all;
}

}  // namespace mkvlevy::grid::box
