// Means over Y at every node, without a matrix between all pairs of nodes.
#pragma once

#include "mkvlevy/engines/grid/box/box_spectrum.hpp"
#include "mkvlevy/problem/functionals.hpp"

namespace mkvlevy::grid::box {

/// The fields of kernels that depend on y - x alone, by the convolution theorem.
class ConvolvedFields {
 public:
  ConvolvedFields(const ConvolutionField& field, const BoundProgram& kernels, BoxPtr box,
                  double tolerance);

  /// A column for each kernel.
  [[nodiscard]] Matrix of(const Tensor& masses) const;
  /// Their relative error, beyond that of the masses.
  [[nodiscard]] double error(const Tensor& masses) const;

 private:
  BoxPtr box_;
  std::vector<AxisMap> analysis_, synthesis_;
  std::vector<Tensor> spectra_;
  /// The error of the rule for kernels that break.
  double rule_error_ = 0;
};

/// The fields of any kernels, by the adaptive cross approximation of Bebendorf (2000): each kernel
/// is taken through the few nodes that span its rows and its columns.
class SpannedFields {
 public:
  /// The columns have x and the earlier fields at the nodes.
  SpannedFields(const BoundProgram& kernels, const Domain& domain, const Matrix& columns,
                double tolerance);

  [[nodiscard]] Matrix of(const Vector& masses) const;
  [[nodiscard]] double error() const { return error_; }

 private:
  /// The kernel is close to at_targets core^-1 at_sources, where the core is held as its LU
  /// factors.
  struct Cross {
    Matrix at_targets, core, at_sources;
  };

  std::vector<Cross> crosses_;
  double error_ = 0;
};

}  // namespace mkvlevy::grid::box
