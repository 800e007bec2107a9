#include "mkvlevy/engines/grid/box/box_dynkin.hpp"

#include "mkvlevy/engines/grid/box/box_fokker_planck.hpp"
#include "mkvlevy/engines/grid/box/phase_mixing.hpp"
#include "mkvlevy/engines/grid/elements/test_function.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/stepping/driver.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The formula is taken on the first window from each of these shares of the horizon.
constexpr std::array kCheckedShares{0.3, 1.0};
/// On elements the test function's scale is this many widths, so that every mesh resolves it.
constexpr double kTestWidths = 3;
/// On a Fourier axis it is this share of the length, so that it has died out at the seam.
constexpr double kTestShare = 1.0 / 13;
/// A box holds a start to a few of its tolerances along each axis, so a mismatch counts by this
/// share.
constexpr double kStartShare = 0.25;

/// The extent of the coordinate along an axis, less the offset. An axis that is no coordinate, or
/// does not go all round its circle, is a line.
Extent extent_along(const Domain& domain, const BoxDensity& law, Index i) {
  const Axis& axis = law.box->axes[i];
  return axis.closed || (axis.mesh && !domain[i].periodic) ? domain[i] : Extent{};
}

/// The jumps' part of L f at the nodes of an axis. With elements those values are the ones whose
/// rule gives the exact mean.
Eigen::ArrayXd jump_rates(const TestFunction& test, const Law& process, const Axis& axis,
                          const Extent& extent, double tolerance) {
  const Eigen::ArrayXd y = axis.nodes.array() - test.center();
  if (!axis.mesh || extent.periodic) return test.after_process(process, y);
  const JumpKernel kernel(process, extent);
  const TestFunction::Values values = test.at(y);
  Eigen::ArrayXd rates = kernel.drift * values.slope + kernel.diffusion * values.curvature;
  if (kernel.empty()) return rates;
  const Piecewise table =
      test.after_jumps(kernel, {axis.lo - test.center(), axis.hi - test.center()}, tolerance);
  Vector row = mean_row(table, *axis.mesh, test.center());
  row.segment<2>(axis.mesh->slot(kAtLo)) << table.after(y[0]), table.before(y[y.size() - 1]);
  return rates +
         (axis.to_states(Matrix::Identity(axis.size(), axis.size())).transpose() * row).array();
}

/// The model's drift and diffusion along the axes, times the masses, with a column for each axis.
std::pair<Matrix, Matrix> weighted_coefficients(const Problem& model, const BoxFunctionals& found,
                                                const BoxDensity& law) {
  const Index d = model.dim();
  const Matrix turn = inverse(law.box->frame);
  Matrix squares(d * (d + 1) / 2, d);
  for (Index i = 0, entry = 0; i < d; ++i) {
    for (Index j = 0; j <= i; ++j)
      squares.row(entry++) = (i == j ? 1 : 2) * turn.col(i).cwiseProduct(turn.col(j));
  }
  const auto along = [&](const ProgramPtr& program, const Matrix& map) -> Matrix {
    const Matrix values = BoundProgram(program, found.scalars()).at(found.columns());
    // A formula may be singular on a wall.
    return law.masses.values.asDiagonal() *
           product(values.array().isFinite().select(values, 0), map);
  };
  return {along(model.generator.get<Drift>().vector, turn.transpose()),
          along(model.generator.get<Diffusion>().matrix, squares)};
}

/// The change of f by a landing, at each node that has any of these masses, times that mass.
Vector changes_by(const Landing& landing, const BoxValues& values, const Vector& masses, Index i,
                  const TestFunction& test) {
  Vector changes = Vector::Zero(masses.size());
  const auto own = std::ranges::find(landing.axes, i, &AxisLanding::axis);
  if (own == landing.axes.end()) return changes;
  std::vector<Index> rows;
  for (Index k = 0; k < masses.size(); ++k) {
    if (masses[k] != 0) rows.push_back(k);
  }
  if (rows.empty()) return changes;
  const Matrix columns = values.columns(rows, Eigen::all);
  Matrix map = BoundProgram(own->map, values.scalars).at(columns);
  map.col(0).array() -= test.center();
  const Eigen::ArrayXd change = test.after_landing(own->sizes ? &own->sizes->tail : nullptr, map) -
                                test.at(columns.col(i).array() - test.center()).value;
  changes(rows) = change.isFinite().select(change, 0) * masses(rows).array();
  return changes;
}

/// What jumps that depend on the state add to L f, times the masses.
Vector event_rates(const Problem& model, const BoxFokkerPlanck& equation, const BoxDensity& law,
                   Index i, const TestFunction& test, const Extent& extent, double tolerance) {
  const BoxValues& values = equation.functionals().values();
  const auto jumping = [&](const ProgramPtr& rate) -> Vector {
    return rates_at_nodes(rate, law, values).cwiseProduct(law.masses.values);
  };
  Vector rates = Vector::Zero(law.masses.values.size());
  for (const StateJumps& own : model.generator.all<StateJumps>())
    rates += changes_by(own.landing, values, jumping(own.rate), i, test);
  for (const RatedJumps& own : model.generator.all<RatedJumps>()) {
    const Law process = own.law.mapped(inverse(law.box->frame).row(i));
    const Vector along =
        jump_rates(test, coordinates({&process, 1}, 0, 1)[0], law.box->axes[i], extent, tolerance);
    rates += Tensor{law.masses.shape, jumping(own.rate)}.mapped(i, along.asDiagonal()).values;
  }
  return rates;
}

/// The same for the resets.
Vector reset_rates(const Problem& model, BoxFokkerPlanck& equation, const BoxDensity& law, Index i,
                   const TestFunction& test) {
  Vector rates = Vector::Zero(law.masses.values.size());
  for (const Reset& own : model.generator.all<Reset>()) {
    const Extent& walls = model.domain[own.axis];
    const Vector arrived =
        equation.arrivals(own.axis, own.upper, own.upper ? walls.hi : walls.lo, law.masses.values);
    rates += changes_by(own.landing, equation.functionals().values(), arrived, i, test);
  }
  return rates;
}

double residual_at(const Problem& model, const BoxSetup& setup, const BoxWindow& window,
                   const BoxHistory& history) {
  const double horizon = history.settings.horizon;
  const BoxDensity& law = window.law;
  const double time = window.start * (1 + kTimeResolution) + kTimeResolution * horizon;
  const double tolerance = window.controls.tolerance;
  BoxFokkerPlanck equation(setup, kIntegralShare * tolerance,
                           horizon > 0 ? &history.past : nullptr);
  equation.evaluate(time, law, horizon > 0);
  Vector rates = Vector::Zero(law.masses.values.size());
  if (horizon > 0) {
    equation.prepare();
    equation.rates(time, state_of(law), rates);
  }
  // These belong to the rule's mean of the drift, which the nodes alone do not give.
  for (const auto& term : phase_mixing_terms(setup)) {
    std::vector<ComplexVector> symbols;
    Vector own = Vector::Zero(rates.size());
    term->set_box(law.box, symbols);
    term->add_rates(law, equation.functionals(), {}, own.data());
    rates -= own;
  }
  const auto [drift, diffusion] = weighted_coefficients(model, equation.functionals(), law);
  double worst = 0;
  for (Index i = 0; i < model.dim(); ++i) {
    const Axis& axis = law.box->axes[i];
    if (axis.rule) continue;
    const auto marginal = [&](const Vector& values) -> Eigen::ArrayXd {
      return Tensor{law.masses.shape, values.head(law.masses.values.size())}.marginal(i);
    };
    const Law process = model.generator.get<LevyJumps>().law.mapped(inverse(law.box->frame).row(i));
    const Extent extent = extent_along(model.domain, law, i);
    const Bulk bulk = bulk_along(law, i);
    const double width = std::max({bulk.width, window.controls.least_widths[i], kSmallestScale});
    const TestFunction test(extent, axis.is_open() ? (axis.lo + axis.hi) / 2 : bulk.median,
                            axis.is_open() ? kTestShare * axis.length() : kTestWidths * width,
                            !process.sources.empty() ||
                                !model.generator.has_only<Drift, Diffusion, LevyJumps, Reset>());
    const auto [value, slope, curvature] = test.at(axis.nodes.array() - test.center());
    const Eigen::ArrayXd masses = marginal(law.masses.values);
    Matrix parts(axis.size(), 5);
    parts << marginal(drift.col(i)) * slope, -equation.velocity()[i] * masses * slope,
        marginal(diffusion.col(i)) * curvature,
        masses * jump_rates(test, coordinates({&process, 1}, 0, 1)[0], axis, extent, tolerance),
        marginal(event_rates(model, equation, law, i, test, extent, tolerance));
    for (const Index end : {Index{0}, axis.size() - 1}) {
      if (extent.has_absorbed(axis.nodes[end])) parts.row(end).setZero();
    }
    const Vector resets = reset_rates(model, equation, law, i, test);
    // The drift along an axis may cancel between its lines, where its errors do not.
    const double size = parts.lpNorm<1>() + resets.lpNorm<1>() +
                        (marginal(drift.col(i).cwiseAbs()) * slope.abs()).sum() +
                        1 / (horizon > 0 ? horizon : window.controls.initial_layer);
    worst = std::max(worst,
                     std::abs((marginal(rates) * value).sum() - parts.sum() - resets.sum()) / size);
  }
  return worst / kRateGain;
}

/// How far a rule is from the mean and the variance of its law, if that has them.
double rule_mismatch(const Law& law, const FrozenRule& rule) {
  if (law.tail_index() < kInfinity) return 0;
  const Eigen::ArrayXd gaps = rule.nodes.array() - mean(law)[0];
  const double variance = covariance(law)(0);
  const double unit = rule.masses.dot(rule.nodes.cwiseAbs2()) + kTiny;
  return std::abs(rule.masses.dot(gaps.matrix())) / std::sqrt(unit) +
         std::abs(rule.masses.dot(gaps.square().matrix()) - variance) / unit;
}

}  // namespace

double start_mismatch(const Law& law, const BoxDensity& projected, const Vector& widths) {
  Law along = law;
  along.center -= projected.offset;
  along = along.mapped(inverse(projected.box->frame));
  double worst = 0;
  for (Index i = 0; i < law.dim(); ++i) {
    const Extent& extent = projected.box->domain[i];
    const Axis& axis = projected.box->axes[i];
    if (axis.rule) {
      // The rule's own law is checked, and that the masses have it.
      const Law own = coordinates({&along, 1}, i, 1)[0];
      worst = std::max(worst, rule_mismatch(own, *axis.rule) +
                                  largest(projected.masses.marginal(i) - axis.rule->masses));
      continue;
    }
    worst = std::max(worst, projection_mismatch(
                                coordinates({&along, 1}, i, 1)[0], axis.closed ? extent : Extent{},
                                axis.nodes, projected.masses.marginal(i),
                                {bulk_along(projected, i).median, widths[i] + kSmallestScale}));
  }
  return kStartShare * worst;
}

double dynkin_residual(const Problem& model, const BoxSetup& setup, const BoxHistory& history) {
  const double horizon = history.settings.horizon;
  const BoxWindow* last = nullptr;
  double worst = 0;
  for (const double share : kCheckedShares) {
    const BoxWindow& window =
        *std::ranges::lower_bound(history.kept.begin(), history.kept.end() - (horizon > 0 ? 2 : 1),
                                  share * horizon, {}, &BoxWindow::start);
    if (std::exchange(last, &window) != &window)
      worst = std::max(
          worst, at_time(window.start, [&] { return residual_at(model, setup, window, history); }));
  }
  return worst;
}

}  // namespace mkvlevy::grid::box
