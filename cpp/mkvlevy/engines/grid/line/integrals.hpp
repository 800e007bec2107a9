// Integrals of a function against each element's polynomials, right even where it is rough.
#pragma once

#include "mkvlevy/engines/grid/elements/mesh.hpp"
#include "mkvlevy/expression/program.hpp"

namespace mkvlevy::grid::line {

/// A function of z = y - x, to be integrated over y for each of some x.
struct KernelIntegrand {
  /// Its variables are z, then y, and then the columns of `own`.
  const BoundProgram& program;
  /// A row for each x, with x first; and the z at which it breaks there.
  MatrixView own, breaks;
  /// The x in the frame's coordinates, in which z keeps its digits.
  Vector places;
  double offset;
  /// If not zero, z is taken the short way round a circle of this length.
  double period;
  /// Whether it is infinite at z = 0. An odd part is then taken as a principal value.
  bool is_singular = false;
};

struct Integrals {
  /// From a state to the means, with a row for each x within each output.
  Matrix rows;
  /// For each element, the error that a unit of its mass causes, relative to max(1, the size).
  Vector errors;
  /// The least and the greatest value seen, for each output.
  Vector lowest, highest;
};

/// Keeps the field of one output within its kernel's range, so that a square root of a cdf is a
/// number. Far out a positive field is all noise, which a formula may divide by, so there it is at
/// least `tolerance` times its mean under the masses. States are columns.
void keep_in_range(const Integrals& integrals, Index output, const MatrixView& masses,
                   double tolerance, Eigen::Ref<Matrix> field);

/// Less mass on a wall is a ripple of the mesh, and a function may be infinite there.
inline bool is_atom(double mass, double tolerance) {
  constexpr double kRippleShare = 1e-3;
  return std::abs(mass) > kRippleShare * tolerance;
}

/// The state says which elements hold too little mass to follow every wave of the function.
Integrals integrate(const KernelIntegrand& integrand, const Mesh& mesh, const Vector& state,
                    double tolerance);

}  // namespace mkvlevy::grid::line
