#pragma once

#include "mkvlevy/engines/grid/box/march.hpp"

namespace mkvlevy::grid::box {

/// How far two marches differ: in the model's means, in moments, and in waves on the law's scale.
class Comparison {
 public:
  explicit Comparison(const Model& model) : model_(model) {}

  /// For marches that stand at the same time. Returns how far their cdfs may be apart.
  double add(const March& coarse, const March& fine);
  /// Relative to the largest size that each mean has had.
  [[nodiscard]] double error() const {
    return caution_ * std::max(waves_, largest(differences_.cwiseQuotient(sizes_)));
  }

 private:
  const Model& model_;
  double waves_ = 0, caution_ = 1;
  Vector differences_, sizes_;
};

}  // namespace mkvlevy::grid::box
