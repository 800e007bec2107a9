// Elements on a line, in a frame that may move, and the laws that they hold.
//
// A state has the unknowns of each element, and then as many slots for what no element holds.
#pragma once

#include <algorithm>
#include <array>

#include "mkvlevy/engines/grid/elements/basis.hpp"

namespace mkvlevy::grid {

/// The masses that rest at the two ends, the place of the frame's origin, and what goes through the
/// two walls. So an element on a line has at least six unknowns, as their number is even.
enum Slot : std::uint8_t { kAtLo, kAtHi, kOffset, kThroughLo, kThroughHi };

struct Mesh {
  std::vector<double> edges;
  Index dofs;
  /// Whether there are only as many nodes as unknowns, so that either gives the other.
  bool collocated = false;
  /// For the first and the last element, unless it is null: a basis with the power of its wall.
  std::array<BasisPtr, 2> wall_bases = {};

  /// The basis of the other elements, and that of any one.
  [[nodiscard]] const Basis& basis() const { return basis_of(dofs, collocated); }
  [[nodiscard]] const Basis& basis(Index e) const {
    if (e == 0 && wall_bases[0]) return *wall_bases[0];
    return e + 1 == elements() && wall_bases[1] ? *wall_bases[1] : basis();
  }
  [[nodiscard]] std::array<double, 2> wall_powers() const {
    return {basis(0).power, basis(elements() - 1).power};
  }
  [[nodiscard]] bool has_wall_power() const { return wall_bases[0] || wall_bases[1]; }
  /// Returns a mesh like this one on other edges. It keeps the basis of each end that stays.
  [[nodiscard]] Mesh with_edges(std::vector<double> other) const;
  /// Applies each element's own map. A state has a column for each element, and one for the slots.
  [[nodiscard]] Matrix mapped(Matrix Basis::* map, const MatrixView& columns) const;
  [[nodiscard]] Index elements() const { return count(edges) - 1; }
  /// The length of a state.
  [[nodiscard]] Index size() const { return dofs * count(edges); }
  [[nodiscard]] Index slot(Slot which) const { return dofs * elements() + which; }
  [[nodiscard]] double width(Index e) const { return edges[e + 1] - edges[e]; }
  [[nodiscard]] double end(bool upper) const { return upper ? edges.back() : edges.front(); }
  /// The element that holds a place, or the nearest one. An edge belongs to the element above it.
  [[nodiscard]] Index element_of(double place) const {
    return std::upper_bound(edges.begin() + 1, edges.end() - 1, place) - edges.begin() - 1;
  }
  /// The nodes of each element, and as many for the slots, which repeat the first node.
  [[nodiscard]] Vector nodes() const;
  /// The same, with the two atoms at the ends of the mesh.
  [[nodiscard]] Vector nodes_and_atoms() const;
};

using MeshPtr = std::shared_ptr<const Mesh>;

/// The masses of the nodes, with a column for each state. The first two of the slots' are the
/// atoms.
Matrix node_masses(const Mesh& mesh, const Matrix& states);

/// The states with `Basis::to_series` applied to each element, for `truncation`.
Matrix series_of(const Mesh& mesh, Matrix states);

/// Returns plain elements that follow the powers at the walls by halving towards them.
Mesh graded(const Mesh& mesh);

/// The mass of each element's density, taken without its sign.
Vector gross_masses(const Mesh& mesh, const Vector& state);

/// For each element, its number on the other mesh, or -1.
std::vector<Index> same_elements(const Mesh& mesh, const Mesh& other);

/// Moves the edges by the piecewise linear map that takes the rising places `from` to `to`.
/// Infinite places are left out. That fits a mesh to a problem whose walls or breaks have moved a
/// little.
std::vector<double> stretched(std::vector<double> edges, const std::vector<double>& from,
                              const std::vector<double>& to);

/// The same laws on another mesh of the same degree. What lies beyond its ends is dropped.
Matrix transfer(const Mesh& from, const Mesh& to, const Matrix& states);

/// P(X <= x) on plain elements, at points of the frame, with the lower atom and without the upper
/// one.
Vector distribution(const Mesh& mesh, const Vector& state, const Vector& x);

/// Where the elements' mass is: its median, and the deviation of a normal law with its 5% tails.
struct Bulk {
  double median, width;
};

Bulk bulk_of(const Mesh& mesh, const Vector& state);

}  // namespace mkvlevy::grid
