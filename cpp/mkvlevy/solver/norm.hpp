#pragma once

#include "mkvlevy/solver/model.hpp"

namespace mkvlevy {

/// Measures changes of the signals against the largest sizes seen so far.
class Norm {
 public:
  explicit Norm(const Model& model);

  /// Takes in signals, and the scales that the terms gave for their means.
  void observe(const Matrix& signals, const Vector& scales);

  /// The largest relative change of alpha or beta: the quantity that `tol` bounds.
  [[nodiscard]] double of_coefficients(const Matrix& change) const;
  /// For each column, that or the largest relative change of a signal, so that a small coefficient
  /// which steers a large one is still followed closely.
  [[nodiscard]] Vector of_columns(const Matrix& change) const;
  [[nodiscard]] double operator()(const Matrix& change) const {
    return largest(of_columns(change));
  }

  /// How much alpha or beta can change when every mean is off by its own scale.
  [[nodiscard]] double gain() const;

 private:
  const Model* model_;
  double alpha_ = 1, beta_ = 1;
  Vector scales_;
};

}  // namespace mkvlevy
