// One axis of a box. Its unknowns are the masses of its nodes. On a Fourier axis they stand for a
// trigonometric polynomial, and with elements for a polynomial on each. A frozen coordinate may
// instead have a quadrature rule for its law.
#pragma once

#include "mkvlevy/engines/grid/box/frozen_law.hpp"
#include "mkvlevy/engines/grid/elements/mesh.hpp"
#include "mkvlevy/law/outline.hpp"
#include "mkvlevy/numeric/tensor.hpp"
#include "mkvlevy/problem/domain.hpp"

namespace mkvlevy::grid::box {

/// The orders of the exponential filter, in the weak norm and otherwise. A lower order rings less
/// far, and a higher one wastes less of the band: see Hou and Li (2007).
inline constexpr int kWeakFilterOrder = 8;
inline constexpr int kSharpFilterOrder = 24;

struct Axis {
  /// A Fourier axis, whose nodes are the middles of equal cells.
  static Axis fourier(double lo, double hi, Index n);
  /// An axis with elements. It has Gauss's nodes, and one more at each wall for the mass that rests
  /// there.
  static Axis of_elements(Mesh mesh, const Extent& extent);
  /// An axis whose nodes are those of a rule. Each has the weight one.
  static Axis of_rule(FrozenRulePtr rule);

  Vector nodes, weights;
  double lo = 0, hi = 0;
  /// It is null without elements.
  MeshPtr mesh = {};
  std::array<bool, 2> has_atom = {};
  /// Whether it goes all round a circle.
  bool closed = false;
  /// Whether a Fourier axis is in the weak norm: it is filtered so strongly that the means of
  /// smooth functions are right, though the density is not resolved.
  bool weak = false;
  FrozenRulePtr rule = {};

  [[nodiscard]] Index size() const { return nodes.size(); }
  [[nodiscard]] double length() const { return hi - lo; }
  /// The distance between the nodes of a Fourier axis, and its highest frequency.
  [[nodiscard]] double spacing() const { return length() / static_cast<double>(size()); }
  [[nodiscard]] double band() const { return kPi / spacing(); }
  [[nodiscard]] bool is_fourier() const { return !mesh && !rule; }
  [[nodiscard]] bool is_open() const { return is_fourier() && !closed; }
  [[nodiscard]] bool has_wall_power() const { return mesh && mesh->has_wall_power(); }
  /// Returns these elements with powers in the bases at their walls; or plain ones in their place.
  [[nodiscard]] Axis with_wall_powers(std::array<double, 2> powers) const;
  [[nodiscard]] Axis graded() const;
  /// Returns this Fourier axis with each place y moved to shift + factor y.
  [[nodiscard]] Axis moved(double shift, double factor = 1) const;
  /// The first node of an element.
  [[nodiscard]] Index first_of(Index e) const { return has_atom[0] + e * mesh->dofs; }

  /// Returns the map from the masses to the means of the cosines at these frequencies, and then of
  /// the sines.
  [[nodiscard]] Matrix transform(const Vector& frequencies) const;
  /// Returns the map from the masses to the density at these places, without the atoms. For a
  /// rule it gives the mass of a node at that place.
  [[nodiscard]] Matrix density(const Vector& places) const;
  /// Returns the map from the masses to minus the slope of the density, as masses.
  [[nodiscard]] Matrix minus_derivative() const;
  /// Returns the Fourier multiplier whose symbol is this function of the frequency over the band.
  [[nodiscard]] Matrix multiplier(const std::function<Complex(double)>& of_share) const;

  /// These convert between the masses of an axis with elements and the states of its mesh, which
  /// are columns.
  [[nodiscard]] Matrix to_states(const MatrixView& masses) const;
  [[nodiscard]] Matrix to_masses(const MatrixView& states) const;
};

/// The first multiples of 2 pi / period, from zero.
Vector harmonics(Index n, double period);

/// Returns the map from the means of an axis' first n cosines and sines to its masses, or else to
/// its density.
Matrix synthesis(const Axis& axis, Index n, double period, bool as_masses);

/// The damping exponent of the filter, for a mode at this share of the band.
double filter_exponent(double share, bool weak);
/// The share of the band at which the sharp filter removes this much of a mode.
double filtered_share(double lost);

/// Applies a linear map of columns to the lines along an axis. Its matrix is only formed if they
/// are many.
Tensor with_mapped_lines(const Tensor& masses, Index axis,
                         const std::function<Matrix(const Matrix&)>& map);

/// Puts laws, which are columns of masses, from elements on others.
Matrix transferred(const Axis& from, const Axis& to, const Matrix& masses);

/// Returns the map that puts a law on another axis. In the weak norm it also filters.
Matrix transfer(const Axis& from, const Axis& to);

}  // namespace mkvlevy::grid::box
