#include "mkvlevy/numeric/anderson.hpp"

namespace mkvlevy {
namespace {

/// One mean that feeds back strongly takes a direction for each node of a window, and some more.
constexpr Index kAndersonDepth = 16;
/// A change with less than this share of its own adds only rounding.
constexpr double kAndersonNovelty = 1e-7;

}  // namespace

void Anderson::advance(Matrix& x, const Matrix& update, const Matrix& weighted) {
  x += update;
  Eigen::Map<Vector> image(x.data(), x.size());
  const Eigen::Map<const Vector> residual(weighted.data(), weighted.size());
  if (updates_++ == 0) {
    changes_.resize(x.size(), kAndersonDepth);
    moves_.resize(x.size(), kAndersonDepth);
    rank_ = 0;
  } else {
    if (rank_ == kAndersonDepth) rank_ = 0;
    auto change = changes_.col(rank_);
    auto move = moves_.col(rank_);
    change = residual - last_weighted_;
    move = image - last_image_;
    const double whole = change.norm();
    for (Index k = 0; k < rank_; ++k) {
      const double part = dot(changes_.col(k), change);
      add_multiple(-part, changes_.col(k), change);
      add_multiple(-part, moves_.col(k), move);
    }
    if (const double own = change.norm(); own > kAndersonNovelty * whole) {
      change *= 1 / own;
      move *= 1 / own;
      ++rank_;
    }
  }
  last_weighted_ = residual;
  last_image_ = image;
  for (Index k = 0; k < rank_; ++k)
    add_multiple(-dot(changes_.col(k), residual), moves_.col(k), image);
}

}  // namespace mkvlevy
