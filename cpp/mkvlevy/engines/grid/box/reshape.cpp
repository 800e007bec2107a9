// The changes of a march's frame.
#include "mkvlevy/engines/grid/box/march.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A shear is tried at this correlation, and again once that has changed by the next number. It
/// stands if it leaves this share of the nodes.
constexpr double kShearedCorrelation = 0.5;
constexpr double kCorrelationChange = 0.1;
constexpr double kShearGain = 0.85;
/// A shear turns what the target's waves had left into the source's, where this much of it may go.
constexpr double kShearSlack = 8;
/// Thin waves are widened to this many times their floor.
constexpr double kAboveFloor = 2;

/// The nodes that the waves need, before any rounding.
double demand_of(const Outlook& outlook) {
  double nodes = 1;
  for (const AxisOutlook& axis : outlook.axes) {
    if (!axis.elements) nodes *= (axis.waves.held.hi - axis.waves.held.lo) * axis.waves.band;
  }
  return nodes;
}

/// That which a coordinate covers.
double length_of(const Box& box, Index coordinate) {
  double length = 0;
  for (Index j = 0; j < box.dim(); ++j)
    length += std::abs(box.frame(coordinate, j)) * box.axes[j].length();
  return length;
}

}  // namespace

void March::shear() {
  const Index d = model_.dim();
  const auto may_shear = [&](Index i) {
    const Axis& axis = law_.box->axes[i];
    const Extent& extent = model_.coordinates[i].extent;
    return axis.is_open() && !axis.hazy &&
           (!extent.periodic || 2 * length_of(*law_.box, i) < extent.period());
  };
  for (Index target = 1; target < d; ++target) {
    for (Index source = 0; source < target; ++source) {
      const Matrix& c = outlook_->moments.covariance;
      const double correlation =
          c(source, target) / std::sqrt(c(source, source) * c(target, target));
      if (!may_shear(source) || !may_shear(target) || model_.is_frozen[target] ||
          !(std::abs(correlation) > kShearedCorrelation) ||
          std::abs(correlation - spurned_(source, target)) <
              kCorrelationChange * (1 - correlation * correlation))
        continue;
      spurned_(source, target) = correlation;
      const double slope = c(source, target) / c(source, source);
      if (law_.box->sheared_size(source, target, slope) > most_nodes(d, law_.box->has_elements()))
        continue;
      Still tilted = law_.sheared(source, target, slope);
      Outlook outlook = inspect(time_, tilted, kShearSlack);
      if (demand_of(outlook) > kShearGain * demand_of(*outlook_)) continue;
      spurned_(source, target) = 0;
      outlook_ = std::move(outlook);
      law_ = regridded(tilted, regridder_.plan(tilted, *outlook_, time_, false, course_));
    }
  }
}

void March::reshape() {
  const BoxPtr before = law_.box;
  const Vector floors = course_.floors(law_);
  for (Index i = 0; i < model_.dim(); ++i) {
    const Axis& axis = law_.box->axes[i];
    if (!axis.is_open()) continue;
    const double center = outlook_->moments.mean[i];
    const double factor =
        kAboveFloor * floors[i] /
        (axis.hazy ? axis.spacing() : std::sqrt(std::abs(outlook_->moments.covariance(i, i))));
    if (factor > kAboveFloor || (course_.is_point && factor < 1 / kAboveFloor))
      law_ = law_.relabelled(i, axis.moved(center - factor * center, factor));
  }
  for (Index i = 0; i < model_.dim(); ++i) {
    const Extent& extent = model_.coordinates[i].extent;
    if (extent.periodic && !law_.box->is_plain(i) && length_of(*law_.box, i) > extent.period())
      law_ = law_.without_shear();
  }
  if (law_.box != before) outlook_ = inspect(time_, law_);
  shear();
}

}  // namespace mkvlevy::grid::box
