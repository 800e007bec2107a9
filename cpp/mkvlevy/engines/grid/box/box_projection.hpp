#pragma once

#include "mkvlevy/engines/grid/box/box.hpp"
#include "mkvlevy/engines/grid/box/box_setup.hpp"
#include "mkvlevy/engines/grid/elements/initial_projection.hpp"

namespace mkvlevy::grid::box {

/// For each coordinate, the least one that it is not independent of.
std::vector<Index> independent_groups(const Law& law);

/// An initial law, ready to be put on any box.
class BoxProjection {
 public:
  BoxProjection(const BoxSetup& setup, Law law);

  /// The masses, and the share of the law that they may have missed.
  [[nodiscard]] std::pair<Tensor, double> on(const Box& box, const Vector& offset) const;

  [[nodiscard]] const Law& law() const { return law_; }
  /// The law's centre and scales, along the axes of the setup's frame.
  [[nodiscard]] const Vector& center() const { return center_; }
  [[nodiscard]] const Vector& scales() const { return scales_; }
  [[nodiscard]] const InitialProjection& marginal(Index axis) const;
  /// The box that it came from, if it did.
  [[nodiscard]] const std::optional<BoxDensity>& origin() const { return origin_; }

 private:
  [[nodiscard]] Tensor by_transform(const Law& law, const Box& box, double& error) const;
  [[nodiscard]] Tensor by_factors(const Law& law, const Box& box, double& error) const;
  [[nodiscard]] Tensor by_parts(const Law& law, const Box& box, double& error) const;

  Law law_;
  Matrix frame_;
  /// Its walls absorb wherever mass can rest.
  Domain domain_;
  Vector center_, scales_;
  std::optional<BoxDensity> origin_;
  /// Made when an axis first has elements.
  mutable std::vector<std::optional<InitialProjection>> marginals_;
};

}  // namespace mkvlevy::grid::box
