#include "mkvlevy/engines/grid/box/regrid.hpp"

#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A Fourier axis reaches this many nodes beyond the mass, so that the indicators see where the
/// mass ends.
constexpr double kGuardNodes = 0.75;
/// It reaches at least this share of its length beyond.
constexpr double kGuardShare = 0.015;
/// A trend is the relative growth of an axis' needs in one window. It starts at this.
constexpr double kFirstTrend = 0.03;
/// A trend is at most this.
constexpr double kSteepestTrend = 0.15;
/// A box is kept if it has room for one window of the trend, and a new one gets room for this many.
constexpr double kTrendsAhead = 1.5;
constexpr double kTrendMemory = 0.5;
/// A Fourier axis is laid out anew if this share of its nodes would do.
constexpr double kWorthShrinking = 0.82;
/// A Fourier axis that fell short does not shrink for this many windows. The wait doubles each
/// time.
constexpr int kFirstWait = 2;
constexpr int kLongestWait = 16;
/// The band grows by at most this factor at once for the sake of the model's means.
constexpr double kMeansGrowth = 1.25;
/// In the weak norm an axis keeps the frequencies up to this many over the law's deviation.
constexpr double kSmoothFrequency = 3;
/// A point needs only this share of those, as the noise damps them too.
constexpr double kPointShare = 0.55;
/// Its box spans this many deviations.
constexpr double kBoxDeviations = 12;
/// An axis leaves the weak norm if this many times its band would resolve the law. It does not
/// enter it with fewer than this many times the weak norm's nodes, unless the limit binds.
constexpr double kWeakReach = 1.5;
/// The spectrum on a refined axis can be trusted while the band has grown by less than this factor.
constexpr double kTrustedGrowth = 1.2;
/// It can also be trusted where it has died out by this share of the former band.
constexpr double kTrustedShare = 0.75;
/// It can be trusted again once the noise has smoothed over this many radians of that band.
constexpr double kSmoothedAway = 5;
/// In the weak norm an axis needs this many times the nodes over which its filter spreads a point.
constexpr double kLeastWeakNodes = 2.5;
/// In the weak norm an axis over long tails has at most this many times its usual nodes.
constexpr Index kMostWeakNodes = 2;
/// A law without noise only gets rougher, so its Fourier axes have this share of the limit.
constexpr double kNoiselessShare = 0.25;
/// Where no bound on the jumps is known, they get this many of their deviations.
constexpr double kJumpDeviations = 12;
/// Tails that reach this many widths, beyond any jumps, need elements.
constexpr double kLongestTail = 30;
/// Under an even noise such a tail is mostly a rare excursion, whose fast drift only Fourier axes
/// can slow where there is no mass. So they are kept up to this many nodes.
constexpr Index kLongestExcursion = 512;
/// In a logarithm the means grow exponentially, and magnify the ripples on the tails. Once an
/// integrand is this many times its mean, a wider box would only chase those.
constexpr double kSteepestMean = 2e4;
/// The elements' tolerance falls by at most this factor for the sake of the means.
constexpr double kMeansTightening = 1e-3;
/// For their sake a wall's element is halved down to this share of the finest detail that counts.
constexpr double kNarrowestWallElement = 1e-3;

/// Elements that replace a Fourier axis need at most this many times its nodes.
constexpr Index kMostElementNodes = 4;

double nodes_of(const std::vector<Axis>& axes) {
  double size = 1;
  for (const Axis& axis : axes) size *= static_cast<double>(axis.size());
  return size;
}

}  // namespace

bool is_same(const Axis& a, const Axis& b) {
  if (a.mesh) return a.mesh == b.mesh;
  return a.lo == b.lo && a.hi == b.hi && a.size() == b.size() && a.weak == b.weak;
}

Regridder::Regridder(const BoxSetup& setup, const BoxSettings& settings)
    : setup_(setup),
      settings_(settings),
      trends_(setup.dim(), {{kFirstTrend, kFirstTrend}, kFirstTrend}),
      waits_(setup.dim(), {0, kFirstWait}),
      weak_until_(Vector::Zero(setup.dim())),
      least_weak_band_(Vector::Constant(setup.dim(), kInfinity)) {
  for (Index i = 0; i < setup.dim(); ++i)
    meshers_.emplace_back(setup.coordinates[i], false, setup.is_heavy[i],
                          kIntegralShare * settings.tolerance / settings.horizon);
}

double Regridder::limit(const std::vector<Axis>& axes) const {
  const bool has_elements = std::ranges::count(settings_.elements, true) > 0 ||
                            std::ranges::any_of(axes, [](const Axis& axis) { return !!axis.mesh; });
  return settings_.room * (setup_.has_noise ? 1 : kNoiselessShare) *
         most_nodes(setup_.dim(), has_elements);
}

double weak_band(double tolerance, double width) {
  return kSmoothFrequency * std::pow(filter_exponent(1, true) / tolerance, 1.0 / kWeakFilterOrder) /
         width;
}

Index Regridder::weak_count(double tolerance) const {
  return fourier_size(2 * ringing_nodes(tolerance) +
                      kPointShare * kBoxDeviations * weak_band(tolerance, 1) / kPi);
}

std::array<double, 2> Regridder::jump_room(const Matrix& frame, Index axis,
                                           const BoxControls& controls) {
  if (setup_.spectral_jumps.sources.empty()) return {};
  if (room_frame_.size() == 0 || room_frame_ != frame) {
    room_frame_ = frame;
    Law jumps = setup_.spectral_jumps.mapped(inverse(frame));
    for (Source& source : jumps.sources) source.weights *= controls.initial_layer;
    rooms_.resize(2, setup_.dim());
    for (Index i = 0; i < setup_.dim(); ++i) {
      rooms_.col(i) = reach({&jumps, 1}, Vector::Unit(setup_.dim(), i), settings_.tolerance);
      if (!rooms_.col(i).allFinite() && !setup_.coordinates[i].extent.periodic)
        rooms_.col(i).setConstant(kJumpDeviations * std::sqrt(spread(jumps)(i, i)));
    }
  }
  return {std::max(rooms_(0, axis), 0.0), std::max(rooms_(1, axis), 0.0)};
}

Axis Regridder::fourier_axis_for(const Box& box, Index i, AxisRequest request,
                                 double tolerance) const {
  const Extent& extent = setup_.coordinates[i].extent;
  double length = request.span.hi - request.span.lo;
  const bool closes =
      extent.periodic && box.is_plain(i) &&
      (!(length < extent.period() * (1 - kSamePlace)) || setup_.is_turned_by_rule(i));
  if (closes) length = extent.period();
  const double least = std::min(length * request.band / kPi, limit(box.axes));
  const Index weak_nodes = weak_count(tolerance);
  const Index n = request.weak
                      ? std::clamp(fourier_size(least), weak_nodes, kMostWeakNodes * weak_nodes)
                      : fourier_size(least);
  // The length and the band share what rounding up has added.
  const double slack =
      request.weak ? 0 : std::min(std::sqrt(static_cast<double>(n) / least) - 1, 1.0) * length / 2;
  Axis axis = closes ? Axis::fourier(extent.lo, extent.hi, n)
                     : Axis::fourier(request.span.lo - slack, request.span.hi + slack, n);
  axis.closed = closes;
  axis.weak = request.weak;
  return axis;
}

void Regridder::note_trend(const BoxIndicators& before, const BoxIndicators& after) {
  const auto bounded = [](double change) { return std::clamp(change, 0.0, kSteepestTrend); };
  for (Index i = 0; i < setup_.dim(); ++i) {
    if (after.axes[i].elements) continue;
    const FourierIndicators& old = before.axes[i].fourier;
    const FourierIndicators& now = after.axes[i].fourier;
    const double length = now.held.hi - now.held.lo + kTiny;
    // The ends are noisy, and the width is not; and what a window did not do, the next may.
    const double spreading = (after.widths[i] / before.widths[i] - 1) / 2;
    const auto next = [&](double last, double change) {
      return bounded(std::max(change, kTrendMemory * last));
    };
    Trend& trend = trends_[i];
    trend = {{next(trend.outward[0], std::max((old.held.lo - now.held.lo) / length, spreading)),
              next(trend.outward[1], std::max((now.held.hi - old.held.hi) / length, spreading))},
             next(trend.band, now.band / (old.band + kTiny) - 1)};
  }
}

AxisRequest Regridder::request_for(const BoxDensity& law, const BoxIndicators& indicators, Index i,
                                   double time, const BoxControls& controls) {
  const Axis& axis = law.box->axes[i];
  const FourierIndicators& own = indicators.axes[i].fourier;
  AxisRequest request{own.held, own.band, axis.weak};
  const double weak_nodes = static_cast<double>(weak_count(controls.tolerance));
  const bool is_large = static_cast<double>(axis.size()) > kWeakReach * weak_nodes;
  // The rule's error is taken to fall exponentially with the band.
  const double digits = -std::log(std::clamp(indicators.axes[i].rule_error, kTiny, 0.5));
  const double for_means =
      std::min(-std::log(controls.tolerance) / digits, is_large ? 1 / kMeansGrowth : kMeansGrowth);
  request.band = std::max(request.band, for_means * axis.band());
  // Once the filter has removed its detail, a law looks resolved in a narrower box or without any
  // noise.
  const double width = std::max(indicators.widths[i], controls.smoothing[i]);
  least_weak_band_[i] = axis.weak ? std::min(least_weak_band_[i], axis.band() * width) : kInfinity;
  const double smoothed = controls.smoothing[i] * std::sqrt(time / controls.initial_layer);
  const bool is_trusted = smoothed * least_weak_band_[i] > kSmoothedAway * width ||
                          axis.band() * width <= kTrustedGrowth * least_weak_band_[i] ||
                          own.band * width <= kTrustedShare * least_weak_band_[i];
  if (axis.weak && setup_.has_noise && is_trusted && time > weak_until_[i] &&
      own.guessed_band <= kWeakReach * axis.band()) {
    request.weak = false;
    request.band = std::min(request.band, std::max(own.guessed_band, for_means * axis.band()));
  } else if (!axis.weak && static_cast<double>(axis.size()) > weak_nodes && own.falls_slowly &&
             own.tail < std::sqrt(controls.tolerance)) {
    // More modes would gain little on a faint kink, and it rings too little to need the weak norm.
    request.band = std::min(request.band, axis.band() / (1 + kTrendsAhead * trends_[i].band));
  } else if (axis.weak || (is_large && own.falls_slowly)) {
    request.weak = true;
    request.band =
        std::max(std::min(weak_band(controls.tolerance, indicators.widths[i]), axis.band()),
                 (axis.weak ? for_means : 1) * axis.band());
  }
  if (axis.closed) return request;

  const auto [below, above] = jump_room(law.box->frame, i, controls);
  const double tail = std::max(own.bulk.lo - own.held.lo, own.held.hi - own.bulk.hi);
  const bool is_excursion =
      setup_.is_diffusion() && !setup_.diffusion()->varies() && axis.size() < kLongestExcursion;
  if (!setup_.coordinates[i].extent.periodic && !axis.weak && setup_.homogeneous_axis != i &&
      !is_excursion && tail > kLongestTail * indicators.widths[i] + 2 * std::max(below, above))
    throw NeedsElements(i, "its tail is too long");
  if (setup_.problem.traits.coordinates[i].is_logarithm && own.importance > kSteepestMean)
    throw ConvergenceError(message("at t = ", time, " a mean grows too fast in a logarithm"), time);
  const double guard =
      std::max(kGuardNodes * axis.spacing(), kGuardShare * (own.held.hi - own.held.lo));
  const double ringing =
      request.weak && !axis.weak ? ringing_nodes(controls.tolerance) * kPi / request.band : 0;
  request.span = {std::min(own.held.lo - guard - ringing, own.bulk.lo - below),
                  std::max(own.held.hi + guard + ringing, own.bulk.hi + above)};
  return request;
}

Axis Regridder::next_fourier_axis(const BoxDensity& law, const BoxIndicators& indicators, Index i,
                                  double time, bool keeps, const BoxControls& controls) {
  const Axis& axis = law.box->axes[i];
  const AxisRequest now = request_for(law, indicators, i, time, controls);
  const auto ahead = [&](double windows) {
    AxisRequest request = now;
    const Trend& trend = trends_[i];
    const Interval& held = indicators.axes[i].fourier.held;
    const double reach = axis.closed ? 0 : windows * (held.hi - held.lo);
    const Interval& suspected = indicators.axes[i].fourier.suspected;
    request.span = {std::min(now.span.lo - reach * trend.outward[0], suspected.lo),
                    std::max(now.span.hi + reach * trend.outward[1], suspected.hi)};
    if (!request.weak) request.band *= 1 + windows * trend.band;
    return request;
  };
  const AxisRequest soon = ahead(1);
  AxisRequest request = ahead(kTrendsAhead);
  auto& [wait, next_wait] = waits_[i];
  const FourierIndicators& own = indicators.axes[i].fourier;
  if (keeps && time > 0 && std::max(own.roughness, own.seam_mass) > 1)
    wait = std::exchange(next_wait, std::min(2 * next_wait, kLongestWait));
  const bool waits = !keeps && wait > 0;
  if (waits) --wait;
  if (waits && !axis.weak) request.band = std::max(request.band, axis.band() / (1 + kFirstTrend));
  if (keeps || (request.weak && time < controls.initial_layer)) {
    request.span = {std::min(request.span.lo, axis.lo), std::max(request.span.hi, axis.hi)};
    request.band = std::max(request.band, axis.band());
  }
  Axis next = fourier_axis_for(*law.box, i, request, controls.tolerance);
  const bool serves =
      soon.weak == axis.weak && soon.span.lo >= axis.lo && soon.span.hi <= axis.hi &&
      (soon.band <= axis.band() * (1 + kSamePlace) || (axis.weak && next.size() <= axis.size()));
  const double share = axis.weak
                           ? next.length() / axis.length()
                           : static_cast<double>(next.size()) / static_cast<double>(axis.size());
  return serves && (waits || share > kWorthShrinking) ? axis : next;
}

Axis Regridder::next_elements(const BoxDensity& law, const AxisIndicators& indicators, Index i,
                              double time, bool keeps, const BoxControls& controls) {
  const Axis& axis = law.box->axes[i];
  const ElementIndicators& own = *indicators.elements;
  own.require_no_escape(*axis.mesh, controls.tolerance, time, settings_.horizon);
  if (setup_.is_frozen[i] && !keeps) return axis;
  double allowed = kSplitShare * kElementShare * controls.tolerance;
  if (indicators.means_error > controls.tolerance)
    allowed = std::clamp(largest(own.truncation) / 2, kMeansTightening * allowed, allowed);
  Mesh mesh = keeps ? meshers_[i].refined(*axis.mesh, own, allowed)
                    : meshers_[i].adapted(*axis.mesh, axis.to_states(law.masses.lines(i)), own,
                                          allowed, time);
  // An integrand may be singular at a wall even where the basis holds the density.
  for (const bool upper : {false, true}) {
    if (indicators.means_error <= controls.tolerance || !mesh.wall_bases[upper]) continue;
    const Index e = upper ? mesh.elements() - 1 : 0;
    if (mesh.width(e) > kNarrowestWallElement * own.weighting.finest())
      mesh.edges.insert(mesh.edges.begin() + e + 1, mesh.edges[e] + mesh.width(e) / 2);
  }
  return mesh.edges == axis.mesh->edges
             ? axis
             : Axis::of_elements(std::move(mesh), setup_.coordinates[i].extent);
}

Axis Regridder::elements_for(const BoxDensity& law, Index i, Interval cell,
                             double tolerance) const {
  const Axis& old = law.box->axes[i];
  const Matrix lines = law.masses.lines(i);
  const Index dofs = settings_.dofs;
  for (Index n = std::max(old.size() / dofs, kFewestElements);; n += 1 + n / 8) {
    // An end goes on to a wall or a break that is near, which leaves no sliver for later.
    const double near = old.length() / static_cast<double>(n);
    const Interval span{old.lo - near < cell.lo ? cell.lo : old.lo,
                        old.hi + near > cell.hi ? cell.hi : old.hi};
    std::vector<double> edges = even_edges(span.lo, span.hi, n);
    edges.back() = span.hi;
    Axis axis = Axis::of_elements({std::move(edges), dofs}, setup_.coordinates[i].extent);
    const Vector gross =
        axis.to_states(product(transfer(old, axis), lines)).cwiseAbs().rowwise().sum();
    double worst = 0;
    for (Index e = 0; e < n; ++e) worst = std::max(worst, truncation(&gross[e * dofs], dofs));
    if (worst <= kSplitShare * kElementShare * tolerance ||
        axis.size() > kMostElementNodes * old.size())
      return axis;
  }
}

bool Regridder::enforce_limit(std::vector<Axis>& axes, double tolerance) const {
  // Fewer nodes than these have no room for a law once the filter has spread it.
  const Index fewest = fourier_size(kLeastWeakNodes * ringing_nodes(tolerance));
  while (nodes_of(axes) > limit(axes)) {
    Axis& axis = *std::ranges::max_element(
        axes, {}, [](const Axis& own) { return own.is_fourier() ? own.size() : 0; });
    if (!axis.is_fourier() || axis.size() <= fewest) return false;
    Axis fewer = Axis::fourier(axis.lo, axis.hi, std::min(axis.size() - 4, weak_count(tolerance)));
    fewer.closed = axis.closed;
    fewer.weak = true;
    axis = std::move(fewer);
  }
  return true;
}

std::vector<Axis> Regridder::plan(const BoxDensity& law, const BoxIndicators& indicators,
                                  double time, bool keeps, BoxControls& controls) {
  const std::vector<Axis>& old = law.box->axes;
  std::vector<Axis> axes;
  axes.reserve(old.size());
  for (Index i = 0; i < setup_.dim(); ++i)
    axes.push_back(old[i].rule   ? old[i]
                   : old[i].mesh ? next_elements(law, indicators.axes[i], i, time, keeps, controls)
                                 : next_fourier_axis(law, indicators, i, time, keeps, controls));
  // Before a Fourier axis is cut down, the elements turn to the weak norm.
  const bool is_over = nodes_of(axes) > limit(axes);
  if (is_over && law.box->has_elements() && !std::exchange(controls.weak, true)) return old;
  if (!enforce_limit(axes, controls.tolerance)) {
    limited_ = true;
    controls.tolerance = loosened(
        controls.tolerance,
        "is too rough or too wide for the limit on unknowns, or a mean does not exist,", time);
    return old;
  }
  for (Index i = 0; i < setup_.dim(); ++i) {
    if (axes[i].weak && !old[i].weak) weak_until_[i] = 2 * time;
  }
  return axes;
}

}  // namespace mkvlevy::grid::box
