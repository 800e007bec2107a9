// One axis of a box. Its unknowns are the masses of its nodes, which stand for a density that is
// either a sum of waves or a polynomial on each element.
#pragma once

#include "mkvlevy/engines/grid/mesh.hpp"
#include "mkvlevy/law/outline.hpp"
#include "mkvlevy/model/domain.hpp"

namespace mkvlevy::grid::box {

/// Waves fade as these powers of their frequency. The lower rings less far, and the higher wastes
/// less of the band.
inline constexpr int kHazyPower = 8;
inline constexpr int kSharpPower = 24;

struct Axis {
  /// Nodes in the middles of equal cells.
  static Axis of_waves(double lo, double hi, Index n);
  /// Gauss's nodes, and one more at each wall for the mass that rests there.
  static Axis of_elements(Mesh mesh, const Extent& extent);

  Vector nodes, weights;
  double lo = 0, hi = 0;
  /// Null for waves.
  MeshPtr mesh = {};
  std::array<bool, 2> has_atom = {};
  /// Whether it goes all round a circle.
  bool closed = false;
  /// Whether its waves have given up on the density, and keep smooth means.
  bool hazy = false;

  [[nodiscard]] Index size() const { return nodes.size(); }
  [[nodiscard]] double length() const { return hi - lo; }
  /// Of waves: the distance between the nodes, and the highest frequency.
  [[nodiscard]] double spacing() const { return length() / static_cast<double>(size()); }
  [[nodiscard]] double band() const { return kPi / spacing(); }
  [[nodiscard]] bool is_open() const { return !mesh && !closed; }
  /// The same waves with each place y at shift + factor y.
  [[nodiscard]] Axis moved(double shift, double factor = 1) const;
  /// The first node of an element.
  [[nodiscard]] Index first_of(Index e) const { return has_atom[0] + e * mesh->terms; }

  /// From the masses to the means of the cosines at these frequencies, and then of the sines.
  [[nodiscard]] Matrix transform(const Vector& frequencies) const;
  /// To the density at these places, without the atoms.
  [[nodiscard]] Matrix density(const Vector& places) const;
  /// To minus the slope of the density, as masses.
  [[nodiscard]] Matrix convergence() const;
  /// Of waves: the map that multiplies each by a function of its frequency over the band.
  [[nodiscard]] Matrix multiplier(const std::function<Complex(double)>& of_share) const;

  /// Of elements: between masses and the states of their mesh, which are columns.
  [[nodiscard]] Matrix to_states(const MatrixView& masses) const;
  [[nodiscard]] Matrix to_masses(const MatrixView& states) const;
};

/// The first multiples of 2 pi / period, from zero.
Vector harmonics(Index n, double period);

/// From the means of those cosines and sines to the masses of an axis; or else to the density.
Matrix synthesis(const Axis& axis, Index n, double period, bool as_masses);

/// How much of a wave, at this share of the band, is given up so that the others stay stable.
double fading(double share, bool hazy);
/// The share at which waves that are not hazy give up this much.
double fading_share(double lost);

/// The same law on another axis. Waves that are hazy fade out.
Matrix transfer(const Axis& from, const Axis& to);

}  // namespace mkvlevy::grid::box
