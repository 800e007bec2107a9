#include "mkvlevy/engines/grid/box/regrid.hpp"

#include "mkvlevy/engines/grid/limits.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid::box {
namespace {

/// Waves reach this many nodes beyond the mass, and at least this share of its length, so that the
/// next outlook sees where it ends.
constexpr double kGuardNodes = 0.75;
constexpr double kGuardShare = 0.015;
/// A trend starts at the first and is at most the second. A box is kept if it has room for one
/// window of it, and a new one gets room for more.
constexpr double kFirstTrend = 0.03;
constexpr double kSteepestTrend = 0.15;
constexpr double kTrendsAhead = 1.5;
constexpr double kTrendMemory = 0.5;
/// Waves are laid out anew if this share of them would do.
constexpr double kWorthShrinking = 0.82;
/// Waves that fell short do not shrink for these many windows, and twice as many the next time.
constexpr int kFirstWait = 2;
constexpr int kLongestWait = 16;
/// The band grows by at most this factor at once for the sake of the model's means.
constexpr double kMeansGrowth = 1.25;
/// Hazy waves keep frequencies up to this many over the law's deviation. A point needs only the
/// next share of that, as the noise damps them too, in a box of the last number of deviations.
constexpr double kSmoothFrequency = 3;
constexpr double kPointShare = 0.55;
constexpr double kBoxDeviations = 12;
/// A haze lifts if this many times its band would resolve the law; and none falls on waves with
/// fewer than this many times its nodes, unless the limit binds.
constexpr double kHazeReach = 1.5;
/// Its spectrum can be read while the band has grown by less than the first, or where it has died
/// out by the next share of the band that it had; or once the noise has smoothed over the last
/// number of that band's radians.
constexpr double kTrustedGrowth = 1.2;
constexpr double kTrustedShare = 0.75;
constexpr double kSmoothedAway = 5;
/// A haze needs this many times its own reach, to have room for a law.
constexpr double kLeastHaze = 2.5;
/// A haze over long tails has at most this many times its usual nodes.
constexpr Index kWidestHaze = 2;
/// A law without noise only gets rougher, so its waves have this share of the limit.
constexpr double kNoiselessShare = 0.25;
/// Where no bound on the jumps is known, they get this many of their deviations.
constexpr double kJumpDeviations = 12;
/// Tails that reach this many widths, beyond any jumps, need elements.
constexpr double kLongestTail = 30;
/// The elements' tolerance falls by at most this factor for the sake of the means.
constexpr double kMeansTightening = 1e-3;

double nodes_of(const std::vector<Axis>& axes) {
  double size = 1;
  for (const Axis& axis : axes) size *= static_cast<double>(axis.size());
  return size;
}

}  // namespace

bool is_same(const Axis& a, const Axis& b) {
  if (a.mesh) return a.mesh == b.mesh;
  return a.lo == b.lo && a.hi == b.hi && a.size() == b.size() && a.hazy == b.hazy;
}

Still regridded(Still law, const std::vector<Axis>& axes) {
  // Those that shrink go first, so that no box on the way is larger than both ends.
  for (const bool grows : {false, true}) {
    for (Index i = 0; i < count(axes); ++i) {
      const Axis& own = law.box->axes[i];
      if (!is_same(own, axes[i]) && (grows || axes[i].size() < own.size()))
        law = law.with(i, axes[i]);
    }
  }
  return law;
}

Regridder::Regridder(const Model& model, const Settings& settings)
    : model_(model),
      settings_(settings),
      trends_(model.dim(), {{kFirstTrend, kFirstTrend}, kFirstTrend}),
      waits_(model.dim(), {0, kFirstWait}),
      hazy_until_(Vector::Zero(model.dim())),
      haziest_(Vector::Constant(model.dim(), kInfinity)) {
  for (Index i = 0; i < model.dim(); ++i)
    meshers_.emplace_back(model.coordinates[i], false, model.is_heavy[i],
                          kIntegralShare * settings.tolerance / settings.horizon);
}

double Regridder::limit() const {
  return settings_.room * (model_.has_noise ? 1 : kNoiselessShare) *
         most_nodes(model_.dim(), std::ranges::count(settings_.elements, true) > 0);
}

double hazy_band(double tolerance, double width) {
  return kSmoothFrequency * std::pow(fading(1, true) / tolerance, 1.0 / kHazyPower) / width;
}

Index Regridder::hazy_count(double tolerance) const {
  return wave_count(2 * haze_nodes(tolerance) +
                    kPointShare * kBoxDeviations * hazy_band(tolerance, 1) / kPi);
}

std::array<double, 2> Regridder::jump_room(const Matrix& frame, Index axis, const Course& course) {
  if (model_.shared_jumps.sources.empty()) return {};
  if (room_frame_.size() == 0 || room_frame_ != frame) {
    room_frame_ = frame;
    Law jumps = model_.shared_jumps.mapped(inverse(frame));
    for (Source& source : jumps.sources) source.weights *= course.opening;
    rooms_.resize(2, model_.dim());
    for (Index i = 0; i < model_.dim(); ++i) {
      rooms_.col(i) = reach({&jumps, 1}, Vector::Unit(model_.dim(), i), settings_.tolerance);
      if (!rooms_.col(i).allFinite() && !model_.coordinates[i].extent.periodic)
        rooms_.col(i).setConstant(kJumpDeviations * std::sqrt(spread(jumps)(i, i)));
    }
  }
  return {std::max(rooms_(0, axis), 0.0), std::max(rooms_(1, axis), 0.0)};
}

Axis Regridder::waves_for(const Box& box, Index i, Wish wish, double tolerance) const {
  const Extent& extent = model_.coordinates[i].extent;
  double length = wish.span.hi - wish.span.lo;
  const bool closes =
      extent.periodic && box.is_plain(i) && !(length < extent.period() * (1 - kSamePlace));
  if (closes) length = extent.period();
  const double least = std::min(length * wish.band / kPi, limit());
  const Index haze = hazy_count(tolerance);
  const Index n =
      wish.hazy ? std::clamp(wave_count(least), haze, kWidestHaze * haze) : wave_count(least);
  // The length and the band share what rounding up has added.
  const double slack =
      wish.hazy ? 0 : std::min(std::sqrt(static_cast<double>(n) / least) - 1, 1.0) * length / 2;
  Axis axis = closes ? Axis::of_waves(extent.lo, extent.hi, n)
                     : Axis::of_waves(wish.span.lo - slack, wish.span.hi + slack, n);
  axis.closed = closes;
  axis.hazy = wish.hazy;
  return axis;
}

void Regridder::note_trend(const Outlook& before, const Outlook& after) {
  const auto bounded = [](double change) { return std::clamp(change, 0.0, kSteepestTrend); };
  for (Index i = 0; i < model_.dim(); ++i) {
    if (after.axes[i].elements) continue;
    const WaveOutlook& old = before.axes[i].waves;
    const WaveOutlook& now = after.axes[i].waves;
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

Wish Regridder::wish_of(const Still& law, const Outlook& outlook, Index i, double time,
                        const Course& course) {
  const Axis& axis = law.box->axes[i];
  const WaveOutlook& own = outlook.axes[i].waves;
  Wish wish{own.held, own.band, axis.hazy};
  const double haze = static_cast<double>(hazy_count(course.tolerance));
  const bool is_large = static_cast<double>(axis.size()) > kHazeReach * haze;
  // The rule's error is taken to fall exponentially with the band.
  const double digits = -std::log(std::clamp(outlook.axes[i].rule_error, kTiny, 0.5));
  const double for_means =
      std::min(-std::log(course.tolerance) / digits, is_large ? 1 / kMeansGrowth : kMeansGrowth);
  wish.band = std::max(wish.band, for_means * axis.band());
  // Once a haze has taken its detail a law looks resolved, in a narrower box or without any noise.
  const double width = std::max(outlook.widths[i], course.smoothing[i]);
  haziest_[i] = axis.hazy ? std::min(haziest_[i], axis.band() * width) : kInfinity;
  const double smoothed = course.smoothing[i] * std::sqrt(time / course.opening);
  const bool is_trusted = smoothed * haziest_[i] > kSmoothedAway * width ||
                          axis.band() * width <= kTrustedGrowth * haziest_[i] ||
                          own.band * width <= kTrustedShare * haziest_[i];
  if (axis.hazy && model_.has_noise && is_trusted && time > hazy_until_[i] &&
      own.guessed_band <= kHazeReach * axis.band()) {
    wish.hazy = false;
    wish.band = std::min(wish.band, std::max(own.guessed_band, for_means * axis.band()));
  } else if (!axis.hazy && static_cast<double>(axis.size()) > haze && own.falls_slowly &&
             own.tail < std::sqrt(course.tolerance)) {
    // More waves would gain little on a faint kink, and it rings too little to need a haze.
    wish.band = std::min(wish.band, axis.band() / (1 + kTrendsAhead * trends_[i].band));
  } else if (axis.hazy || (is_large && own.falls_slowly)) {
    wish.hazy = true;
    wish.band = std::max(std::min(hazy_band(course.tolerance, outlook.widths[i]), axis.band()),
                         (axis.hazy ? for_means : 1) * axis.band());
  }
  if (axis.closed) return wish;

  const auto [below, above] = jump_room(law.box->frame, i, course);
  const double tail = std::max(own.bulk.lo - own.held.lo, own.held.hi - own.bulk.hi);
  if (!model_.coordinates[i].extent.periodic && !axis.hazy &&
      tail > kLongestTail * outlook.widths[i] + 2 * std::max(below, above))
    throw NeedsElements(i);
  const double guard =
      std::max(kGuardNodes * axis.spacing(), kGuardShare * (own.held.hi - own.held.lo));
  const double ringing =
      wish.hazy && !axis.hazy ? haze_nodes(course.tolerance) * kPi / wish.band : 0;
  wish.span = {std::min(own.held.lo - guard - ringing, own.bulk.lo - below),
               std::max(own.held.hi + guard + ringing, own.bulk.hi + above)};
  return wish;
}

Axis Regridder::next_waves(const Still& law, const Outlook& outlook, Index i, double time,
                           bool keeps, const Course& course) {
  const Axis& axis = law.box->axes[i];
  const Wish now = wish_of(law, outlook, i, time, course);
  const auto ahead = [&](double windows) {
    Wish wish = now;
    const Trend& trend = trends_[i];
    const Interval& held = outlook.axes[i].waves.held;
    const double reach = axis.closed ? 0 : windows * (held.hi - held.lo);
    const Interval& suspected = outlook.axes[i].waves.suspected;
    wish.span = {std::min(now.span.lo - reach * trend.outward[0], suspected.lo),
                 std::max(now.span.hi + reach * trend.outward[1], suspected.hi)};
    if (!wish.hazy) wish.band *= 1 + windows * trend.band;
    return wish;
  };
  const Wish soon = ahead(1);
  Wish wish = ahead(kTrendsAhead);
  auto& [wait, next_wait] = waits_[i];
  const WaveOutlook& own = outlook.axes[i].waves;
  if (keeps && time > 0 && std::max(own.roughness, own.spill) > 1)
    wait = std::exchange(next_wait, std::min(2 * next_wait, kLongestWait));
  const bool waits = !keeps && wait > 0;
  if (waits) --wait;
  if (waits && !axis.hazy) wish.band = std::max(wish.band, axis.band() / (1 + kFirstTrend));
  if (keeps || (wish.hazy && time < course.opening)) {
    wish.span = {std::min(wish.span.lo, axis.lo), std::max(wish.span.hi, axis.hi)};
    wish.band = std::max(wish.band, axis.band());
  }
  Axis next = waves_for(*law.box, i, wish, course.tolerance);
  const bool serves =
      soon.hazy == axis.hazy && soon.span.lo >= axis.lo && soon.span.hi <= axis.hi &&
      (soon.band <= axis.band() * (1 + kSamePlace) || (axis.hazy && next.size() <= axis.size()));
  const double share = axis.hazy
                           ? next.length() / axis.length()
                           : static_cast<double>(next.size()) / static_cast<double>(axis.size());
  return serves && (waits || share > kWorthShrinking) ? axis : next;
}

Axis Regridder::next_elements(const Still& law, const AxisOutlook& outlook, Index i, double time,
                              bool keeps, const Course& course) {
  const Axis& axis = law.box->axes[i];
  const grid::Outlook& own = *outlook.elements;
  own.require_no_escape(*axis.mesh, course.tolerance, time, settings_.horizon);
  if (model_.is_frozen[i] && !keeps) return axis;
  double allowed = kSplitShare * kElementShare * course.tolerance;
  if (outlook.means_error > course.tolerance)
    allowed = std::clamp(largest(own.truncation) / 2, kMeansTightening * allowed, allowed);
  Mesh mesh = keeps ? meshers_[i].refined(*axis.mesh, own, allowed)
                    : meshers_[i].adapted(*axis.mesh, axis.to_states(law.masses.lines(i)), own,
                                          allowed, time);
  return mesh.edges == axis.mesh->edges
             ? axis
             : Axis::of_elements(std::move(mesh), model_.coordinates[i].extent);
}

bool Regridder::ration(std::vector<Axis>& axes, double tolerance) const {
  // Fewer than these have no room for a law within its haze.
  const Index fewest = wave_count(kLeastHaze * haze_nodes(tolerance));
  while (nodes_of(axes) > limit()) {
    Axis& axis = *std::ranges::max_element(
        axes, {}, [](const Axis& own) { return own.mesh ? 0 : own.size(); });
    if (axis.mesh || axis.size() <= fewest) return false;
    Axis fewer = Axis::of_waves(axis.lo, axis.hi, std::min(axis.size() - 4, hazy_count(tolerance)));
    fewer.closed = axis.closed;
    fewer.hazy = true;
    axis = std::move(fewer);
  }
  return true;
}

std::vector<Axis> Regridder::plan(const Still& law, const Outlook& outlook, double time, bool keeps,
                                  Course& course) {
  const std::vector<Axis>& old = law.box->axes;
  std::vector<Axis> axes;
  axes.reserve(old.size());
  for (Index i = 0; i < model_.dim(); ++i)
    axes.push_back(old[i].mesh ? next_elements(law, outlook.axes[i], i, time, keeps, course)
                               : next_waves(law, outlook, i, time, keeps, course));
  // Before waves give way to elements, those give up on detail that no smooth mean sees.
  const bool is_over = nodes_of(axes) > limit();
  if (is_over && law.box->has_elements() && !std::exchange(course.hazy, true)) return old;
  if (!ration(axes, course.tolerance)) {
    limited_ = true;
    course.tolerance = loosened(
        course.tolerance,
        "is too rough or too wide for the limit on unknowns, or a mean does not exist,", time);
    return old;
  }
  for (Index i = 0; i < model_.dim(); ++i) {
    if (axes[i].hazy && !old[i].hazy) hazy_until_[i] = 2 * time;
  }
  return axes;
}

}  // namespace mkvlevy::grid::box
