#include "mkvlevy/solver/norm.hpp"

namespace mkvlevy {

Norm::Norm(const Model& model)
    : model_(&model), scales_(Vector::Constant(model.signal_count(), 1e-300)) {
  scales_.tail(model.feedback.outputs).setOnes();
}

void Norm::observe(const Matrix& signals, const Vector& scales) {
  const Dynamics& dynamics = model_->dynamics;
  if (dynamics.alpha.varies()) alpha_ = std::max(alpha_, largest(dynamics.alpha.at(signals)));
  if (dynamics.beta.varies()) beta_ = std::max(beta_, largest(dynamics.beta.at(signals)));
  scales_ = scales_.cwiseMax(signals.cwiseAbs().rowwise().maxCoeff());
  scales_.head(scales.size()) = scales_.head(scales.size()).cwiseMax(scales);
}

double Norm::of_coefficients(const Matrix& change) const {
  const Dynamics& dynamics = model_->dynamics;
  const double alpha =
      dynamics.alpha.varies() ? largest(dynamics.alpha.change(change)) / alpha_ : 0;
  return std::max(alpha, largest(dynamics.beta.change(change)) / beta_);
}

Vector Norm::of_columns(const Matrix& change) const {
  if (std::isnan(change.sum())) return Vector::Constant(change.cols(), kInfinity);
  Vector sizes = (change.array().abs().colwise() / scales_.array()).colwise().maxCoeff();
  const auto include = [&](const Affine& coefficient, double size) {
    if (!coefficient.varies()) return;
    sizes = sizes.cwiseMax(coefficient.change(change).cwiseAbs().colwise().maxCoeff().transpose() /
                           size);
  };
  include(model_->dynamics.alpha, alpha_);
  include(model_->dynamics.beta, beta_);
  return sizes;
}

double Norm::gain() const {
  const auto of = [&](const Affine& coefficient) {
    Vector sum = Vector::Zero(coefficient.varies() ? coefficient.constant.size() : 0);
    for (Index k = 0; k < count(coefficient.signals); ++k) {
      sum += scales_[coefficient.signals[k]] * coefficient.slopes.col(k).cwiseAbs();
    }
    return largest(sum);
  };
  return std::max({of(model_->dynamics.alpha) / alpha_, of(model_->dynamics.beta) / beta_,
                   model_->feedback.outputs > 0 ? 1.0 : 0.0});
}

}  // namespace mkvlevy
