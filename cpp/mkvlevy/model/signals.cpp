#include "mkvlevy/model/signals.hpp"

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

Matrix Feedback::signals(const Vector& times, const Matrix& means) const {
  if (outputs == 0) return means;
  Matrix all(means.rows() + outputs, times.size());
  all.topRows(means.rows()) = means;
  all.bottomRows(outputs) = values(times, means);
  return all;
}

}  // namespace mkvlevy
