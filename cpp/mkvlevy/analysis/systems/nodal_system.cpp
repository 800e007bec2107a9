#include "mkvlevy/analysis/systems/nodal_system.hpp"

#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy::analysis {
namespace {

/// The tails beyond the bulk, and the deviations of a normal law between them.
constexpr double kOuterMass = 0.05;
constexpr double kInnerDeviations = 3.29;
/// The shape of less mass than this is noise.
constexpr double kShapeless = 1e-4;
/// The multiples of an angle that give the rate scale, the disturbances and the features. Each pair
/// is for a line and for a circle, on which a law may have many clusters.
constexpr std::array<Index, 2> kRateScaleWaves{1, 2};
constexpr std::array<Index, 2> kDisturbingWaves{2, 10};
constexpr std::array<Index, 2> kFeatureWaves{2, 10};

/// A quantile of the masses, without those at the two ends.
double quantile(const Vector& nodes, const Vector& masses, double level) {
  const Index n = nodes.size();
  double left = level * masses.segment(1, n - 2).sum();
  Index k = 1;
  while (k < n - 2 && left > masses[k]) left -= masses[k++];
  const double share = std::clamp(left / (masses[k] + kTiny), 0.0, 1.0);
  return (nodes[k - 1] + nodes[k] + share * (nodes[k + 1] - nodes[k - 1])) / 2;
}

/// A function of one axis, at all nodes.
Vector spread_out(const Shape& shape, Index axis, const Vector& values) {
  std::vector<Vector> factors;
  for (const Index size : shape) factors.emplace_back(Vector::Ones(size));
  factors[axis] = values;
  return outer_product(factors);
}

Split harmonics_of(const Vector& angles, Index n) {
  return phases(angles, Vector::LinSpaced(n, 1, static_cast<double>(n)));
}

}  // namespace

void NodalSystem::locate(const Vector& u) {
  law_ = nodal(space_, u_ = u);
  const Index d = count(law_.nodes);
  where_ = {Vector(d), Vector(d)};
  inner_mass_ = 1;
  has_rate_scale_ = false;
  for (Index i = 0; i < d; ++i) {
    const Vector& nodes = law_.nodes[i];
    Vector masses = law_.masses.marginal(i);
    if (is_parameter_[i]) {
      where_.centers[i] = nodes.dot(masses);
      where_.widths[i] =
          nodes.size() > 1 && nodes[0] < nodes[1] ? nodes[nodes.size() - 1] - nodes[0] : 1;
      continue;
    }
    if (domain_[i].periodic) {
      const double unit = 2 * kPi / domain_[i].period();
      const Split turns = harmonics_of(unit * nodes, 1);
      const Complex order(turns.re.col(0).dot(masses), turns.im.col(0).dot(masses));
      const double variance = -2 * std::log(std::clamp(std::abs(order), kTiny, 1 - kEpsilon));
      where_.centers[i] = domain_[i].confined(std::arg(order) / unit);
      where_.widths[i] = std::min(std::sqrt(variance), 1.0) / unit;
      continue;
    }
    const double inner = masses.segment(1, nodes.size() - 2).sum();
    inner_mass_ = std::min(inner_mass_, inner);
    if (inner < kShapeless) masses.setOnes();
    where_.centers[i] = quantile(nodes, masses, 0.5);
    where_.widths[i] =
        std::max((quantile(nodes, masses, 1 - kOuterMass) - quantile(nodes, masses, kOuterMass)) /
                     kInnerDeviations,
                 kSmallestScale);
  }
}

grid::ErrorWeights NodalSystem::weighting(Index axis) const {
  return {{where_.centers[axis], where_.widths[axis]},
          false,
          domain_[axis].periodic ? 0 : grid::tail_power(tail_index_)};
}

Vector NodalSystem::angles(Index axis, const Vector& nodes) const {
  const Eigen::ArrayXd y = nodes.array() - where_.centers[axis];
  const double width = where_.widths[axis];
  if (!domain_[axis].periodic) return 2 * (y / (2 * width)).atan();
  const double unit = 2 * kPi / domain_[axis].period();
  return 2 * ((unit / 2 * y).tan() / std::min(2 * unit * width, 1.0)).atan();
}

Matrix NodalSystem::waves(Index on_lines, Index on_circles) const {
  Matrix all(law_.masses.values.size(), 0);
  for (Index i = 0; i < count(law_.nodes); ++i) {
    if (is_parameter_[i]) continue;
    const bool is_wide = where_.widths[i] * 4 * kPi >= domain_[i].period() && domain_[i].periodic;
    const Split own = harmonics_of(angles(i, law_.nodes[i]), is_wide ? on_circles : on_lines);
    for (Index k = 0; k < own.re.cols(); ++k) {
      all.conservativeResize(all.rows(), all.cols() + 2);
      all.rightCols(2) << spread_out(law_.masses.shape, i, own.re.col(k)),
          spread_out(law_.masses.shape, i, own.im.col(k));
    }
  }
  return all;
}

Matrix NodalSystem::changes_by(const Matrix& factors) const {
  Vector carrier = law_.masses.values;
  // Once a wall has absorbed everything, it is what is not yet absorbed that decays.
  if (inner_mass_ < kShapeless) carrier.setConstant(1 / static_cast<double>(carrier.size()));
  Matrix changes(u_.size(), factors.cols());
  for (Index k = 0; k < factors.cols(); ++k) {
    Vector own = unknowns(carrier.cwiseProduct(factors.col(k)));
    conserve(own);
    changes.col(k) = own;
  }
  return changes;
}

// Galerkin's method on a few smooth functions, which stiff detail does not reach.
double NodalSystem::rate_scale() {
  if (std::exchange(has_rate_scale_, true)) return rate_scale_;
  constexpr double kNudge = 1e-4;
  constexpr double kRidge = 1e-6;
  const Matrix tests = waves(kRateScaleWaves[0], kRateScaleWaves[1]);
  Matrix changes = changes_by(tests);
  Matrix rows(tests.cols(), u_.size());
  Matrix slopes(u_.size(), tests.cols());
  for (Index k = 0; k < tests.cols(); ++k) {
    rows.row(k) = functional(tests.col(k), 0);
    slopes.col(k) = rates(u_ + kNudge * changes.col(k));
  }
  // Last, so that the coefficients are those of the law itself again.
  slopes.colwise() -= rates(u_);
  Matrix gram = product(rows, changes);
  gram.diagonal().array() += kRidge;
  const double found = flow_rate(solve_linear(gram, product(rows, slopes) / kNudge));
  if (found > 0 && found < kInfinity) rate_scale_ = found;
  return rate_scale_;
}

Matrix NodalSystem::disturbances() {
  Matrix factors = waves(kDisturbingWaves[0], std::max(kDisturbingWaves[1], highest_harmonic));
  // Like populations can part, so each gets its own share of a disturbance.
  for (Index i = 0; i < count(law_.nodes); ++i) {
    if (!is_parameter_[i]) continue;
    const Vector shares =
        (static_cast<double>(i + 1) + 2 * angles(i, law_.nodes[i]).array()).cos() + 1.5;
    factors = spread_out(law_.masses.shape, i, shares).asDiagonal() * factors;
  }
  return changes_by(factors);
}

Border NodalSystem::pinned(const Pin& pin) {
  const Vector& masses = law_.masses.values;
  const Eigen::ArrayXd y =
      product(tensor_points(law_.nodes), product(frame_.transpose(), pin.weights)).array() -
      pin.value;
  const Eigen::ArrayXd damping = (1 + (y / pin.reach).square()).rsqrt();
  const Vector values = y * damping;
  const double width = (frame_.transpose() * pin.weights).cwiseAbs().dot(where_.widths);
  return {changes_by((y / width).atan()),
          functional(values, pin.weights[0] * masses.dot(damping.cube().matrix())),
          -masses.dot(values)};
}

Vector NodalSystem::features(const Nodal& law, bool up_to_rotations) const {
  const Shape& shape = law.masses.shape;
  const Vector& masses = law.masses.values;
  std::vector<double> all;
  std::vector<Vector> sines;
  std::vector<Vector> spun;
  Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(masses.size());
  double radius = 0;
  for (Index i = 0; i < count(shape); ++i) {
    const Vector& nodes = law.nodes[i];
    if (up_to_rotations && is_spun(i)) {
      squares += spun.emplace_back(spread_out(shape, i, nodes)).array().square();
      radius = std::hypot(radius, where_.centers[i], 2 * where_.widths[i]);
      continue;
    }
    const bool is_circle = domain_[i].periodic;
    const Split own =
        harmonics_of(is_circle ? Vector(2 * kPi / domain_[i].period() * nodes) : angles(i, nodes),
                     kFeatureWaves[is_circle]);
    const Vector marginal = law.masses.marginal(i);
    const bool has_phase = !up_to_rotations || !is_wound(i);
    for (Index k = 0; k < own.re.cols(); ++k) {
      // Higher waves are less smooth on the law's scale.
      const Complex mean = Complex(own.re.col(k).dot(marginal), own.im.col(k).dot(marginal)) /
                           static_cast<double>(k + 1);
      all.insert(all.end(),
                 {has_phase ? mean.real() : std::abs(mean), has_phase ? mean.imag() : 0});
    }
    if (!has_phase) continue;
    const Vector sine = spread_out(shape, i, own.im.col(0));
    for (const Vector& other : sines) all.push_back(masses.dot(sine.cwiseProduct(other)));
    sines.push_back(sine);
  }
  if (spun.empty()) return to_vector(all);
  const Eigen::ArrayXd bell = (1 + squares / (radius * radius)).inverse();
  double order = 0;
  for (const Vector& x : spun)
    order = std::hypot(order, masses.dot((x.array() * bell).matrix()) / radius);
  all.insert(all.end(), {masses.dot(bell.matrix()), masses.dot(bell.square().matrix()), 2 * order});
  return to_vector(all);
}

LocationScale NodalSystem::location_scale() const {
  Vector means = where_.centers;
  for (Index i = 0; i < means.size(); ++i) {
    if (domain_[i].periodic || weighting(i).power > 0)
      means[i] = law_.nodes[i].dot(law_.masses.marginal(i));
  }
  return {frame_ * means, frame_.cwiseAbs() * where_.widths};
}

double NodalSystem::distance(const StationaryState& other) {
  return largest(features(law_, true) - features(nodal(other.space, other.values), true));
}

// Far from the bulk a coordinate levels off, as the weight of the tails does.
Vector NodalSystem::low_moments(const Nodal& law) const {
  Matrix moments = Matrix::Zero(2, count(law.nodes));
  for (Index i = 0; i < moments.cols(); ++i) {
    const grid::ErrorWeights own = weighting(i);
    const Eigen::ArrayXd x = grid::levelled_off(law.nodes[i], own.bulk.median, own.tail_reach());
    Vector part = law.masses.marginal(i);
    for (int k = 0; k < own.power; ++k) moments(k, i) = (part.array() *= x).sum();
  }
  return moments.reshaped();
}

double NodalSystem::error(const Vector& other) {
  const auto relative = [](const Vector& own, const Vector& theirs) {
    return largest((own - theirs).cwiseQuotient(own.cwiseAbs().cwiseMax(1)));
  };
  const Nodal law = nodal(space_, other);
  const Vector their_means = outputs(other);
  double worst =
      std::max({relative(features(law_, false), features(law, false)),
                relative(low_moments(law_), low_moments(law)), relative(outputs(u_), their_means)});
  for (Index i = 0; i < count(law.nodes); ++i) {
    const Vector changes = law.masses.marginal(i) - law_.masses.marginal(i);
    const Vector& nodes = law.nodes[i];
    const grid::ErrorWeights own = weighting(i);
    double below = 0;
    for (Index k = 1; k + 1 < nodes.size() && !is_parameter_[i]; ++k) {
      below += (changes[k - 1] + changes[k]) / 2;
      worst = std::max(worst, own.strong_detail_weight(nodes[k + 1] - nodes[k - 1]) *
                                  std::abs(below) / grid::kCdfSlack);
    }
  }
  return worst;
}

}  // namespace mkvlevy::analysis
