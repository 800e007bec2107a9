#include "mkvlevy/engines/grid/box/frozen_law.hpp"

#include "mkvlevy/engines/grid/box/axis.hpp"
#include "mkvlevy/engines/grid/elements/initial_projection.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/structure.hpp"
#include "mkvlevy/numeric/panels.hpp"
#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy::grid::box {
namespace {

/// Up to this many atoms are labels, and each gets a node. A law is taken apart into at most as
/// many cases.
constexpr Index kMostLabels = 256;
/// A normal law is cut at this many deviations, where its density is 1e-30.
constexpr double kNormalCut = 11.7;
/// A density is held on this many elements, which resolve the polynomials of the largest rule.
constexpr Index kMeasureElements = 128;
/// Under a heavy tail the outer elements then double in length this often.
constexpr int kTailDoublings = 44;
/// The first rule has this many nodes for each digit of the tolerance.
constexpr double kGaussNodesPerDigit = 1, kRationalNodesPerDigit = 3;

using PointMasses = std::map<double, double>;

/// Edges that close in on both ends, as the zeros of orthogonal polynomials do.
std::vector<double> chebyshev_edges(Interval span) {
  std::vector<double> edges = even_edges(0.0, kPi, kMeasureElements);
  for (double& edge : edges) edge = span.lo + (span.hi - span.lo) * (1 - std::cos(edge)) / 2;
  edges.back() = span.hi;
  return edges;
}

Quadrature on_elements(const InitialProjection& law, std::vector<double> edges) {
  const Interval span{edges.front(), edges.back()};
  edges.insert(edges.end(), law.singular_points.begin(), law.singular_points.end());
  const Axis axis = Axis::of_elements({edges_within(span.lo, span.hi, edges), kMostDofs}, {});
  return {axis.nodes, axis.to_masses(law.on(*axis.mesh, 0))};
}

/// Adds points that stand for a law. Says whether it could.
bool add_measure(const Law& law, double chance, bool takes_densities, PointMasses& atoms) {
  const auto add = [&](const Vector& places, const Vector& masses) {
    for (Index k = 0; k < places.size(); ++k) {
      if (masses[k] != 0) atoms[places[k]] += chance * masses[k];
    }
    return true;
  };
  if (law.is_point()) return add(law.center, Vector::Ones(1));
  if (const auto points = points_of(law)) return add(points->places, points->weights);
  for (Index k = 0; k < count(law.sources); ++k) {
    const auto cases = cases_of(law, k);
    if (cases.empty()) continue;
    return count(cases) <= kMostLabels && std::ranges::all_of(cases, [&](const auto& own) {
             return add_measure(coordinates({&own.second, 1}, 0, 1)[0], chance * own.first,
                                takes_densities, atoms);
           });
  }
  if (!takes_densities) return false;
  if (law.sources.empty()) {
    const auto [z, weights] =
        composite_gauss(chebyshev_edges({-kNormalCut, kNormalCut}), kMostDofs);
    return add(law.center[0] + std::sqrt(law.gauss(0)) * z.array(),
               weights.array() * (-z.array().square() / 2).exp() / std::sqrt(2 * kPi));
  }
  const Interval support = outline(law, Vector::Ones(1)).support;
  if (!(support.hi - support.lo < kInfinity) || is_singular(law)) return false;
  const auto [places, masses] = on_elements({law, {}}, chebyshev_edges(support));
  return add(places, masses);
}

std::optional<Quadrature> measure_of(const Law& law, bool takes_densities) {
  PointMasses atoms;
  if (!add_measure(law, 1, takes_densities, atoms)) return {};
  Quadrature measure{Vector(atoms.size()), Vector(atoms.size())};
  for (Index k = 0; const auto& [place, mass] : atoms) {
    measure.nodes[k] = place;
    measure.weights[k++] = mass;
  }
  measure.weights /= measure.weights.sum();
  return measure;
}

/// The rows are one, and then the cosine and the sine of each harmonic times the root of two.
Matrix waves_at(const Vector& angles, Index size) {
  const Split turns = phases(harmonics(size / 2 + 1, 2 * kPi), angles);
  Matrix waves = Matrix::Ones(size, angles.size());
  for (Index k = 1; k < size; ++k)
    waves.row(k) = std::numbers::sqrt2 * (k % 2 == 1 ? turns.re : turns.im).row((k + 1) / 2);
  return waves;
}

}  // namespace

Matrix FrozenRule::analysis(Index terms) const {
  return modes.topRows(terms) * weights.cwiseQuotient(masses).asDiagonal();
}

Matrix FrozenRule::synthesis(Index terms) const {
  return masses.asDiagonal() * modes.topRows(terms).transpose();
}

Index FrozenRule::nearest(double place) const {
  Index node = 0;
  (nodes.array() - place).abs().minCoeff(&node);
  return node;
}

std::shared_ptr<const FrozenLaw> FrozenLaw::of_atoms(const Law& law) {
  std::optional<Quadrature> measure = measure_of(law, false);
  if (!measure || measure->nodes.size() > kMostLabels) return {};
  return std::make_shared<const FrozenLaw>(FrozenRule::Family::atoms, std::move(*measure), 0, 0);
}

std::shared_ptr<const FrozenLaw> FrozenLaw::with_light_tails(const Law& law) {
  std::optional<Quadrature> measure = measure_of(law, true);
  // The recurrence loses its digits as the rule's size nears the number of points.
  if (!measure || measure->nodes.size() < 4 * kLargestFrozenRule) return {};
  const double center = measure->nodes.dot(measure->weights);
  const double scale =
      std::sqrt(measure->weights.dot((measure->nodes.array() - center).square().matrix()));
  return std::make_shared<const FrozenLaw>(FrozenRule::Family::gauss, std::move(*measure), center,
                                           scale);
}

// The centre and the scale are those of Cauchy's law that fits best. The mean of exp(i theta) then
// vanishes, and for any other centre and scale it is the Moebius image of those that do.
std::shared_ptr<const FrozenLaw> FrozenLaw::with_heavy_tails(const Law& law) {
  constexpr int kFittingRounds = 8;
  if (is_singular(law)) return {};
  const InitialProjection start(law, {});
  std::vector<double> edges = even_edges(-kPi / 2, kPi / 2, kMeasureElements);
  edges = {edges.begin() + 1, edges.end() - 1};
  for (double& edge : edges) edge = std::tan(edge);
  for (int k = 0; k < kTailDoublings; ++k) {
    edges.push_back(2 * edges.back());
    edges.insert(edges.begin(), -edges.back());
  }
  for (double& edge : edges) edge = start.center + start.scale * edge;
  Quadrature measure = on_elements(start, edges);
  Complex pole(start.center, start.scale);
  for (int round = 0; round < kFittingRounds; ++round) {
    const Eigen::ArrayXcd x = measure.nodes.cast<Complex>();
    const Complex mean = (measure.weights.array() * (x - pole) / (x - std::conj(pole))).sum();
    pole = (pole - mean * std::conj(pole)) / (1.0 - mean);
  }
  return std::make_shared<const FrozenLaw>(FrozenRule::Family::rational, std::move(measure),
                                           pole.real(), pole.imag());
}

// The recurrence is found by Stieltjes's procedure, and the nodes as in Golub and Welsch (1969).
FrozenRule FrozenLaw::gauss_rule(Index size) const {
  Vector diagonal(size), beside(size);
  const Eigen::ArrayXd z = (measure_.nodes.array() - center_) / scale_;
  Eigen::ArrayXd last = Eigen::ArrayXd::Zero(z.size()), own = last + 1;
  for (Index k = 0; k < size; ++k) {
    diagonal[k] = (measure_.weights.array() * z * own.square()).sum();
    last = (z - diagonal[k]) * own - (k > 0 ? beside[k - 1] : 0) * last;
    beside[k] = std::sqrt((measure_.weights.array() * last.square()).sum());
    last /= beside[k];
    last.swap(own);
  }
  if (!beside.allFinite())
    throw NoFrozenRule("the law of a frozen coordinate has no Gauss rule of this size");
  const Vector zeros = tridiagonal_eigenvalues(diagonal, beside.head(size - 1));
  Matrix modes = Matrix::Ones(size, size);
  for (Index k = 1; k < size; ++k) {
    modes.row(k) = (zeros.transpose().array() - diagonal[k - 1]) * modes.row(k - 1).array();
    if (k > 1) modes.row(k) -= beside[k - 2] * modes.row(k - 2);
    modes.row(k) /= beside[k - 1];
  }
  const Vector masses = modes.colwise().squaredNorm().cwiseInverse();
  return {family, center_ + scale_ * zeros.array(), masses, modes, masses, scale_};
}

FrozenRule FrozenLaw::rational_rule(Index size) const {
  const Axis angles = Axis::fourier(-kPi, kPi, size);
  const Vector weights = angles.weights / (2 * kPi);
  const Matrix modes = waves_at(angles.nodes, size);
  const Vector means = product(
      waves_at(2 * ((measure_.nodes.array() - center_) / scale_).atan(), size), measure_.weights);
  const Vector masses = weights.cwiseProduct(product(modes.transpose(), means));
  if (!(masses.minCoeff() > 0))
    throw NoFrozenRule("the law of a frozen coordinate is too far from Cauchy's for its rule");
  return {family,
          center_ + scale_ * (angles.nodes.array() / 2).tan(),
          masses / masses.sum(),
          modes,
          weights,
          scale_};
}

FrozenRulePtr FrozenLaw::rule(Index size) const {
  using enum FrozenRule::Family;
  size = family == atoms ? 0 : family == rational ? size / 2 * 2 + 1 : size;
  if (size > checking_rule(kLargestFrozenRule))
    throw NoFrozenRule("the law depends on a frozen coordinate too finely for any rule");
  const std::scoped_lock lock(mutex_);
  FrozenRulePtr& known = rules_[size];
  if (!known)
    known = std::make_shared<const FrozenRule>(
        family == atoms   ? FrozenRule{family, measure_.nodes, measure_.weights}
        : family == gauss ? gauss_rule(size)
                          : rational_rule(size));
  return known;
}

Index FrozenLaw::size_for(double tolerance) const {
  const double nodes =
      family == FrozenRule::Family::gauss ? kGaussNodesPerDigit : kRationalNodesPerDigit;
  return std::lround(nodes * std::max(-std::log10(tolerance), 4.0));
}

}  // namespace mkvlevy::grid::box
