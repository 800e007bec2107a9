#include "mkvlevy/engines/grid/transition/semigroup.hpp"

#include "mkvlevy/engines/grid/line/line_fokker_planck.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::grid::transition {
namespace {

/// The first power is below this share of the shortest time, so that three terms of the series do.
constexpr double kFirstShare = 0x1p-14;
/// Times that differ by this share are the same but for rounding.
constexpr double kSameElapsed = 1e-10;
/// Smaller entries are dropped, as their products would be subnormal and slow.
constexpr double kLeastEntry = 1e-100;
/// A stationary law is found at most this often, in units that stay above kLeastUnit.
constexpr int kMostPasses = 25;
constexpr double kLeastUnit = 1e-290;
/// A product takes its left factor in square tiles of this size, which stay in the cache.
constexpr Index kTile = 96;

Matrix flushed_product(const Matrix& a, const Matrix& b) {
  Matrix result(a.rows(), b.cols());
  const double work = kMultiplyCost * static_cast<double>(a.size() * b.cols());
  parallel_for((a.rows() + kTile - 1) / kTile, work, [&](Index k) {
    const Index rows = std::min(kTile, a.rows() - k * kTile);
    Matrix sum = Matrix::Zero(rows, b.cols());
    for (Index first = 0; first < a.cols(); first += kTile) {
      const Matrix tile = a.block(k * kTile, first, rows, std::min(kTile, a.cols() - first));
      if (tile.isZero(0)) continue;
      simd::kernels().multiply(rows, tile.cols(), b.cols(), {tile.data(), rows},
                               {b.data() + first, b.rows()}, {sum.data(), rows}, true);
    }
    result.middleRows(k * kTile, rows) = (sum.array().abs() < kLeastEntry).select(0, sum);
  });
  poll();
  return result;
}

/// The generator on the elements and the two atoms.
Matrix generator_on(const line::LineSetup& setup, const MeshPtr& mesh, double tolerance) {
  line::LineFokkerPlanck equation(setup, tolerance, false);
  equation.set_mesh(mesh);
  const Index n = mesh->slot(kOffset);
  Matrix generator(n, n);
  for (Index first = 0; first < n; first += kStages) {
    const Index columns = std::min(kStages, n - first);
    Matrix units = Matrix::Zero(mesh->size(), columns);
    units.middleRows(first, columns).setIdentity();
    generator.middleCols(first, columns) = equation.rates(Vector::Zero(columns), units).topRows(n);
  }
  return generator;
}

/// Returns exp(t L) v - v to the third order, with a time for each column.
Matrix taylor_change(const Matrix& generator, const Matrix& states, const Vector& times) {
  Matrix change = Matrix::Zero(states.rows(), states.cols());
  for (const double k : {3, 2, 1})
    change = flushed_product(generator, states + change) * (times / k).asDiagonal();
  return change;
}

}  // namespace

std::vector<MeshValue> squared_transitions(const line::LineSetup& setup, const MeshPtr& mesh,
                                           std::span<const Transition> transitions,
                                           double tolerance) {
  const Matrix generator = generator_on(setup, mesh, tolerance);
  const Index n = generator.rows();
  Vector times(count(transitions));
  Matrix states(n, times.size());
  for (Index i = 0; i < times.size(); ++i) {
    times[i] = transitions[i].elapsed;
    states.col(i) = point_state(*mesh, transitions[i].source).head(n);
  }

  // The median time is one of the powers, as most times are equal to it or multiples of it.
  Vector sorted = times;
  std::ranges::sort(sorted);
  const double norm = generator.cwiseAbs().colwise().sum().maxCoeff();
  double step = sorted[sorted.size() / 2];
  while (step * norm > 1 || step > kFirstShare * sorted[0]) step /= 2;
  const Eigen::ArrayXd steps = times.unaryExpr([&](double time) {
    const double rounded = std::exp2(std::floor(std::log2(kSameElapsed * time / step)));
    return std::floor(std::round(time / step / rounded) * rounded);
  });
  const Vector rests = times - step * steps.matrix();
  if ((rests.array() > kSameElapsed * times.array()).any())
    states += taylor_change(generator, states, rests.cwiseMax(0));

  // It is exp(step L) less the identity, which keeps the digits of slow modes on a stiff mesh.
  Matrix change = taylor_change(generator, Matrix::Identity(n, n), Vector::Constant(n, step));
  for (int power = 0; std::ldexp(steps.maxCoeff(), -power) >= 1; ++power) {
    if (power > 0) change = 2 * change + flushed_product(change, change);
    std::vector<Index> columns;
    for (Index i = 0; i < times.size(); ++i) {
      if (std::fmod(std::ldexp(steps[i], -power), 2) >= 1) columns.push_back(i);
    }
    if (!columns.empty())
      states(Eigen::all, columns) += flushed_product(change, states(Eigen::all, columns));
  }

  std::vector<MeshValue> values(times.size());
  for (Index i = 0; i < times.size(); ++i)
    values[i] = read_state(*mesh, states.col(i), transitions[i].reading, transitions[i].place);
  return values;
}

std::vector<MeshValue> stationary_values(const line::LineSetup& setup, const MeshPtr& mesh,
                                         std::span<const Transition> transitions,
                                         double tolerance) {
  Matrix system = generator_on(setup, mesh, tolerance);
  const Index n = system.rows();
  const Index dofs = mesh->dofs;
  for (const Slot slot : {kAtLo, kAtHi}) {
    if (system.row(mesh->slot(slot)).isZero(0)) system(mesh->slot(slot), mesh->slot(slot)) = 1;
  }
  Vector masses = Vector::Zero(n);
  masses(Eigen::seq(0, n - 2, dofs)).setOnes();
  masses[n - 1] = 1;

  Vector units = Vector::Ones(n);
  Vector state = point_state(*mesh, transitions[0].source).head(n);
  for (int pass = 0; pass < kMostPasses; ++pass) {
    poll();
    // The total mass takes the place of the equation for the mass of the fullest element.
    Index total = 0;
    state.cwiseProduct(masses).head(n - 2).maxCoeff(&total);
    Matrix scaled = system * units.asDiagonal();
    scaled.row(total) = masses.cwiseProduct(units);
    const Vector sizes = scaled.cwiseAbs().rowwise().maxCoeff();
    scaled = sizes.cwiseInverse().asDiagonal() * scaled;
    state = units.cwiseProduct(solve_linear(scaled, Vector::Unit(n, total) / sizes[total]).col(0));
    const Vector before = units;
    for (Index e = 0; e < mesh->elements(); ++e)
      units.segment(e * dofs, dofs)
          .setConstant(std::max(largest(state.segment(e * dofs, dofs)), kLeastUnit));
    units.tail(2) << std::max(units[0], std::abs(state[n - 2])),
        std::max(units[n - 3], std::abs(state[n - 1]));
    const bool has_settled = std::ranges::all_of(transitions, [&](const Transition& own) {
      const Index first = mesh->element_of(own.place) * dofs;
      return std::abs(std::log(units[first] / before[first])) < 1;
    });
    if ((has_settled && pass > 0) || !state.allFinite()) break;
  }
  std::vector<MeshValue> values(transitions.size());
  for (Index i = 0; i < count(values); ++i)
    values[i] = read_state(*mesh, state, transitions[i].reading, transitions[i].place);
  return values;
}

}  // namespace mkvlevy::grid::transition
