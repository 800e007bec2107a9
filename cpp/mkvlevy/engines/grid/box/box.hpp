// A product of axes, in a frame: x = offset + frame y. Only Fourier axes are sheared, and only they
// move.
#pragma once

#include "mkvlevy/engines/grid/box/axis.hpp"
#include "mkvlevy/numeric/tensor.hpp"

namespace mkvlevy::grid::box {

struct Box {
  std::vector<Axis> axes;
  Matrix frame;
  Domain domain;

  [[nodiscard]] Index dim() const { return count(axes); }
  [[nodiscard]] Shape shape() const;
  [[nodiscard]] Index size() const { return size_of(shape()); }
  [[nodiscard]] bool has_elements() const;
  /// The nodes less the offset, one a row.
  [[nodiscard]] Matrix places() const;
  /// The volumes of the nodes' cells, in the coordinates of the axes. They are zero where mass
  /// rests at a wall.
  [[nodiscard]] Vector volumes() const;
  /// The nodes that `BoxDensity::sheared` takes.
  [[nodiscard]] double sheared_size(Index source, Index target, double slope) const;
  /// Whether the axis is that coordinate, and no other depends on it.
  [[nodiscard]] bool is_plain(Index axis) const;
};

using BoxPtr = std::shared_ptr<const Box>;

/// The law at one time.
struct BoxDensity {
  BoxPtr box;
  Tensor masses;
  Vector offset;

  /// Returns this law with one axis replaced.
  [[nodiscard]] BoxDensity with(Index axis, Axis other) const;
  /// Returns this law on plain elements along an axis that has the power of a wall in its basis.
  [[nodiscard]] BoxDensity graded(Index axis) const;
  /// Returns this law on the axis y_target - slope y_source, with room for any shape.
  [[nodiscard]] BoxDensity sheared(Index source, Index target, double slope) const;
  /// Returns this law in a frame in which the coordinate is an axis, if shears can make it one.
  [[nodiscard]] BoxDensity aligned(Index coordinate) const;
  [[nodiscard]] BoxDensity without_shear() const;
  /// Returns this law with one coordinate's part of the offset moved into its Fourier axis.
  [[nodiscard]] BoxDensity at_rest(Index axis) const;
  /// The values that direction.X takes on the box.
  [[nodiscard]] Interval span(const Vector& direction) const;
  /// Keeps the masses and replaces an axis, which moves the law.
  [[nodiscard]] BoxDensity relabelled(Index axis, Axis other) const;
  /// Returns this law on other nodes along one axis, which shows the error of a rule.
  [[nodiscard]] BoxDensity displaced(Index axis) const;
  /// Returns this law without the last coefficients of its rule along one axis.
  [[nodiscard]] BoxDensity truncated(Index axis) const;
  /// E e^{iu.(X - offset)} at rows, with any circle unwound.
  [[nodiscard]] ComplexVector transform(const Matrix& u) const;
};

/// The mean and the covariance, in the coordinates of the axes.
struct Moments {
  Moments(const Box& box, const Tensor& masses);

  Vector mean;
  Matrix covariance;
};

/// The place and the scale of a law along an axis.
Bulk bulk_along(const BoxDensity& law, Index i);

/// A Fourier axis has a multiple of four nodes, which fills the vector registers.
Index fourier_size(double least);

}  // namespace mkvlevy::grid::box
