// What the equation needs to know of its own law: means, and fields at the nodes.
#pragma once

#include <deque>

#include "mkvlevy/engines/grid/integrals.hpp"
#include "mkvlevy/engines/grid/model.hpp"

namespace mkvlevy::grid {

/// A program, with the registers to run it on all nodes of a mesh.
class NodalProgram {
 public:
  explicit NodalProgram(const ProgramPtr& program, Index parameters)
      : bound_(program, Vector::Zero(parameters)) {}

  /// Writes output k from `out + k * stride`. Only the first `used` rows must be finite.
  void run(const double* known, const MatrixView& columns, Index used, double* out, Index stride);
  [[nodiscard]] BoundProgram& bound() { return bound_; }

 private:
  BoundProgram bound_;
  std::optional<Evaluator> evaluator_;
  Index rows_ = 0;
};

class Coupling {
 public:
  /// Means go by the nodes, unless they have breaks or call back, or all are to be `careful`.
  Coupling(const Levels& levels, const Extent& extent, double tolerance, bool careful);

  void set_mesh(MeshPtr mesh);
  /// States are columns.
  void evaluate(const Vector& times, const Matrix& states);
  /// Moves the nodes of one state.
  void shift_nodes(Index state, double by) {
    columns_.col(0).segment(state * nodes_.size(), nodes_.size()).array() += by;
  }

  /// The time and the means, with a column for each state.
  [[nodiscard]] const Matrix& known() const { return known_; }
  /// x and the fields, at the nodes of one state.
  [[nodiscard]] MatrixView columns(Index state) const {
    return columns_.middleRows(state * nodes_.size(), nodes_.size());
  }
  [[nodiscard]] const Matrix& masses() const { return masses_; }

  /// What the means make of each element, after one state was evaluated. All is for a unit of mass,
  /// and relative to max(1, the size of a mean).
  struct Demands {
    /// The largest value of an integrand, and how far it is from a straight line.
    Vector sizes, curvature;
    /// The error of the nodes' rule, which a finer mesh lowers; and that of the careful integrals.
    Vector roughness, errors;
  };
  [[nodiscard]] Demands demands();
  /// Has careful integrals taken anew, as the mass has moved.
  void forget();

 private:
  struct Work {
    Work(const Level& own, Index parameters, bool is_careful)
        : level(own),
          integrand(own.integrand, parameters),
          breaks(own.breaks, Vector::Zero(parameters)),
          careful(is_careful) {}

    const Level& level;
    NodalProgram integrand;
    BoundProgram breaks;
    bool careful;
    /// The first row of `known_` or column of `columns_` that it fills.
    Index first = 0;
    /// And the offset and the atoms that they were made for.
    std::optional<Integrals> integrals;
    double offset = 0;
    std::array<bool, 2> atoms{};
  };

  [[nodiscard]] Matrix at_nodes(Work& work, Index state);
  [[nodiscard]] bool serves(const Work& work, const Matrix& states, Index state) const;
  void integrate(Work& work, const Matrix& states, Index state);
  void apply(const Work& work, const Matrix& states, Index first, Index n);

  Extent extent_;
  double tolerance_;
  std::deque<Work> work_;
  MeshPtr mesh_;
  Vector nodes_;
  Matrix known_, columns_, masses_;
};

/// The time and the means.
Index known_count(const Levels& levels);

}  // namespace mkvlevy::grid
