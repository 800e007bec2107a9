// The first box of a march. A rough start goes on one that is fit for the end of the initial layer.
// Galerkin's method on elements, and the weak norm on Fourier axes, keep its smooth means right
// until the noise has smoothed it.
#include "mkvlevy/engines/grid/box/box_discretisation.hpp"
#include "mkvlevy/engines/grid/box/box_dynkin.hpp"
#include "mkvlevy/engines/grid/box/initial_scales.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/numeric/panels.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The first box is sheared where it has less than this share.
constexpr double kShearedVariance = 0.75;
/// Where no bound on the start is known, the box spans this many of its deviations.
constexpr double kStartDeviations = 10;
/// The noise that smooths the start adds this many of its own.
constexpr double kSmoothingDeviations = 6;
/// A start is rough if its transform has not died out at this many waves across it.
constexpr double kMostStartWaves = 400;
constexpr double kFrequencyGrowth = 1.1;
/// The atoms and edges of a coordinate that never moves get elements of their own, up to this many.
constexpr Index kMostIsolated = 32;
/// A start is refused if more than this share of it is missed.
constexpr double kWorstStart = 0.01;
/// A start is put on at most this many boxes.
constexpr int kMostFirstBoxes = 60;

/// The frequency along a direction at which a law's transform has fallen to a level, if it does.
double band_of(const Law& law, const Vector& direction, double length, double level) {
  const auto n = static_cast<Index>(std::log(kMostStartWaves) / std::log(kFrequencyGrowth));
  const Vector frequencies =
      kPi / length *
      (std::log(kFrequencyGrowth) * Eigen::ArrayXd::LinSpaced(n, 1, static_cast<double>(n))).exp();
  const Vector logs = log_envelope({&law, 1}, product(frequencies, direction.transpose()));
  for (Index k = 0; k < n; ++k) {
    if (logs[k] < std::log(level)) return frequencies[k];
  }
  return kInfinity;
}

/// The shears that make the free coordinates of a normal law independent.
Matrix shears_of(Matrix covariance, const std::vector<bool>& is_free,
                 const std::vector<bool>& is_aligned) {
  const Index d = covariance.rows();
  Matrix frame = Matrix::Identity(d, d);
  for (Index target = 1; target < d; ++target) {
    for (Index source = 0; source < target; ++source) {
      const double slope = covariance(source, target) / covariance(source, source);
      const double own = 1 - slope * covariance(source, target) / covariance(target, target);
      if (!is_free[source] || !is_free[target] || is_aligned[target] ||
          !(own < kShearedVariance && own > kOwnVariance))
        continue;
      frame.col(source) += slope * frame.col(target);
      covariance.row(target) -= slope * covariance.row(source);
      covariance.col(target) -= slope * covariance.col(source);
    }
  }
  return frame;
}

}  // namespace

Axis BoxDiscretisation::first_rule(Index i) const {
  const FrozenLaw& law = *setup_.frozen_laws[i];
  return Axis::of_rule(law.rule(settings_.rule_sizes.empty() ? law.size_for(settings_.tolerance)
                                                             : settings_.rule_sizes[i]));
}

Axis BoxDiscretisation::first_elements(const BoxProjection& start, Index i, double width) {
  const InitialProjection& marginal = start.marginal(i);
  Mesher& mesher = regridder_.mesher(i);
  Mesh mesh = mesher.first(settings_.dofs, settings_.tolerance, marginal, 0, width);
  if (start.origin() && start.origin()->box->axes[i].mesh) {
    const Extent& extent = setup_.coordinates[i].extent;
    const Axis& old = start.origin()->box->axes[i];
    std::vector<double> edges = old.mesh->edges;
    const std::vector<double>& breaks = setup_.coordinates[i].breaks;
    edges.insert(edges.end(), breaks.begin(), breaks.end());
    if (!extent.periodic || (old.lo == extent.lo && old.hi == extent.hi))
      mesh.edges = edges_within(extent.periodic ? old.lo : extent.confined(old.lo),
                                extent.periodic ? old.hi : extent.confined(old.hi), edges);
  }
  for (const double place : marginal.singular_points) {
    if (!setup_.is_frozen[i] || count(marginal.singular_points) > kMostIsolated) break;
    mesher.cover(mesh, place);
    Mesher::isolate(mesh, place, std::abs(place) + width);
  }
  return Axis::of_elements(std::move(mesh), setup_.coordinates[i].extent);
}

// Only the Fourier axes move with the frame.
Vector BoxDiscretisation::first_offset(const BoxProjection& start) const {
  Vector offset = start.center();
  for (Index i = 0; i < setup_.dim(); ++i) {
    if (settings_.elements[i] || setup_.frozen_laws[i]) offset[i] = 0;
  }
  return product(setup_.frame, offset);
}

BoxDensity BoxDiscretisation::first_box(const BoxProjection& start, const Probe& found) {
  const Index d = setup_.dim();
  const double tolerance = controls_.tolerance;
  Box box{{}, setup_.frame, setup_.problem.domain};
  const Vector offset = first_offset(start);
  std::vector<bool> is_free;
  for (Index i = 0; i < d; ++i) {
    const bool is_narrow = !box.domain[i].periodic ||
                           (setup_.is_diffusion() &&
                            4 * kStartDeviations * start.scales()[i] < box.domain[i].period());
    is_free.push_back(!settings_.elements[i] && !setup_.is_frozen[i] && is_narrow);
  }
  if (start.law().sources.empty())
    box.frame = product(box.frame, shears_of(start.law().gauss, is_free, setup_.is_aligned));
  if (start.origin() && !start.origin()->box->has_elements() &&
      std::ranges::count(is_free, false) == 0 && std::ranges::count(setup_.is_aligned, true) == 0)
    box.frame = start.origin()->box->frame;
  Law along = start.law();
  along.center -= offset;
  along = along.mapped(inverse(box.frame));
  const Vector floors = 2 * controls_.floors({{}, {}, offset});
  for (Index i = 0; i < d; ++i) {
    const double smoothing = controls_.smoothing[i];
    if (setup_.frozen_laws[i]) {
      box.axes.push_back(first_rule(i));
      continue;
    }
    if (settings_.elements[i]) {
      const InitialProjection& marginal = start.marginal(i);
      controls_.weak = controls_.weak || (!marginal.singular_points.empty() &&
                                          !setup_.is_frozen[i] && found.diffusion(i, i) == 0 &&
                                          setup_.coordinates[i].jumps.has_finite_variation());
      box.axes.push_back(first_elements(
          start, i, std::max({marginal.scale, smoothing, controls_.least_widths[i]})));
      continue;
    }
    if (start.origin() && start.origin()->box->frame == box.frame &&
        !start.origin()->box->axes[i].mesh) {
      const double shift = inverse(box.frame).row(i).dot(start.origin()->offset - offset);
      const Axis old = start.origin()->box->axes[i].moved(shift);
      box.axes.push_back(
          regridder_.fourier_axis_for(box, i, {{old.lo, old.hi}, old.band(), old.weak}, tolerance));
      continue;
    }
    Vector ends =
        reach({&along, 1}, Vector::Unit(d, i), kIntegralShare * kIntegralShare * tolerance);
    if (!ends.allFinite())
      ends.setConstant(box.domain[i].periodic ? kInfinity
                                              : kStartDeviations * std::sqrt(spread(along)(i, i)));
    const auto [below, above] = regridder_.jump_room(box.frame, i, controls_);
    AxisRequest request{{-ends[0] - below, ends[1] + above}, kInfinity, false};
    const double length =
        std::min(ends.sum(), box.domain[i].periodic ? box.domain[i].period() : kInfinity);
    if (length > 0) request.band = band_of(along, Vector::Unit(d, i), length, tolerance);
    if (request.band == kInfinity) {
      const double more = kSmoothingDeviations * std::max(smoothing, kThinProbes * floors[i]);
      const double band =
          weak_band(tolerance, std::hypot(start.scales()[i], 2 * more / kSmoothingDeviations));
      const double ringing = ringing_nodes(tolerance) * kPi / band;
      request.span = {std::min(request.span.lo - more, -ends[0] - ringing),
                      std::max(request.span.hi + more, ends[1] + ringing)};
      request = {request.span, band, true};
    }
    box.axes.push_back(regridder_.fourier_axis_for(box, i, request, tolerance));
  }
  for (Index i = 0; i < d; ++i)
    controls_.is_rough =
        controls_.is_rough || box.axes[i].weak || (box.axes[i].mesh && !setup_.is_frozen[i]);
  if (!regridder_.enforce_limit(box.axes, tolerance) && box.has_elements())
    throw ConvergenceError(
        "at t = 0 the law needs more than the limit on unknowns; loosen tol, or use simulate", 0);
  return {std::make_shared<const Box>(std::move(box)), {}, offset};
}

void BoxDiscretisation::project(const BoxProjection& start) {
  std::tie(law_.masses, rule_error_) = start.on(*law_.box, law_.offset);
  if (rule_error_ > kWorstStart)
    throw std::invalid_argument(
        "initial ties its coordinates together and has edges or heavy tails, which the grid "
        "cannot take beside walls, breaks or such tails; give independent coordinates or "
        "samples, or use simulate");
  // No box does better than the masses that it is given.
  controls_.tolerance = std::max(controls_.tolerance, rule_error_);
  indicators_ = inspect(time_, law_);
}

void BoxDiscretisation::resolve_start(const BoxProjection& start) {
  for (int round = 0;; ++round) {
    project(start);
    const bool means_stand = std::ranges::all_of(indicators_->axes, [&](const AxisIndicators& own) {
      return own.rule_excess || own.rule_error <= controls_.tolerance;
    });
    if ((indicators_->worst <= 1 && means_stand) || round == kMostFirstBoxes) return;
    const BoxControls before = controls_;
    Box box = *law_.box;
    box.axes = regridder_.plan(law_, *indicators_, time_, true, controls_);
    if (std::ranges::equal(box.axes, law_.box->axes, is_same) &&
        before.tolerance == controls_.tolerance && before.weak == controls_.weak)
      return;
    law_.box = std::make_shared<const Box>(std::move(box));
  }
}

MarchPosition BoxDiscretisation::start(const BoxLayout* given) {
  is_given_ = given != nullptr;
  inside_ = product(setup_.frame, start_->center());
  Probe found = find_scales(*start_, given != nullptr ? given->controls.initial_layer : kInfinity);
  while (given == nullptr && changes_too_soon(*start_))
    found = find_scales(*start_, kLayerPart * controls_.initial_layer);
  if (given != nullptr) {
    // These two fix the time until which a point is a normal law, and its least width.
    controls_.initial_layer = given->controls.initial_layer;
    controls_.least_widths = given->controls.least_widths;
  }
  const std::optional<Law> normal = spread_point(*start_, found);
  const std::optional<BoxProjection> spread =
      normal ? std::optional<BoxProjection>(std::in_place, setup_, *normal) : std::nullopt;
  const BoxProjection& start = spread ? *spread : *start_;
  if (given != nullptr) {
    controls_ = given->controls;
    given_ties_ = given->tied_to;
    Box box{{}, given->box->frame, setup_.problem.domain};
    for (Index i = 0; i < setup_.dim(); ++i) box.axes.push_back(fitted(i, given->box->axes.at(i)));
    law_ = {std::make_shared<const Box>(std::move(box)), {}, first_offset(start)};
    project(start);
    start_excess_ = indicators_->worst;
  } else {
    law_ = first_box(start, found);
    resolve_start(start);
  }
  if (history_ != nullptr)
    start_mismatch_ = box::start_mismatch(start.law(), law_, indicators_->widths);
  scalars_ = equation_.functionals().scalars();
  layout_ = {.controls = controls_, .box = law_.box};
  for (const Coordinate& coordinate : setup_.coordinates)
    layout_.tied_to.push_back(coordinate.fixed_points());
  log_("it starts at t = ", time_, normal ? ", from the normal law that the point has become," : "",
       " on ", law_.box->size(), " nodes, with a tolerance of ", controls_.tolerance);
  for (Index i = 0; i < setup_.dim(); ++i) {
    const Axis& axis = law_.box->axes[i];
    log_("axis ", i, " has ", axis.size(),
         axis.mesh   ? " nodes in elements"
         : axis.rule ? " nodes of a rule for its law"
                     : " Fourier nodes",
         axis.weak ? ", in the weak norm" : "");
  }
  return {time_, (time_ > 0 ? time_ : controls_.initial_layer) * kLayerPart};
}

}  // namespace mkvlevy::grid::box
