// The scales in time and in space with which a march on boxes starts. A point becomes the normal
// law that the noise soon makes of it.
#include "mkvlevy/engines/grid/box/initial_scales.hpp"

#include "mkvlevy/engines/grid/box/box_discretisation.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/stepping/constant_step.hpp"

namespace mkvlevy::grid::box {
namespace {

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

}  // namespace mkvlevy::grid::box
