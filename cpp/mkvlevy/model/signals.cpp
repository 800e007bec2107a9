#include "mkvlevy/model/signals.hpp"

#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {

Matrix Affine::change(const Matrix& all_signals) const {
  if (!varies()) return Matrix::Zero(constant.size(), all_signals.cols());
  Matrix used(count(signals), all_signals.cols());
  for (Index k = 0; k < used.rows(); ++k) used.row(k) = all_signals.row(signals[k]);
  return product(slopes, used);
}

Matrix Affine::at(const Matrix& all_signals) const {
  Matrix values = change(all_signals);
  values.colwise() += constant;
  return values;
}

Feedback Feedback::of(ProgramPtr program, std::vector<double> breaks) {
  const auto values = [bound = BoundProgram(program, {})](const Vector& times,
                                                          const Matrix& means) {
    Matrix points(times.size(), 1 + means.rows());
    points << times, means.transpose();
    return Matrix(bound.at(points).transpose());
  };
  return {program->outputs(), values, std::move(breaks), std::move(program)};
}

void Feedback::name_fault(const Vector& times, const Matrix& all_signals) const {
  for (Index j = 0; program && j < times.size(); ++j) {
    Vector point(1 + all_signals.rows() - outputs);
    point << times[j], all_signals.col(j).head(point.size() - 1);
    if (point.allFinite() && all_signals.col(j).hasNaN())
      at_time(times[j], [&] { BoundProgram(program, {}).require_finite(point); });
  }
}

Matrix Feedback::signals(const Vector& times, const Matrix& means) const {
  if (outputs == 0) return means;
  Matrix all(means.rows() + outputs, times.size());
  all.topRows(means.rows()) = means;
  all.bottomRows(outputs) = values(times, means);
  return all;
}

}  // namespace mkvlevy
