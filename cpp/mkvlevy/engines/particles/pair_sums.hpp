// The exact sums of a kernel over pairs of particles.
#pragma once

#include <vector>

#include "mkvlevy/problem/functionals.hpp"

namespace mkvlevy {

/// What a kernel reads of the particles of one system.
struct KernelInputs {
  /// Its parameters, with a column for each particle; and its variables, with a row for each.
  Matrix own, other;
  /// For each output, the most that one pair may add to a sum. It may be empty.
  Vector caps = {};
};

/// The kernel between one particle and some others, of whom the one in row `self`, if any, is that
/// particle. A particle meets itself too, unless the kernel is singular there.
Matrix kernel_beside_singularity(const BoundProgram& kernel, const MatrixView& others, Index self);

/// Particles sorted into cells as wide as the kernel's reach, so that each meets only those in the
/// cells around its own: see Hockney and Eastwood (1988), chapter 8. Without a reach there is one
/// cell.
class CellList {
 public:
  /// `places` has a column for each of the kernel's axes.
  CellList(const GapKernel& kernel, const MatrixView& places);

  /// The number of pairs that meet.
  [[nodiscard]] double pairs() const;
  /// The kernel's means over all particles, with a row for each.
  [[nodiscard]] Matrix means(const ProgramPtr& kernel, const KernelInputs& inputs) const;

 private:
  [[nodiscard]] Index size_of_cell(Index cell) const { return starts_[cell + 1] - starts_[cell]; }
  /// The cell itself, and then those that touch it.
  [[nodiscard]] std::vector<Index> around(Index cell) const;

  Domain extents_;
  /// The number of cells along each axis.
  std::vector<Index> sides_;
  /// The particles by their cells, and where each cell starts among those.
  std::vector<Index> order_, starts_;
};

}  // namespace mkvlevy
