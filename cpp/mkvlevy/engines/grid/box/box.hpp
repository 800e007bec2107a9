// A product of axes, in a frame: x = offset + frame y. Only waves are sheared, and only they move.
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
  /// Those of the nodes' cells along the axes: zero where mass rests at a wall.
  [[nodiscard]] Vector volumes() const;
  /// The nodes that `Still::sheared` takes.
  [[nodiscard]] double sheared_size(Index source, Index target, double slope) const;
  /// Whether the axis is that coordinate, and no other depends on it.
  [[nodiscard]] bool is_plain(Index axis) const;
};

using BoxPtr = std::shared_ptr<const Box>;

/// The law at one time.
struct Still {
  BoxPtr box;
  Tensor masses;
  Vector offset;

  /// The same law with another axis.
  [[nodiscard]] Still with(Index axis, Axis other) const;
  /// The same on y_target - slope y_source, with room for any shape.
  [[nodiscard]] Still sheared(Index source, Index target, double slope) const;
  /// The same, where that coordinate is an axis if shears can make it one.
  [[nodiscard]] Still aligned(Index coordinate) const;
  [[nodiscard]] Still without_shear() const;
  /// The same masses on another axis.
  [[nodiscard]] Still relabelled(Index axis, Axis other) const;
  /// The same on nodes that are not these, along one axis.
  [[nodiscard]] Still displaced(Index axis) const;
  /// E e^{iu.(X - offset)} at rows, with any circle unwound.
  [[nodiscard]] ComplexVector transform(const Matrix& u) const;
};

/// Along the axes.
struct Moments {
  Moments(const Box& box, const Tensor& masses);

  Vector mean;
  Matrix covariance;
};

/// Waves come in multiples of four nodes, which fill the vector registers.
Index wave_count(double least);

}  // namespace mkvlevy::grid::box
