#include "mkvlevy/base/polynomial.hpp"
#include "mkvlevy/inversion/line.hpp"
#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/law/transform.hpp"
#include "mkvlevy/terms/sampled.hpp"

namespace mkvlevy {
namespace {

/// Up to this many modes need no taper; past the second number a box is no use.
constexpr Index kPlainModes = 128;
constexpr Index kMostModes = 4096;
/// The absolute error of a distribution function far out in a tail.
constexpr double kTailNoise = 5e-16;

Vector midpoints(Index first, Index n, double spacing) {
  return spacing * (Vector::LinSpaced(n, 0, static_cast<double>(n - 1)).array() +
                    static_cast<double>(first) + 0.5);
}

Vector envelope_of(Laws laws, const Vector& u) {
  return log_envelope(laws, u).rowwise().maxCoeff().array().min(0.0).exp();
}

/// The frequency past which the laws' transforms are below the tolerance, if it is below `most`.
double damped_range(Laws laws, double tolerance, double most) {
  const double normal =
      std::sqrt(-2 * tuning::kRuleMargin * std::log(tolerance) / least_normal_variance(laws));
  if (normal < most * kPlainModes / kMostModes) return normal;
  Vector u(16);
  for (Index j = 0; j < u.size(); ++j) u[j] = most * std::exp2(-0.5 * static_cast<double>(j));
  const Vector envelope = envelope_of(laws, u);
  double range = normal;
  for (Index j = 0; j < u.size() && envelope[j] < 0.1 * tolerance; ++j)
    range = std::min(range, u[j]);
  return range;
}

/// Offsets from the centre that double, then quadruple, out to where the tail no longer counts.
struct Shells {
  std::vector<double> edges;
  /// For each output, the size of f times the mass beyond, at its largest and at the last edge.
  Vector bulk, beyond;
};

Shells shells(const Sampler& f, const Law& law, const LineDistribution& distribution, double sign,
              double tolerance) {
  constexpr Index kBatch = 8;
  const double width = widest_scale({&law, 1});
  Shells result;
  for (Index first = 0; first < 25 * kBatch; first += kBatch) {
    Vector y(kBatch);
    for (Index j = 0; j < kBatch; ++j) {
      y[j] = sign *
             std::ldexp(width, static_cast<int>(first + j + std::max<Index>(first + j - 8, 0)) - 2);
    }
    const Vector above = distribution.survival(y);
    const Vector mass = sign > 0 ? above : Vector(1 - above.array());
    Index n = 1;
    while (n < kBatch && mass[n - 1] > 4 * kTailNoise) ++n;
    const Matrix sizes = f(y.head(n).array() + law.center[0]).cwiseAbs();
    if (first == 0) result.bulk = sizes.row(0);
    for (Index j = 0; j < n; ++j) {
      result.edges.push_back(y[j]);
      result.beyond = 2 * std::max(mass[j], kTailNoise) * sizes.row(j);
      result.bulk = result.bulk.cwiseMax(result.beyond);
      const bool negligible =
          mass[j] < 0.02 * tolerance &&
          (result.beyond.array() <= 0.1 * tolerance * result.bulk.array()).all();
      if (negligible || mass[j] <= 4 * kTailNoise) return result;
    }
  }
  return result;
}

/// Adds the ends of the tiny panels at which bisection stopped, away from the law's own centre.
void add_breaks(const std::vector<Panel>& panels, double center, std::vector<double>& breaks) {
  for (Index i = 1; i + 1 < count(panels) && breaks.size() < 64; ++i) {
    const Panel& panel = panels[i];
    const bool tiny = panel.width() < 1e-3 * std::min(std::abs(panel.lo), std::abs(panel.hi));
    if (tiny && panel.width() < 1.5 * std::min(panels[i - 1].width(), panels[i + 1].width())) {
      for (const double end : {center + panel.lo, center + panel.hi}) {
        if (std::ranges::find(breaks, end) == breaks.end()) breaks.push_back(end);
      }
    }
  }
}

/// How much the mean of f, given on panels about the centre, moves when the centre is rounded.
Vector rounding_effect(const std::vector<Panel>& panels, const LineDistribution& distribution,
                       double center) {
  const Index outputs = panels.front().edges.cols() - 1;
  Matrix changes(outputs, count(panels));
  Vector places(count(panels));
  for (Index i = 0; i < count(panels); ++i) {
    const Matrix& before = panels[std::max<Index>(i - 1, 0)].edges;
    changes.col(i) = (panels[i].edges.row(1) - before.row(1)).head(outputs).cwiseAbs();
    places[i] = panels[i].lo;
  }
  const double ulp = kEpsilon * std::abs(center);
  return product(changes, (distribution.survival(places.array() - ulp) -
                           distribution.survival(places.array() + ulp))
                              .cwiseAbs());
}

}  // namespace

std::optional<Rule> sampled_line_rule(const Sampler& f, const std::vector<double>& breaks,
                                      Laws laws, double tolerance) {
  const Matrix frame = sampling_frame(laws);
  const std::optional<Box> box = Box::around(laws, frame, tolerance);
  if (!box) return std::nullopt;
  const double radius = box->lengths()[0] / (2 * frame(0));
  // On a binary grid, neighbouring panels have exactly equal widths and share their waves.
  const double grain = std::ldexp(1, std::ilogb(radius) - 6);
  const double origin = grain * std::round(box->middle()[0] / frame(0) / grain);
  const double half = grain * std::ceil(radius / grain + 0.5);
  const double range = damped_range(laws, tolerance, kMostModes * kPi / half);
  const double ramp = range * half / kPi > kPlainModes ? half / 2 : 0;
  const double spacing = kPi / (half + ramp);

  Vector scale;
  const auto sample = [&](const Vector& y) {
    const Matrix values =
        taper(y, -half, half, ramp, tolerance).asDiagonal() * f(y.array() + origin);
    const Vector sizes = values.cwiseAbs().colwise().maxCoeff().cwiseMax(1e-300);
    scale = scale.size() == 0 ? sizes : scale.cwiseMax(sizes);
    return values;
  };
  const double peak_density = std::min(range, kMostModes * spacing) / kPi;
  const auto judge = [&](const Panel& panel, const Vector& misfit) {
    return 0.25 * misfit.cwiseQuotient(scale).maxCoeff() *
           std::min(1.0, peak_density * panel.width());
  };
  const double piece = (ramp > 0 ? 16 : 32) * grain;
  std::vector<double> candidates;
  for (int k = -17; k <= 17; ++k)
    candidates.push_back(piece * (std::round(origin / piece) + k) - origin);
  for (const double place : landmarks(breaks)) candidates.push_back(place - origin);
  const std::vector<Panel> panels =
      adapt({sample, judge}, edges_within(-half - ramp, half + ramp, candidates), tolerance);

  const Index outputs = scale.size();
  std::vector<std::vector<simd::FilonPanel>> tables(outputs);
  Matrix parts = Matrix::Zero(2, kPanelTerms);
  for (const Panel& panel : panels) {
    for (Index k = 0; k < outputs; ++k) {
      parts.row(0) = spacing / kPi * panel.coefficients.col(k).transpose();
      tables[k].push_back(filon_panel(panel.lo, panel.hi, parts));
    }
  }
  Rule rule{{},
            Vector::Constant(1, origin),
            Matrix(outputs, 0),
            Matrix(outputs, 0),
            Vector::Zero(outputs),
            scale,
            slack_for(frame, box->lengths()),
            tolerance + total_error(panels)};
  const auto modes = static_cast<Index>(std::min(range / spacing + 1, 2.0 * kMostModes));
  for (Index done = 0; done < modes;) {
    if (done >= kMostModes) return std::nullopt;
    const Index n = std::min(modes - done, std::max(done / 3, ramp > 0 ? kPlainModes / 2 : modes));
    const Vector u = midpoints(done, n, spacing);
    rule.re.conservativeResize(outputs, done + n);
    rule.im.conservativeResize(outputs, done + n);
    for (Index k = 0; k < outputs; ++k) {
      const Split own = filon_integral(tables[k], u);
      rule.re.row(k).tail(n) = own.re.transpose();
      rule.im.row(k).tail(n) = own.im.transpose();
    }
    done += n;
    // The modes have ended once the last ones vanish and, by Parseval, none is missing beyond.
    const Matrix sizes =
        scale.cwiseInverse().asDiagonal() * (rule.re.cwiseAbs() + rule.im.cwiseAbs());
    const double last = sizes.rightCols(done / 4 + 1).colwise().maxCoeff().sum();
    const auto explained = [&] {
      double missing = 0;
      for (Index k = 0; k < outputs; ++k) {
        double energy =
            -(rule.re.row(k).squaredNorm() + rule.im.row(k).squaredNorm()) * kPi / spacing;
        for (const Panel& panel : panels) {
          energy += panel.width() *
                    panel.coefficients.col(k)
                        .cwiseAbs2()
                        .cwiseQuotient(Vector::LinSpaced(kPanelTerms, 1, 2 * kPanelTerms - 1))
                        .sum();
        }
        missing = std::max(missing, energy * spacing / (scale[k] * scale[k]));
      }
      return missing < std::max(tolerance * tolerance, 1e-13);
    };
    if (ramp > 0 && last <= std::max(tolerance, 1e-14) && explained()) break;
  }
  rule.nodes = midpoints(0, rule.re.cols(), spacing);
  if (ramp > 0) {
    const Vector sizes =
        (scale.cwiseInverse().asDiagonal() * (rule.re.cwiseAbs() + rule.im.cwiseAbs()))
            .colwise()
            .maxCoeff();
    rule.prune(sizes, 0.3 * tolerance);
  }
  return rule;
}

// With G the distribution function less a unit step at the centre c, E f = f(c) - the integral of G
// df.
Estimate sampled_line_mean(const Sampler& f, std::vector<double>& breaks, const Law& law,
                           double tolerance) {
  const double center = law.center[0];
  const LineDistribution distribution(law, tolerance / 4);
  const Shells left = shells(f, law, distribution, -1, tolerance);
  const Shells right = shells(f, law, distribution, 1, tolerance);
  const Vector at_center = f(law.center).transpose();
  const Index outputs = at_center.size();
  Vector scale = left.bulk.cwiseMax(right.bulk).cwiseMax(at_center.cwiseAbs()).cwiseMax(1e-300);

  const auto sample = [&](const Vector& y) {
    Matrix values(y.size(), outputs + 1);
    values.leftCols(outputs) = f(y.array() + center);
    values.col(outputs) = (y.array() < 0).cast<double>() - distribution.survival(y).array();
    scale = scale.cwiseMax((values.col(outputs).asDiagonal() * values.leftCols(outputs))
                               .cwiseAbs()
                               .colwise()
                               .maxCoeff()
                               .transpose());
    return values;
  };
  const auto variation = [&](const Panel& panel) {
    return 2 * panel.coefficients.bottomLeftCorner(kPanelTerms - 1, outputs)
                   .cwiseAbs()
                   .colwise()
                   .sum()
                   .transpose()
                   .cwiseQuotient(scale)
                   .maxCoeff();
  };
  const auto judge = [&](const Panel& panel, const Vector& misfit) {
    const double mass = std::abs(panel.edges(1, outputs) - panel.edges(0, outputs));
    return 0.5 * (misfit.head(outputs).cwiseQuotient(scale).maxCoeff() * mass +
                  misfit[outputs] * variation(panel));
  };
  std::vector<double> candidates = left.edges;
  candidates.insert(candidates.end(), right.edges.begin(), right.edges.end());
  for (const double place : landmarks(breaks)) candidates.push_back(place - center);
  candidates.push_back(0);
  const std::vector<Panel> panels =
      adapt({sample, judge}, edges_within(left.edges.back(), right.edges.back(), candidates),
            tolerance / 2);

  static const Matrix pairing =
      legendre_derivative(kPanelTerms) *
      (2 * Vector::LinSpaced(kPanelTerms, 1, 2 * kPanelTerms - 1).cwiseInverse()).asDiagonal();
  static const Matrix at_ends = legendre(kPanelTerms, Vector{{0.0, 1.0}});
  Vector sum = at_center;
  Vector before;
  double total_variation = 0;
  for (const Panel& panel : panels) {
    const Matrix polynomials = panel.coefficients.leftCols(outputs).transpose();
    const Matrix ends = product(polynomials, at_ends);
    if (before.size() > 0) sum -= panel.edges(0, outputs) * (ends.col(0) - before);
    sum -= product(polynomials, product(pairing, panel.coefficients.col(outputs)));
    before = ends.col(1);
    if (panel.hi == 0) {
      sum -= panel.edges(1, outputs) * (at_center - before);
      before = at_center;
    }
    total_variation += variation(panel);
  }
  add_breaks(panels, center, breaks);
  // Only a law that is very narrow for its place feels rounding. An atom is on one side or the
  // other.
  const Vector beside = distribution.survival(1e-4 * std::abs(center) * Vector{{-1.0, 1.0}});
  const bool narrow = beside[0] - beside[1] > 0.1 && !has_atoms(law);
  const Vector rounding =
      narrow ? rounding_effect(panels, distribution, center) : Vector::Zero(outputs);
  const double tails = (left.beyond + right.beyond + rounding).cwiseQuotient(scale).maxCoeff();
  return {sum, scale,
          total_error(panels) + tails + distribution.error() + kTailNoise * total_variation};
}

}  // namespace mkvlevy
