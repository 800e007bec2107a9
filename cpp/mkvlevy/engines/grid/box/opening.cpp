// The start of a march on boxes. A point becomes the normal law that the noise soon makes of it.
// Any other rough start goes on a box that is fit for the end of the opening: Galerkin's method on
// elements, and a haze on waves, keep its smooth means until the noise has done its work.
#include "mkvlevy/engines/grid/box/march.hpp"
#include "mkvlevy/engines/grid/limits.hpp"
#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/model/constant_step.hpp"
#include "mkvlevy/numeric/panels.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The opening takes this share of the horizon, or of the drift's own time.
constexpr double kOpeningPart = 1.0 / 16;
/// A probe has this many nodes on each side, out to the next number of deviations. The first has
/// this share of the start's size as its width.
constexpr Index kProbeNodes = 4;
constexpr double kProbeReach = 4;
constexpr Index kProbeTerms = 8;
constexpr double kFirstProbe = 1e-7;
/// An axis is thin if nothing spreads it this many times more than the first probe does. Its scale
/// is then this share of how far it goes, for waves, and the next for elements.
constexpr double kThinProbes = 10;
constexpr double kThinWaves = 0.03;
constexpr double kThinElements = 0.1;
/// A point is a normal law for this many openings, times a power of the tolerance. After that its
/// tolerance is looser by a share of the opening over the time; by at most the next factor; and up
/// to the last number.
constexpr double kNormalReach = 3;
constexpr double kEarlySlack = 0.3;
constexpr double kMostEarlySlack = 100;
constexpr double kLoosestEarly = 1e-4;
/// A normal law has a density if each coordinate has this share of its variance as its own.
constexpr double kOwnVariance = 1e-8;
/// The first box is sheared where it has less than this share.
constexpr double kShearedVariance = 0.75;
/// Where no bound on the start is known, it gets this many of its deviations; and what smooths it
/// gets the next number.
constexpr double kStartDeviations = 10;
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
Matrix shears_of(Matrix covariance, const std::vector<bool>& is_free) {
  const Index d = covariance.rows();
  Matrix frame = Matrix::Identity(d, d);
  for (Index target = 1; target < d; ++target) {
    for (Index source = 0; source < target; ++source) {
      const double slope = covariance(source, target) / covariance(source, source);
      const double own = 1 - slope * covariance(source, target) / covariance(target, target);
      if (!is_free[source] || !is_free[target] || !(own < kShearedVariance && own > kOwnVariance))
        continue;
      frame.col(source) += slope * frame.col(target);
      covariance.row(target) -= slope * covariance.row(source);
      covariance.col(target) -= slope * covariance.col(source);
    }
  }
  return frame;
}

}  // namespace

March::Probe March::probe(const Start& start, const Vector& center, const Vector& widths,
                          const Matrix& shears, double time) {
  const Index d = model_.dim();
  Box box{{}, product(model_.frame, shears), model_.domain()};
  Vector offset = center;
  std::vector<Vector> factors;
  for (Index i = 0; i < d; ++i) {
    if (settings_.elements[i]) {
      Mesh mesh = regridder_.mesher(i).first(kProbeTerms, 1, start.marginal(i), 0, widths[i]);
      box.axes.push_back(Axis::of_elements(std::move(mesh), box.domain[i]));
      offset[i] = 0;
    } else {
      box.axes.push_back(
          Axis::of_waves(-kProbeReach * widths[i], kProbeReach * widths[i], 2 * kProbeNodes));
    }
    const Axis& axis = box.axes[i];
    const Eigen::ArrayXd z =
        (axis.nodes.array() - (axis.mesh ? start.marginal(i).center : 0)) / widths[i];
    const Vector masses = axis.weights.array() * ((z.square().minCoeff() - z.square()) / 2).exp();
    factors.emplace_back(masses / masses.sum());
  }
  const Shape shape = box.shape();
  const Still law{std::make_shared<const Box>(std::move(box)),
                  {shape, outer_product(factors)},
                  product(model_.frame, offset)};
  at_time(0, [&] { forward_.evaluate(time, law, true); });
  const Vector& masses = law.masses.values;
  const Matrix drift = forward_.drift().rowwise() - forward_.mean_drift().transpose();
  Matrix places = product(law.box->places(), inverse(law.box->frame).transpose());
  places.rowwise() -= (masses.transpose() * places).eval();
  Probe found{forward_.mean_drift(), (drift.cwiseAbs2().transpose() * masses).cwiseSqrt(),
              product(drift.transpose(), masses.asDiagonal() * places), forward_.mean_diffusion()};
  found.slopes.array().rowwise() /= (masses.transpose() * places.cwiseAbs2()).array() + kTiny;
  found.drift = product(shears, found.drift);
  found.slopes = product(shears, product(found.slopes, inverse(shears)));
  found.diffusion = congruence(shears, found.diffusion);
  return found;
}

March::Probe March::chart(const Start& start) {
  const Index d = model_.dim();
  const Vector& center = start.center();
  const double size = std::max(largest(center), largest(start.scales()));
  const Vector least = kFirstProbe * center.cwiseAbs().unaryExpr([&](double own) {
    return own > 0 ? own : size > 0 ? size : 1;
  });
  const auto first_break = std::ranges::upper_bound(model_.break_times, 0.0);
  const double longest =
      std::min({kOpeningPart * settings_.horizon, settings_.max_step,
                first_break == model_.break_times.end() ? kInfinity : *first_break});
  course_.opening = longest;
  course_.smoothing.setZero(d);
  Probe found;
  // In each round the noise reaches one more coordinate.
  for (Index round = 0; round <= d; ++round) {
    const Vector widths = (start.scales().cwiseAbs2() + course_.smoothing.cwiseAbs2()).cwiseSqrt();
    found = probe(start, center,
                  (widths.array() > 0).select(widths, least).cwiseMax(kFirstProbe * least),
                  Matrix::Identity(d, d), course_.opening / 2);
    course_.rate = flow_rate(found.slopes);
    course_.opening = std::min(longest, kOpeningPart / (course_.rate + kTiny));
    const Vector by_jumps = spread(model_.shared_jumps.mapped(inverse(model_.frame))).diagonal();
    for (Index i = 0; i < d; ++i) {
      const double time = course_.opening;
      const double by_noise =
          model_.coordinates[i].jumps.smoothing(time, std::max(found.diffusion(i, i), 0.0));
      course_.smoothing[i] = std::hypot(by_noise > 0 ? by_noise : std::sqrt(by_jumps[i] * time),
                                        found.spreads[i] * time);
    }
  }
  course_.least_widths.setZero(d);
  course_.is_point = start.law().is_point() && !model_.has_noise;
  for (Index i = 0; i < d; ++i) {
    const bool has_noise = found.diffusion(i, i) > 0 && model_.has_noise;
    const double by_probes = found.slopes.row(i).cwiseAbs().dot(least) * course_.opening;
    if (start.scales()[i] > 0 || has_noise || course_.smoothing[i] > kThinProbes * by_probes)
      continue;
    const double scale =
        std::max({least[i] / kFirstProbe, std::abs(found.drift[i]) * course_.opening,
                  model_.coordinates[i].jumps.scale});
    course_.least_widths[i] = (settings_.elements[i] ? kThinElements : kThinWaves) * scale;
    course_.smoothing[i] = 0;
  }
  return found;
}

std::optional<Law> March::spread_point(const Start& start, const Probe& first) {
  const Index d = model_.dim();
  if (!start.law().is_point() || !model_.jumps.sources.empty() ||
      std::ranges::count(settings_.elements, true) > 0)
    return {};
  // The third cumulant is left out. It grows as the time's cube, or as its square if the noise
  // varies.
  const double order = model_.diffusion->varies() ? 2 : 3;
  const double time =
      course_.opening * std::min(kNormalReach * std::pow(settings_.tolerance, 1 / order), 0.5);
  const Vector floors = 2 * course_.floors({{}, {}, start.center()});
  const auto covariance = [&](const Probe& own, double length) {
    Matrix c = ConstantStep(own.slopes, 2 * own.diffusion, length).diffusion;
    c.diagonal() += floors.cwiseAbs2();
    return c;
  };
  Probe middle = first;
  for (const double length : {time / 8, time / 4, time / 2}) {
    const Matrix root = cholesky(covariance(middle, length), kOwnVariance);
    const Vector widths = root.diagonal();
    if (!(widths.minCoeff() > 0)) return {};
    middle = probe(start, start.center() + length * middle.drift, widths,
                   root * widths.cwiseInverse().asDiagonal(), length);
  }
  const Matrix c = covariance(middle, time);
  const Matrix root = cholesky(c);
  const Vector late =
      ConstantStep(middle.slopes, 2 * middle.diffusion, course_.opening).diffusion.diagonal();
  for (Index i = 0; i < d; ++i) {
    // What the linear equation does not spread, but the true one does, is no normal law.
    const bool is_thin = course_.least_widths[i] > 0;
    if (!(root(i, i) * root(i, i) > kOwnVariance * c(i, i)) ||
        (!is_thin && late[i] < kCollapse * course_.smoothing[i] * course_.smoothing[i]))
      return {};
  }
  time_ = time;
  course_.smoothing.setZero();
  is_early_ = course_.least_widths.isZero(0);
  if (is_early_) relax_early();
  return Law::normal(start.center() + time * middle.drift, c);
}

// An error on the scale of the law shrinks with its variance, beside the variance to come.
void March::relax_early() {
  const double slack = std::clamp(kEarlySlack * course_.opening / time_, 1.0, kMostEarlySlack);
  course_.tolerance =
      std::max(settings_.tolerance, std::min(slack * settings_.tolerance, kLoosestEarly));
  is_early_ = time_ < course_.opening && !regridder_.limited();
}

Axis March::first_elements(const Start& start, Index i, double width) {
  const grid::Start& marginal = start.marginal(i);
  Mesher& mesher = regridder_.mesher(i);
  Mesh mesh = mesher.first(settings_.terms, settings_.tolerance, marginal, 0, width);
  if (start.origin() && start.origin()->box->axes[i].mesh) {
    const Extent& extent = model_.coordinates[i].extent;
    const Axis& old = start.origin()->box->axes[i];
    std::vector<double> edges = old.mesh->edges;
    const std::vector<double>& breaks = model_.coordinates[i].breaks;
    edges.insert(edges.end(), breaks.begin(), breaks.end());
    if (!extent.periodic || (old.lo == extent.lo && old.hi == extent.hi))
      mesh.edges = edges_within(extent.periodic ? old.lo : extent.confined(old.lo),
                                extent.periodic ? old.hi : extent.confined(old.hi), edges);
  }
  for (const double place : marginal.landmarks) {
    if (!model_.is_frozen[i] || count(marginal.landmarks) > kMostIsolated) break;
    mesher.cover(mesh, place);
    Mesher::isolate(mesh, place, std::abs(place) + width);
  }
  return Axis::of_elements(std::move(mesh), model_.coordinates[i].extent);
}

Still March::first_box(const Start& start, const Probe& found) {
  const Index d = model_.dim();
  const double tolerance = course_.tolerance;
  Box box{{}, model_.frame, model_.domain()};
  Vector offset = start.center();
  std::vector<bool> is_free;
  for (Index i = 0; i < d; ++i) {
    if (settings_.elements[i]) offset[i] = 0;
    const bool is_narrow = !box.domain[i].periodic ||
                           (model_.jumps.sources.empty() &&
                            4 * kStartDeviations * start.scales()[i] < box.domain[i].period());
    is_free.push_back(!settings_.elements[i] && !model_.is_frozen[i] && is_narrow);
  }
  offset = product(model_.frame, offset);
  if (start.law().sources.empty())
    box.frame = product(box.frame, shears_of(start.law().gauss, is_free));
  if (start.origin() && !start.origin()->box->has_elements() &&
      std::ranges::count(is_free, false) == 0)
    box.frame = start.origin()->box->frame;
  Law along = start.law();
  along.center -= offset;
  along = along.mapped(inverse(box.frame));
  const Vector floors = 2 * course_.floors({{}, {}, offset});
  for (Index i = 0; i < d; ++i) {
    const double smoothing = course_.smoothing[i];
    if (settings_.elements[i]) {
      const grid::Start& marginal = start.marginal(i);
      course_.hazy = course_.hazy ||
                     (!marginal.landmarks.empty() && !model_.is_frozen[i] &&
                      found.diffusion(i, i) == 0 && model_.coordinates[i].jumps.activity_index < 1);
      box.axes.push_back(
          first_elements(start, i, std::max({marginal.scale, smoothing, course_.least_widths[i]})));
      continue;
    }
    if (start.origin() && start.origin()->box->frame == box.frame &&
        !start.origin()->box->axes[i].mesh) {
      const double shift = inverse(box.frame).row(i).dot(start.origin()->offset - offset);
      const Axis old = start.origin()->box->axes[i].moved(shift);
      box.axes.push_back(
          regridder_.waves_for(box, i, {{old.lo, old.hi}, old.band(), old.hazy}, tolerance));
      continue;
    }
    Vector ends =
        reach({&along, 1}, Vector::Unit(d, i), kIntegralShare * kIntegralShare * tolerance);
    if (!ends.allFinite())
      ends.setConstant(box.domain[i].periodic ? kInfinity
                                              : kStartDeviations * std::sqrt(spread(along)(i, i)));
    const auto [below, above] = regridder_.jump_room(box.frame, i, course_);
    Wish wish{{-ends[0] - below, ends[1] + above}, kInfinity, false};
    const double length =
        std::min(ends.sum(), box.domain[i].periodic ? box.domain[i].period() : kInfinity);
    if (length > 0) wish.band = band_of(along, Vector::Unit(d, i), length, tolerance);
    if (wish.band == kInfinity) {
      const double more = kSmoothingDeviations * std::max(smoothing, kThinProbes * floors[i]);
      const double band =
          hazy_band(tolerance, std::hypot(start.scales()[i], 2 * more / kSmoothingDeviations));
      const double ringing = haze_nodes(tolerance) * kPi / band;
      wish.span = {std::min(wish.span.lo - more, -ends[0] - ringing),
                   std::max(wish.span.hi + more, ends[1] + ringing)};
      wish = {wish.span, band, true};
    }
    box.axes.push_back(regridder_.waves_for(box, i, wish, tolerance));
  }
  for (Index i = 0; i < d; ++i)
    course_.is_rough =
        course_.is_rough || box.axes[i].hazy || (box.axes[i].mesh && !model_.is_frozen[i]);
  if (!regridder_.ration(box.axes, tolerance) && box.has_elements())
    throw ConvergenceError(
        "at t = 0 the law needs more than the limit on unknowns; loosen tol, or use simulate", 0);
  return {std::make_shared<const Box>(std::move(box)), {}, offset};
}

void March::open(const Start& given) {
  const Probe found = chart(given);
  const std::optional<Law> normal = spread_point(given, found);
  const std::optional<Start> spread =
      normal ? std::optional<Start>(std::in_place, model_, *normal) : std::nullopt;
  const Start& start = spread ? *spread : given;
  law_ = first_box(start, found);
  for (int round = 0;; ++round) {
    std::tie(law_.masses, work_.shared_error) = start.on(*law_.box, law_.offset);
    if (work_.shared_error > kWorstStart)
      throw std::invalid_argument(
          "initial ties its coordinates together and has edges or heavy tails, which the grid "
          "cannot take beside walls, breaks or such tails; give independent coordinates or "
          "samples, or use simulate");
    // No box does better than the masses that it is given.
    course_.tolerance = std::max(course_.tolerance, work_.shared_error);
    outlook_ = inspect(time_, law_);
    const bool means_stand = std::ranges::all_of(outlook_->axes, [&](const AxisOutlook& own) {
      return own.rule_error <= course_.tolerance;
    });
    if ((outlook_->worst <= 1 && means_stand) || round == kMostFirstBoxes) break;
    const Course before = course_;
    Box box = *law_.box;
    box.axes = regridder_.plan(law_, *outlook_, time_, true, course_);
    if (std::ranges::equal(box.axes, law_.box->axes, is_same) &&
        before.tolerance == course_.tolerance && before.hazy == course_.hazy)
      break;
    law_.box = std::make_shared<const Box>(std::move(box));
  }
  known_ = forward_.coupling().known();
  course_.step = (time_ > 0 ? time_ : course_.opening) * kOpeningPart;
}

}  // namespace mkvlevy::grid::box
