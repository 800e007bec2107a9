// The start of a march on boxes. A point becomes the normal law that the noise soon makes of it.
// Any other rough start goes on a box that is fit for the end of the initial layer. Galerkin's
// method on elements, and the weak norm on Fourier axes, keep its smooth means right until the
// noise has smoothed it.
#include "mkvlevy/engines/grid/box/box_discretisation.hpp"
#include "mkvlevy/engines/grid/box/box_dynkin.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/numeric/panels.hpp"
#include "mkvlevy/stepping/constant_step.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The initial layer takes this share of the horizon, or of the drift's time scale.
constexpr double kLayerPart = 1.0 / 16;
/// If the model reads a flux it takes this share, so that the ripples of a rough start die out
/// before they reach the wall.
constexpr double kLayerPartWithFlux = kLayerPart / 32;
/// A coefficient that changes fast shortens it, down to this share of the horizon.
constexpr double kShortestLayer = 1e-12;
/// A probe is a small normal law at the start, which shows the coefficients there. It has this many
/// nodes on each side.
constexpr Index kProbeNodes = 4;
/// It reaches this many deviations.
constexpr double kProbeReach = 4;
constexpr Index kProbeDofs = 8;
/// The first probe has this share of the start's size as its width.
constexpr double kFirstProbe = 1e-7;
/// An axis is thin if nothing spreads it to this many times the width of the first probe.
constexpr double kThinProbes = 10;
/// The scale of a thin Fourier axis is this share of how far the law travels along it.
constexpr double kThinFourierAxis = 0.03;
/// For an axis with elements it is this share.
constexpr double kThinElements = 0.1;
/// A point is taken as a normal law for this many initial layers, times a power of the tolerance.
constexpr double kNormalReach = 3;
/// After that the tolerance is looser, by this share of the initial layer over the time.
constexpr double kEarlySlack = 0.3;
/// It is looser by at most this factor.
constexpr double kMostEarlySlack = 100;
/// It is never loosened beyond this.
constexpr double kLoosestEarly = 1e-4;
/// A normal law has a density if each coordinate has this share of its variance as its own.
constexpr double kOwnVariance = 1e-13;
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

BoxDiscretisation::Probe BoxDiscretisation::probe(const BoxProjection& start, const Vector& center,
                                                  const Vector& widths, double time,
                                                  const std::optional<Matrix>& given_shears) {
  const Index d = setup_.dim();
  const Matrix shears = given_shears.value_or(Matrix::Identity(d, d));
  Box box{{}, product(setup_.frame, shears), setup_.problem.domain};
  Vector offset = center;
  std::vector<Vector> factors;
  for (Index i = 0; i < d; ++i) {
    if (setup_.frozen_laws[i]) {
      // One node is enough, and more would look like a spread that smooths the start.
      const FrozenRule& rule = *first_rule(i).rule;
      Index node = rule.nodes.size() / 2;
      if (rule.is_exact()) rule.masses.maxCoeff(&node);
      const Vector one = Vector::Ones(1);
      box.axes.push_back(Axis::of_rule(std::make_shared<const FrozenRule>(
          FrozenRule{FrozenRule::Family::atoms, rule.nodes.segment(node, 1), one})));
      offset[i] = 0;
      factors.push_back(one);
      continue;
    }
    if (!given_shears && (settings_.elements[i] || setup_.has_elements[i])) {
      Mesh mesh = regridder_.mesher(i).first(kProbeDofs, 1, start.marginal(i), 0, widths[i]);
      box.axes.push_back(Axis::of_elements(std::move(mesh), box.domain[i]));
      offset[i] = 0;
    } else {
      box.axes.push_back(
          Axis::fourier(-kProbeReach * widths[i], kProbeReach * widths[i], 2 * kProbeNodes));
    }
    const Axis& axis = box.axes[i];
    const Eigen::ArrayXd z =
        (axis.nodes.array() - (axis.mesh ? start.marginal(i).center : 0)) / widths[i];
    const Vector masses = axis.weights.array() * ((z.square().minCoeff() - z.square()) / 2).exp();
    factors.emplace_back(masses / masses.sum());
  }
  const Shape shape = box.shape();
  const BoxDensity law{std::make_shared<const Box>(std::move(box)),
                       {shape, outer_product(factors)},
                       product(setup_.frame, offset)};
  require_clearance(law);
  at_time(0, [&] { equation_.evaluate(time, law, true); });
  const Vector& masses = law.masses.values;
  const Matrix drift = equation_.drift().rowwise() - equation_.mean_drift().transpose();
  Matrix places = product(law.box->places(), inverse(law.box->frame).transpose());
  places.rowwise() -= (masses.transpose() * places).eval();
  Probe found{equation_.mean_drift(), (drift.cwiseAbs2().transpose() * masses).cwiseSqrt(),
              product(drift.transpose(), masses.asDiagonal() * places), equation_.mean_diffusion()};
  found.slopes.array().rowwise() /= (masses.transpose() * places.cwiseAbs2()).array() + kTiny;
  found.drift = product(shears, found.drift);
  found.slopes = product(shears, product(found.slopes, inverse(shears)));
  found.diffusion = congruence(shears, found.diffusion);
  return found;
}

BoxDiscretisation::Probe BoxDiscretisation::find_scales(const BoxProjection& start,
                                                        double longest_layer) {
  const Index d = setup_.dim();
  const Vector& center = start.center();
  const double size = std::max(largest(center), largest(start.scales()));
  const Vector least = kFirstProbe * center.cwiseAbs().unaryExpr([&](double own) {
    return own > 0 ? own : size > 0 ? size : 1;
  });
  const double part =
      setup_.problem.functionals.find<Flux>() != nullptr ? kLayerPartWithFlux : kLayerPart;
  const double longest = std::min({longest_layer, part * settings_.horizon, settings_.max_step,
                                   setup_.problem.traits.first_break_time()});
  controls_.initial_layer = longest;
  controls_.smoothing.setZero(d);
  Probe found;
  // In each round the noise reaches one more coordinate.
  for (Index round = 0; round <= d; ++round) {
    const Vector widths =
        (start.scales().cwiseAbs2() + controls_.smoothing.cwiseAbs2()).cwiseSqrt();
    found = probe(start, center,
                  (widths.array() > 0).select(widths, least).cwiseMax(kFirstProbe * least),
                  controls_.initial_layer / 2);
    controls_.rate = flow_rate(found.slopes);
    controls_.initial_layer = std::min(longest, kLayerPart / (controls_.rate + kTiny));
    const Vector by_jumps = spread(setup_.spectral_jumps.mapped(inverse(setup_.frame))).diagonal();
    for (Index i = 0; i < d; ++i) {
      const double time = controls_.initial_layer;
      const double by_noise =
          setup_.coordinates[i].jumps.smoothing(time, std::max(found.diffusion(i, i), 0.0));
      controls_.smoothing[i] = std::hypot(by_noise > 0 ? by_noise : std::sqrt(by_jumps[i] * time),
                                          found.spreads[i] * time);
    }
  }
  controls_.least_widths.setZero(d);
  controls_.is_point = start.law().is_point() && !setup_.has_noise;
  for (Index i = 0; i < d; ++i) {
    const bool has_noise = found.diffusion(i, i) > 0 && setup_.has_noise;
    const double by_probes =
        (found.slopes.row(i).cwiseAbs().dot(least) + kSamePlace * std::abs(found.drift[i])) *
        controls_.initial_layer;
    if (start.scales()[i] > 0 || setup_.frozen_laws[i] || has_noise ||
        controls_.smoothing[i] > kThinProbes * by_probes)
      continue;
    const double scale =
        std::max({least[i] / kFirstProbe, std::abs(found.drift[i]) * controls_.initial_layer,
                  setup_.coordinates[i].jumps.scale});
    controls_.least_widths[i] = (settings_.elements[i] ? kThinElements : kThinFourierAxis) * scale;
    controls_.smoothing[i] = 0;
  }
  return found;
}

double BoxDiscretisation::normal_time() const {
  // The third cumulant is left out. It grows as the time's cube, or as its square if the noise
  // varies.
  const double order = setup_.diffusion()->varies() ? 2 : 3;
  return controls_.initial_layer *
         std::min(kNormalReach * std::pow(settings_.tolerance, 1 / order), 0.5);
}

bool BoxDiscretisation::changes_too_soon(const BoxProjection& start) {
  if (!setup_.problem.traits.reads_time || !start.law().is_point() ||
      controls_.initial_layer < kShortestLayer * settings_.horizon)
    return false;
  const double time = normal_time();
  const Vector widths = controls_.smoothing.cwiseMax(controls_.least_widths);
  const auto at = [&](double share) { return probe(start, start.center(), widths, share * time); };
  const Probe first = at(kTimeResolution), middle = at(0.5), last = at(1);
  // Simpson's rule shows the error of the midpoint rule.
  const double drift = largest(first.drift - 2 * middle.drift + last.drift);
  const double diffusion = largest(first.diffusion - 2 * middle.diffusion + last.diffusion);
  return (drift + diffusion) * time / 6 > settings_.tolerance * std::max(largest(widths), 1.0);
}

std::optional<Law> BoxDiscretisation::spread_point(const BoxProjection& start, const Probe& first) {
  const Index d = setup_.dim();
  if (!start.law().is_point() || !setup_.is_diffusion() || recorded_ != nullptr ||
      std::ranges::count(settings_.elements, true) > 0 || d > kMostMovingAxes ||
      !setup_.problem.functionals.densities().empty())
    return {};
  const double time = normal_time();
  // A coordinate that the others decide, as under a conservation law, is thin along its sheared
  // axis.
  const Matrix later =
      ConstantStep(first.slopes, 2 * first.diffusion, controls_.initial_layer).diffusion;
  const Vector own_widths = cholesky(later, kOwnVariance).diagonal();
  Vector least_widths = controls_.least_widths;
  for (Index i = 1; i < d; ++i) {
    if (later(i, i) > 0 && own_widths[i] * own_widths[i] < 2 * kOwnVariance * later(i, i))
      least_widths[i] = std::max(least_widths[i], controls_.smoothing[i]);
  }
  const Vector floors =
      2 * BoxControls{.tolerance = controls_.tolerance, .least_widths = least_widths}.floors(
              {{}, {}, start.center()});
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
    Matrix shears = root * widths.cwiseInverse().asDiagonal();
    for (Index i = 0; i < d; ++i) {
      if (setup_.is_aligned[i]) shears.row(i).head(i).setZero();
    }
    middle = probe(start, start.center() + length * middle.drift, widths, length, shears);
  }
  const Matrix c = covariance(middle, time);
  const Matrix root = cholesky(c);
  const Vector late = ConstantStep(middle.slopes, 2 * middle.diffusion, controls_.initial_layer)
                          .diffusion.diagonal();
  for (Index i = 0; i < d; ++i) {
    // What the linear equation does not spread, but the true one does, is no normal law.
    const bool is_thin = controls_.least_widths[i] > 0;
    if (!(root(i, i) * root(i, i) > kOwnVariance * c(i, i)) ||
        (!is_thin && late[i] < kCollapse * controls_.smoothing[i] * controls_.smoothing[i]))
      return {};
  }
  time_ = time;
  controls_.least_widths = least_widths;
  controls_.smoothing.setZero();
  is_early_ = controls_.least_widths.isZero(0);
  if (is_early_) relax_early();
  return Law::normal(start.center() + time * middle.drift, c);
}

// An error on the scale of the law shrinks with its variance, beside the variance to come.
void BoxDiscretisation::relax_early() {
  const double slack =
      std::clamp(kEarlySlack * controls_.initial_layer / time_, 1.0, kMostEarlySlack);
  controls_.tolerance =
      std::max(settings_.tolerance, std::min(slack * settings_.tolerance, kLoosestEarly));
  is_early_ = time_ < controls_.initial_layer && !regridder_.limited();
}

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
