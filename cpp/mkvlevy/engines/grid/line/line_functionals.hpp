// The functionals of laws on a line: means, and fields at the nodes.
#pragma once

#include <memory>
#include <vector>

#include "mkvlevy/engines/grid/delay_reader.hpp"
#include "mkvlevy/engines/grid/elements/mesh.hpp"
#include "mkvlevy/engines/grid/line/shared_scalars.hpp"
#include "mkvlevy/problem/domain.hpp"
#include "mkvlevy/problem/functionals.hpp"

namespace mkvlevy::grid::line {

/// Some states on one mesh, and the functionals that have been found for them.
struct LineValues {
  MeshPtr mesh;
  /// The mesh's nodes in its frame.
  Vector nodes;
  /// The time and the scalar functionals, with a column for each state.
  Matrix scalars;
  /// x and the fields, with a row for each node of each state.
  Matrix columns;
  /// The masses of the nodes, with a column for each state.
  Matrix masses;
  /// The fluxes through the two walls, with a column for each state. If it is empty they are read
  /// from the past, or from the slots of a stationary law.
  Matrix fluxes = {};
  DelayReader delays = {};

  /// The number of nodes within the elements. The two atoms come next.
  [[nodiscard]] Index inner_nodes() const { return nodes.size() - mesh->basis().nodes; }
  [[nodiscard]] MatrixView columns_of(Index state) const {
    return columns.middleRows(state * nodes.size(), nodes.size());
  }
};

/// The density at the nodes within the elements, for masses that are columns.
Matrix densities_at_nodes(const Mesh& mesh, const MatrixView& masses);

/// What the functionals ask of each element. All is for a unit of mass, and relative to
/// max(1, the size of a mean).
struct MeanDemands {
  /// The largest value of an integrand, and how far it is from a straight line.
  Vector sizes, curvature;
  /// The error of Gauss's rule, which a finer mesh lowers, and the error of the adaptive integrals.
  Vector roughness, errors;
  /// The sizes of the end elements also hold what lies beyond them. These are their own.
  std::array<double, 2> own_end_sizes = {};
};

/// Takes one functional of the laws on a mesh.
class LineRule {
 public:
  virtual ~LineRule() = default;

  /// Fills in its own rows of `values.scalars`, or its own columns. States are columns.
  virtual void evaluate(const Matrix& states, LineValues& values) = 0;
  /// Adds what this functional asks of the mesh, for the first of the states last evaluated.
  virtual void add_demands(const LineValues& /*values*/, MeanDemands& /*demands*/) {}
  /// Drops what it has kept, as the mesh has changed or the mass has moved.
  virtual void forget() {}
  /// For fields that make the equation stiff: the map from a state to each of them at the nodes, by
  /// its column in `LineValues`.
  virtual void add_stiff_fields(std::vector<std::pair<Index, MatrixView>>& /*maps*/) const {}
};

class LineFunctionals {
 public:
  /// A mean takes Gauss's rule on each element, unless it breaks or calls back, or all are to be
  /// `adaptive`. The list must outlive this.
  LineFunctionals(const Functionals& functionals, const Extent& extent, double tolerance,
                  bool adaptive);

  void set_mesh(MeshPtr mesh);
  /// States are columns.
  void evaluate(const Vector& times, const Matrix& states, const Matrix& fluxes = {});
  /// From now on `evaluate` takes the scalars that these have, unless they are null.
  void share(const SharedScalars* shared) { shared_ = shared; }
  /// The two halves of `evaluate`. The second finds one functional from the scalars before it, and
  /// returns them all.
  void load(const Vector& times, const Matrix& states, const Matrix& fluxes);
  const Matrix& evaluate_part(Index k, const Matrix& states, const Matrix& earlier);
  [[nodiscard]] DelayReader& delays() { return values_.delays; }
  /// Moves the nodes of one state.
  void shift_nodes(Index state, double by) {
    values_.columns.col(0).segment(state * values_.nodes.size(), values_.nodes.size()).array() +=
        by;
  }

  // These describe the states last evaluated.
  [[nodiscard]] const LineValues& values() const { return values_; }
  [[nodiscard]] const Matrix& scalars() const { return values_.scalars; }
  [[nodiscard]] MatrixView columns(Index state) const { return values_.columns_of(state); }
  [[nodiscard]] const Matrix& masses() const { return values_.masses; }
  [[nodiscard]] MeanDemands demands();
  [[nodiscard]] std::vector<std::pair<Index, MatrixView>> stiff_fields() const;

  /// Has the adaptive integrals taken anew, as the mass has moved.
  void forget();

 private:
  std::vector<std::unique_ptr<LineRule>> rules_;
  /// For each rule, the number of scalars before it.
  std::vector<Index> parameters_;
  const SharedScalars* shared_ = nullptr;
  LineValues values_;
};

}  // namespace mkvlevy::grid::line
