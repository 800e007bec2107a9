// The integrals of a kernel that is singular at zero against polynomials, on an interval about
// zero. The two halves are added at each node, so that an odd singularity gives its principal
// value. The nodes are the double exponential ones of Takahasi and Mori (1974), which take any
// power and any logarithm.
#pragma once

#include "mkvlevy/numeric/linalg.hpp"

namespace mkvlevy::grid::line {

struct FoldedIntegrals {
  /// The means over [-1, 1] of the kernel times Legendre's polynomials.
  Vector means;
  double error;
  /// What the nodes nearest to zero add. It is not small if the integral does not exist.
  double remainder;
};

/// The rising nodes within (0, 1), and then their negatives.
const Vector& folded_nodes();

/// `values` are the kernel's at those nodes.
FoldedIntegrals folded_integrals(const Eigen::Ref<const Vector>& values, Index terms);

}  // namespace mkvlevy::grid::line
