#include "mkvlevy/expression/sampled.hpp"
#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/numeric/polynomial.hpp"
#include "mkvlevy/transform/inversion/line.hpp"

namespace mkvlevy {
namespace {

/// The absolute error of a distribution function far out in a tail.
constexpr double kTailRounding = 5e-16;
/// Shells double this often and then quadruple, out to 1e117 widths: any power tail ends by then.
constexpr Index kDoublingShells = 8;
constexpr Index kMostShells = 200;
/// The shares of the tolerance for the inversion, the panels, the mass beyond the last shell and
/// what f makes of that mass.
constexpr double kInversionShare = 0.25;
constexpr double kPanelsShare = 0.5;
constexpr double kOuterMassShare = 0.02;
constexpr double kOuterMeanShare = 0.1;
/// A panel below this share of its distance from the centre, and not wider than its neighbours by
/// the second factor, is where bisection closed in on a break.
constexpr double kBreakPanel = 1e-3;
constexpr double kBreakNeighbours = 1.5;
/// A function with more breaks than this is rough throughout, and listing them does not help.
constexpr std::size_t kMostFoundBreaks = 64;
/// A law feels the rounding of its centre if it has kNarrowMass within kNarrowShare of its size.
constexpr double kNarrowShare = 1e-4;
constexpr double kNarrowMass = 0.1;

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
  for (Index first = 0; first < kMostShells; first += kBatch) {
    Vector y(kBatch);
    for (Index j = 0; j < kBatch; ++j) {
      y[j] = sign *
             std::ldexp(
                 width,
                 static_cast<int>(first + j + std::max<Index>(first + j - kDoublingShells, 0)) - 2);
    }
    const Vector above = distribution.survival(y);
    const Vector mass = sign > 0 ? above : Vector(1 - above.array());
    Index n = 1;
    while (n < kBatch && mass[n - 1] > 4 * kTailRounding) ++n;
    const Matrix sizes = f(y.head(n).array() + law.center[0]).cwiseAbs();
    if (first == 0) result.bulk = sizes.row(0);
    for (Index j = 0; j < n; ++j) {
      result.edges.push_back(y[j]);
      result.beyond = 2 * std::max(mass[j], kTailRounding) * sizes.row(j);
      result.bulk = result.bulk.cwiseMax(result.beyond);
      const bool negligible =
          mass[j] < kOuterMassShare * tolerance &&
          (result.beyond.array() <= kOuterMeanShare * tolerance * result.bulk.array()).all();
      if (negligible || mass[j] <= 4 * kTailRounding) return result;
    }
  }
  return result;
}

/// Adds the ends of the tiny panels at which bisection stopped, away from the law's own centre.
void add_breaks(const std::vector<Panel>& panels, double center, std::vector<double>& breaks) {
  for (Index i = 1; i + 1 < count(panels) && breaks.size() < kMostFoundBreaks; ++i) {
    const Panel& panel = panels[i];
    const bool tiny =
        panel.width() < kBreakPanel * std::min(std::abs(panel.lo), std::abs(panel.hi));
    if (tiny &&
        panel.width() < kBreakNeighbours * std::min(panels[i - 1].width(), panels[i + 1].width())) {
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

// With G the distribution function less a unit step at the centre c, E f = f(c) - the integral of G
// df.
Estimate sampled_line_mean(const Sampler& f, std::vector<double>& breaks, const Law& law,
                           double tolerance) {
  const double center = law.center[0];
  const LineDistribution distribution(law, kInversionShare * tolerance);
  const Shells left = shells(f, law, distribution, -1, tolerance);
  const Shells right = shells(f, law, distribution, 1, tolerance);
  const Vector at_center = f(law.center).transpose();
  const Index outputs = at_center.size();
  Vector scale = left.bulk.cwiseMax(right.bulk).cwiseMax(at_center.cwiseAbs()).cwiseMax(kTiny);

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
            kPanelsShare * tolerance);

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
  const Vector beside =
      distribution.survival(kNarrowShare * std::abs(center) * Vector{{-1.0, 1.0}});
  const bool narrow = beside[0] - beside[1] > kNarrowMass && !has_atoms(law);
  const Vector rounding =
      narrow ? rounding_effect(panels, distribution, center) : Vector::Zero(outputs);
  const double tails = (left.beyond + right.beyond + rounding).cwiseQuotient(scale).maxCoeff();
  return {sum, scale,
          total_error(panels) + tails + distribution.error() + kTailRounding * total_variation};
}

}  // namespace mkvlevy
