#include "mkvlevy/analysis/modes.hpp"

#include <numeric>

#include "mkvlevy/analysis/arnoldi.hpp"

namespace mkvlevy::analysis {
namespace {

/// The shift is this share of the rate scale. The resolvent maps the unstable half plane outside a
/// circle that holds all other eigenvalues, and Arnoldi's method finds outer ones first.
constexpr double kShiftShare = 0.37;
/// A rate that is this many times the shift would hide among the stiff ones, so the shift follows.
constexpr double kHiddenRate = 3;
/// The basis has at least this many vectors for each that it starts from, if it explores and if
/// not.
constexpr Index kExploringDepth = 7;
constexpr Index kLeastDepth = 2;
constexpr Index kMostVectors = 140;
/// It is looked at whenever it has grown by this factor.
constexpr double kBasisGrowth = 1.3;
/// A Ritz value means something once its error is below this share of its distance from the shift.
constexpr double kCredibleShare = 0.05;
/// Its sign is sure at this many errors from zero.
constexpr double kSureErrors = 3;
/// Rates this many shifts away are only the errors of the linear solves.
constexpr double kFarthestRate = 1e3;
/// Linear solves aim at this share of the tolerance.
constexpr double kSolveShare = 0.1;
/// Below each of these tolerances, F' needs differences of a higher order.
constexpr double kRoughTolerance = 1e-4;
constexpr double kFineTolerance = 2e-9;

/// The credible Ritz pairs, with their shapes in the basis.
Modes ritz_pairs(const Arnoldi& arnoldi, double rate_scale) {
  const Index m = arnoldi.done();
  const Matrix h = arnoldi.hessenberg();
  if (m == 0 || !h.allFinite()) return {{}, {}, {}, rate_scale};
  const auto [values, vectors] = eigensystem(h.topRows(m));
  const Split left = product(Split(h.bottomRows(arnoldi.width()).cast<Complex>()), Split(vectors));
  const Vector shares = (left.re.cwiseAbs2() + left.im.cwiseAbs2())
                            .colwise()
                            .sum()
                            .cwiseSqrt()
                            .transpose()
                            .cwiseQuotient(values.cwiseAbs());
  std::vector<Index> order;
  for (Index k = 0; k < m; ++k) {
    if (shares[k] < kCredibleShare && std::abs(values[k]) * arnoldi.shift() * kFarthestRate > 1)
      order.push_back(k);
  }
  const ComplexVector rates = arnoldi.shift() - values.array().inverse();
  std::ranges::sort(order, std::greater(),
                    [&](Index k) { return std::pair(rates[k].real(), rates[k].imag()); });
  return {rates(order), vectors(Eigen::all, order), shares.cwiseQuotient(values.cwiseAbs())(order),
          rate_scale};
}

/// The largest error over what is allowed, with zero for a sign that is sure.
double excess_of(const Modes& modes, const ModeRequest& request) {
  if (modes.rates.size() < request.wanted) return kInfinity;
  Index nearest = 0;
  (modes.rates.array() - request.target).abs2().minCoeff(&nearest);
  double excess = 0;
  for (Index k = 0; k < modes.rates.size(); ++k) {
    const bool may_grow = kSureErrors * modes.errors[k] > -modes.rates[k].real();
    if (request.explores() ? k < request.wanted || may_grow : k == nearest)
      excess = std::max(
          excess, modes.errors[k] /
                      (request.tolerance * std::max(modes.rate_scale, std::abs(modes.rates[k]))));
  }
  return excess;
}

/// The fastest growth along any one of the columns.
double fastest_growth(Linearisation& linear, const Vector& weights, const Matrix& columns) {
  double fastest = 0;
  for (Index k = 0; k < columns.cols(); ++k) {
    const Vector dual = columns.col(k).cwiseProduct(weights.cwiseAbs2());
    fastest = std::max(
        fastest, dual.dot(linear.derivative(columns.col(k))) / (dual.dot(columns.col(k)) + kTiny));
  }
  return fastest;
}

}  // namespace

Modes leading_modes(System& system, const StationaryState& state, const ModeRequest& request) {
  system.use(state.space);
  using enum Linearisation::Differences;
  Linearisation linear(system, request.tolerance < kFineTolerance    ? extrapolated
                               : request.tolerance < kRoughTolerance ? central
                                                                     : forward);
  Vector u = state.values;
  linear.move_to(u);
  const Vector weights = system.weights();
  const double rate_scale = system.rate_scale();
  const Matrix disturbances = request.explores() ? system.disturbances() : Matrix(u.size(), 0);
  const double fastest = std::max(fastest_growth(linear, weights, disturbances),
                                  fastest_growth(linear, weights, request.hints));
  const double shift = fastest > kHiddenRate * kShiftShare * rate_scale ? kShiftShare * fastest
                                                                        : kShiftShare * rate_scale;
  linear.factor(shift);

  Arnoldi arnoldi(linear, weights, shift);
  for (Index k = 0; k < request.hints.cols(); ++k) arnoldi.add(request.hints.col(k));
  if (request.explores()) arnoldi.add_disturbances(system, disturbances);
  Modes modes{{}, {}, {}, rate_scale};
  double loosening = 1;
  for (Index size = arnoldi.width() * (request.explores() ? kExploringDepth : kLeastDepth);;) {
    arnoldi.grow(size,
                 std::min(kSolveShare * request.tolerance * loosening, Arnoldi::kLoosestSolve));
    modes = ritz_pairs(arnoldi, rate_scale);
    const double excess = excess_of(modes, request);
    if (excess <= 1 || arnoldi.is_complete() || size >= kMostVectors) break;
    loosening = std::max(kCredibleShare / (excess * request.tolerance), 1.0);
    size = std::min(std::max(static_cast<Index>(kBasisGrowth * static_cast<double>(size)),
                             size + arnoldi.width()),
                    kMostVectors);
  }
  ComplexMatrix shapes(u.size(), modes.rates.size());
  for (Index k = 0; k < shapes.cols(); ++k) {
    shapes.col(k).real() = arnoldi.combined(modes.shapes.col(k).real());
    shapes.col(k).imag() = arnoldi.combined(modes.shapes.col(k).imag());
  }
  modes.shapes = std::move(shapes);
  return modes;
}

}  // namespace mkvlevy::analysis
