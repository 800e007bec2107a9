// F' at one law, by differences, with a border for each invariance. A symmetry's border lets the
// frame move, so a law that travels solves the equation too, and shows by its speed.
#pragma once

#include <functional>

#include "mkvlevy/analysis/system.hpp"

namespace mkvlevy::analysis {

class Linearisation {
 public:
  /// Differences of the first, second and fourth order. They take that many values of F, and give
  /// F' to about 6, 9 and 12 digits.
  enum class Differences : std::uint8_t { forward, central, extrapolated };

  explicit Linearisation(System& system, Differences differences = Differences::central)
      : system_(system), differences_(differences) {}

  void use(Differences differences) { differences_ = differences; }

  /// Adds a border, whose gap is measured from the next law.
  void constrain(Border border) { constraint_ = std::move(border); }
  /// Goes to a law, which the system may first normalise.
  void move_to(Vector& u);
  /// Takes away the borders of the invariances, so that their neutral modes are back. Returns how
  /// many there were.
  Index free_invariances();
  /// The factors stay until this is called again, or the space changes.
  void factor(double shift);

  /// Gives the relative residual of a linear solve, from the size of its preconditioned right side.
  using Forcing = std::function<double(double)>;
  struct NewtonStep {
    Vector change, slacks;
    /// The weighted norm of the change; infinite if the linear system was not solved.
    double size;
  };
  /// Returns a step of the implicit Euler method with length 1 / shift. For a zero shift that is
  /// Newton's step.
  [[nodiscard]] NewtonStep step(double shift, const Forcing& forcing);
  /// Call it if a share of the step is added to the law.
  void take(const NewtonStep& step, double share);
  /// (shift M - F')^-1 v, among the changes that meet the borders.
  [[nodiscard]] Vector resolvent(double shift, const Vector& v, double tolerance);
  [[nodiscard]] Vector derivative(const Vector& v);

  [[nodiscard]] const System& system() const { return system_; }
  /// The unknown of the constraint.
  [[nodiscard]] double slack() const { return slacks_[fixed_borders_ - 1]; }
  /// The weighted rate at which the law would change without the invariances' borders.
  [[nodiscard]] double travel() const { return travel_; }
  /// The velocity of the law along each coordinate.
  [[nodiscard]] Vector velocity() const;
  /// The zero eigenvalues that the borders take out.
  [[nodiscard]] Index neutral_modes() const { return count(borders_); }

 private:
  void add_rotations();
  [[nodiscard]] Vector rates(const Vector& u);
  [[nodiscard]] NewtonStep solved(double shift, Vector b, const Vector& gaps,
                                  const Forcing& forcing);

  System& system_;
  Differences differences_;
  std::optional<Border> constraint_;
  Vector u_, residual_;
  /// F at the law, once a forward difference has needed it.
  Vector rates_here_;
  /// First those whose number stays, with the constraint last; then the rotations that move the
  /// law.
  std::vector<Border> borders_;
  Index fixed_borders_ = 0;
  /// For each border, the motion that its column stands for, if any; and the sum of those so far.
  std::vector<RigidMotion> motions_;
  RigidMotion motion_;
  Vector slacks_;
  double travel_ = 0;
  /// The borders after the preconditioner and the weights, with unit length; and those lengths.
  Matrix columns_, rows_;
  Vector column_sizes_, row_sizes_;
};

}  // namespace mkvlevy::analysis
