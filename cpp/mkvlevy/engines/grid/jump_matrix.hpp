#pragma once

#include <array>
#include <map>

#include "mkvlevy/engines/grid/jump_kernel.hpp"
#include "mkvlevy/engines/grid/mesh.hpp"

namespace mkvlevy::grid {

/// Convolution with one function, between pairs of elements. It keeps the last mesh's blocks.
class Convolution {
 public:
  Convolution(const Piecewise& kernel, const Extent& extent)
      : kernel_(kernel), extent_(extent), edges_(kernel.edges()), breaks_(kernel.breaks()) {}

  /// From a state to the convolution's means against each element's polynomials. With
  /// `with_edges`, a row follows for its value at each edge.
  [[nodiscard]] Matrix on(const Mesh& mesh, bool with_edges);

 private:
  /// The target's ends less the source's, in the order lo - hi, lo - lo, hi - hi; and the widths.
  struct Pair {
    double nearest, between_los, between_his, target, source;

    auto operator<=>(const Pair&) const = default;
  };

  [[nodiscard]] Matrix block(const Pair& pair, const Basis& basis, bool with_edge) const;
  [[nodiscard]] Matrix by_nodes(const Pair& pair, const Basis& basis) const;
  [[nodiscard]] Matrix by_distance(const Pair& pair, Index terms) const;

  const Piecewise& kernel_;
  Extent extent_;
  std::vector<double> edges_, breaks_;
  std::map<Pair, Matrix> blocks_;
};

/// The rates that jumps give to a state, without the kernel's drift and diffusion.
class JumpMatrix {
 public:
  JumpMatrix(const JumpKernel& kernel, const Extent& extent)
      : spreads_(!kernel.spreading.empty()),
        extent_(extent),
        crossing_(kernel.crossing, extent),
        spreading_(kernel.spreading, extent) {}

  [[nodiscard]] Matrix on(const Mesh& mesh);

 private:
  void subtract_spreading(const Mesh& mesh, Matrix& flux);

  bool spreads_;
  Extent extent_;
  Convolution crossing_, spreading_;
};

}  // namespace mkvlevy::grid
