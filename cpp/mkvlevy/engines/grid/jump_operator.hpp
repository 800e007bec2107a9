#pragma once

#include "mkvlevy/engines/grid/convolution.hpp"
#include "mkvlevy/engines/grid/jump_kernel.hpp"
#include "mkvlevy/numeric/block_tridiagonal.hpp"

namespace mkvlevy::grid {

/// The rates that jumps give to a state, without the kernel's drift and diffusion.
class JumpOperator {
 public:
  JumpOperator(const JumpKernel& kernel, const Extent& extent, double tolerance);

  /// Cheap, until the rates are wanted.
  void set_mesh(MeshPtr mesh) {
    mesh_ = std::move(mesh);
    is_ready_ = false;
  }
  /// States are columns.
  [[nodiscard]] Matrix rates(const Matrix& states);
  /// The part between neighbours, and the rows of the two atoms, once rates have been taken.
  [[nodiscard]] const BlockTridiagonal& near() const { return near_; }
  [[nodiscard]] const Matrix& atom_rows() const { return atom_rows_; }

 private:
  void prepare();
  /// Makes `near_` keep the mass.
  void lump();
  /// The neighbour on one side, or -1.
  [[nodiscard]] Index beside(Index e, bool above) const;
  void prepare_falls();
  [[nodiscard]] Matrix flux_block(Index source, Index target) const;
  /// Sets the flux at an element's upper edge, which is the first column of its results.
  void close_edge(Index e, Eigen::Ref<Matrix> flux) const;

  bool spreads_;
  Extent extent_;
  Convolution crossing_, spreading_;
  MeshPtr mesh_;
  bool is_ready_ = false;
  /// From an element's flux, and from the flux at its lower edge, to its rates.
  Matrix divergence_, inflow_;
  /// From each element's unknowns to minus the density's slope on it, and on the element below.
  Matrix own_falls_, lower_falls_;
  BlockTridiagonal near_;
  Matrix atom_rows_;
};

}  // namespace mkvlevy::grid
