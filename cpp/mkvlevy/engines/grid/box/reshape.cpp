// The changes of a march's box between two windows.
#include "mkvlevy/engines/grid/box/box_discretisation.hpp"
#include "mkvlevy/engines/grid/march_pair.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A shear is tried once two axes have this correlation.
constexpr double kShearedCorrelation = 0.5;
/// It is tried again once the correlation has changed by this much.
constexpr double kCorrelationChange = 0.1;
/// It stands if it leaves at most this share of the nodes.
constexpr double kShearGain = 0.85;
/// A shear moves the target's highest modes to the source, which may leave out this many times
/// more.
constexpr double kShearSlack = 8;
/// A thin law on a Fourier axis is widened to this many times its least width.
constexpr double kAboveFloor = 2;
/// The power of a wall is only found to about this, from the slope of the diffusion.
constexpr double kSamePower = 1e-10;

/// The nodes that the Fourier axes need, before any rounding.
double demand_of(const BoxIndicators& indicators) {
  double nodes = 1;
  for (const AxisIndicators& axis : indicators.axes) {
    if (!axis.elements && !axis.rule_excess)
      nodes *= (axis.fourier.held.hi - axis.fourier.held.lo) * axis.fourier.band;
  }
  return nodes;
}

/// The length that a coordinate covers.
double length_of(const Box& box, Index coordinate) {
  double length = 0;
  for (Index j = 0; j < box.dim(); ++j)
    length += std::abs(box.frame(coordinate, j)) * box.axes[j].length();
  return length;
}

}  // namespace

void BoxDiscretisation::apply(const BoxChange& change) {
  law_ = changed(law_, change);
  layout_.changes.push_back(change);
}

void BoxDiscretisation::regrid(const std::vector<Axis>& axes, const BoxIndicators& indicators) {
  // The axes that shrink go first, so that no box on the way is larger than both the old and the
  // new.
  for (const bool grows : {false, true}) {
    for (Index i = 0; i < count(axes); ++i) {
      const Axis& own = law_.box->axes[i];
      const Axis& next = axes[i];
      if (is_same(own, next) || (!grows && next.size() >= own.size())) continue;
      if (log_)
        log_("at t = ", time_, " axis ", i, " goes from ", own.size(), " to ", next.size(),
             " nodes on [", next.lo, ", ", next.hi, next.weak ? "], in the weak norm" : "]",
             "; the largest indicator was for ", indicators.cause(i));
      apply(AxisChange{i, next});
    }
  }
}

Axis BoxDiscretisation::fitted(Index index, const Axis& axis) const {
  if (const auto& law = setup_.frozen_laws[index]; law || axis.rule) {
    if (!law || !axis.rule)
      throw std::invalid_argument("the schedule was made for a problem with other frozen laws");
    return Axis::of_rule(law->rule(axis.size()));
  }
  if (!axis.mesh) return axis;
  const Coordinate& coordinate = setup_.coordinates[index];
  Mesh mesh = *axis.mesh;
  mesh.edges = stretched(mesh.edges, given_ties_.at(index), coordinate.fixed_points());
  return Axis::of_elements(std::move(mesh), coordinate.extent);
}

// The powers follow from the coefficients, so a schedule does not hold them.
void BoxDiscretisation::fit_wall_powers() {
  if (!setup_.is_diffusion() || setup_.problem.functionals.has_kernel()) return;
  for (Index i = 0; i < setup_.dim(); ++i) {
    const Axis& axis = law_.box->axes[i];
    const std::array<double, 2>& orders = setup_.coordinates[i].diffusion_orders;
    if (!(axis.has_atom[0] && orders[0] == 1) && !(axis.has_atom[1] && orders[1] == 1)) continue;
    at_time(time_, [&] { equation_.evaluate(just_after(time_, settings_.horizon), law_, true); });
    const std::array<double, 2> powers = equation_.wall_powers(i), held = axis.mesh->wall_powers();
    if (std::abs(powers[0] - held[0]) + std::abs(powers[1] - held[1]) < kSamePower) continue;
    log_("at t = ", time_, " axis ", i, " takes the powers ", powers[0], " and ", powers[1],
         " into the bases at its walls");
    law_ = law_.with(i, axis.with_wall_powers(powers));
  }
}

void BoxDiscretisation::shear() {
  const Index d = setup_.dim();
  const auto may_shear = [&](Index i) {
    const Axis& axis = law_.box->axes[i];
    const Extent& extent = setup_.coordinates[i].extent;
    return axis.is_open() && !axis.weak &&
           (!extent.periodic || 2 * length_of(*law_.box, i) < extent.period());
  };
  for (Index target = 1; target < d; ++target) {
    for (Index source = 0; source < target; ++source) {
      const Matrix& c = indicators_->moments.covariance;
      const double correlation =
          c(source, target) / std::sqrt(c(source, source) * c(target, target));
      if (!may_shear(source) || !may_shear(target) || setup_.is_frozen[target] ||
          setup_.is_aligned[target] || !(std::abs(correlation) > kShearedCorrelation) ||
          std::abs(correlation - rejected_correlations_(source, target)) <
              kCorrelationChange * (1 - correlation * correlation))
        continue;
      rejected_correlations_(source, target) = correlation;
      const double slope = c(source, target) / c(source, source);
      if (law_.box->sheared_size(source, target, slope) > most_nodes(d, law_.box->has_elements()))
        continue;
      BoxDensity tilted = law_.sheared(source, target, slope);
      if (blocked_axis(tilted)) continue;
      BoxIndicators indicators = inspect(time_, tilted, kShearSlack);
      if (demand_of(indicators) > kShearGain * demand_of(*indicators_)) continue;
      rejected_correlations_(source, target) = 0;
      indicators_ = std::move(indicators);
      log_("at t = ", time_, " axis ", target, " is sheared along axis ", source,
           ", as their correlation is ", correlation);
      law_ = std::move(tilted);
      layout_.changes.emplace_back(Shear{source, target, slope});
      regrid(regridder_.plan(law_, *indicators_, time_, false, controls_), *indicators_);
    }
  }
}

void BoxDiscretisation::reshape() {
  const BoxPtr before = law_.box;
  const Vector floors = controls_.floors(law_);
  for (Index i = 0; i < setup_.dim(); ++i) {
    const Axis& axis = law_.box->axes[i];
    if (!axis.is_open()) continue;
    const double center = indicators_->moments.mean[i];
    const double factor =
        kAboveFloor * floors[i] /
        (axis.weak ? axis.spacing() : std::sqrt(std::abs(indicators_->moments.covariance(i, i))));
    if (factor > kAboveFloor || (controls_.is_point && factor < 1 / kAboveFloor))
      apply(AxisRescaling{i, center - factor * center, factor});
  }
  for (Index i = 0; i < setup_.dim(); ++i) {
    const Extent& extent = setup_.coordinates[i].extent;
    if (extent.periodic && !law_.box->is_plain(i) && length_of(*law_.box, i) > extent.period())
      apply(ShearRemoval{});
  }
  if (law_.box != before) indicators_ = inspect(time_, law_);
  shear();
}

}  // namespace mkvlevy::grid::box
