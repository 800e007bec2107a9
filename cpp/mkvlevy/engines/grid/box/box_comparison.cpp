#include "mkvlevy/engines/grid/box/box_comparison.hpp"

namespace mkvlevy::grid::box {
namespace {

/// Two laws are compared at these frequencies, in units of one over their width.
constexpr std::array kComparedFrequencies{0.7, 1.5, 3.0, 6.0, 12.0, 24.0, 48.0, 96.0};
/// This many of them are smooth on the law's scale. The others measure the error of the cdf.
constexpr Index kSmoothFrequencies = 2;
/// The cdf errs by about this share of the sum of the differences there.
constexpr double kCdfShare = 0.25;
/// A rough start has a scale of its own after this many initial layers.
constexpr double kRoughLayers = 2;
/// A weak norm that is still needed after this many initial layers may hide a kink.
constexpr double kLastingWeakLayers = 8;
/// Errors then fall so slowly that the fine march may err by this many times the difference.
constexpr double kWeakCaution = 4;
/// A kink may also hide where a spectrum falls slowly, and has this many tolerances left.
constexpr double kKinkTail = 5;

/// Marches are compared at times that grow by kCheckGrowth, and at least kFewestChecks times.
constexpr double kCheckGrowth = 1.6;
constexpr double kFewestChecks = 10;

/// The axes, the diagonals of each pair, and that of all.
Matrix directions_of(Index dim) {
  Matrix directions = Matrix::Identity(dim * dim + (dim > 2 ? 1 : 0), dim);
  for (Index i = 0, row = dim; i < dim; ++i) {
    for (Index j = i + 1; j < dim; ++j, row += 2)
      directions(Eigen::seqN(row, 2), std::array{i, j}) = Eigen::Matrix2d{{1, 1}, {1, -1}};
  }
  if (dim > 2) directions.bottomRows(1).setOnes();
  return directions.rowwise().normalized();
}

/// The means of the coordinates that are no circles, and of their squares, as far as tails let
/// those exist. Far from the bulk a coordinate levels off, as the weight of the tails does.
Vector low_moments(const BoxSetup& setup, const BoxDensity& law, const Vector& center,
                   const Vector& reach) {
  const Index d = setup.dim();
  const int power = tail_power(setup.tail_index);
  const Matrix places = law.box->places();
  Vector moments = Vector::Zero(2 * d);
  for (Index i = 0; i < d && power > 0; ++i) {
    if (setup.coordinates[i].extent.periodic || setup.frozen_laws[i]) continue;
    Eigen::ArrayXd x = places.col(i).array() + law.offset[i];
    if (reach[i] < kInfinity) x = levelled_off(x, center[i], reach[i]);
    moments[i] = law.masses.values.dot(x.matrix());
    if (power > 1) moments[d + i] = law.masses.values.dot(x.square().matrix());
  }
  return moments;
}

Vector compared_means(const BoxSetup& setup, const BoxDiscretisation& march, const Vector& center,
                      const Vector& reach) {
  const Index scalars = march.scalars().size() - 1;
  Vector means(scalars + 2 * setup.dim());
  means << march.scalars().tail(scalars), low_moments(setup, march.law(), center, reach);
  const Functionals& functionals = setup.problem.functionals;
  for (Index k = 0; k < count(functionals.parts()); ++k) {
    const Functionals::Part& part = functionals.parts()[k];
    // What these do shows in the law, and a flux is checked when it is read.
    if (std::holds_alternative<Flux>(part) || std::holds_alternative<Delay>(part))
      means[functionals.place(k).first - 1] = 0;
  }
  return means;
}

}  // namespace

Matrix compared_frequencies(const Domain& domain, const Matrix& axes,
                            std::span<const double> multiples) {
  const Matrix directions = product(directions_of(count(domain)), axes);
  const Index n = directions.rows();
  Matrix u(n * count(multiples), count(domain));
  for (Index k = 0; k < count(multiples); ++k) u.middleRows(k * n, n) = multiples[k] * directions;
  for (Index i = 0; i < count(domain); ++i) {
    const double unit = 2 * kPi / domain[i].period();
    if (unit < kInfinity) u.col(i) = unit * (u.col(i) / unit).array().round();
  }
  return u;
}

double BoxComparison::next_time(const BoxDiscretisation& coarse, bool is_first) {
  if (is_first) return coarse.controls().initial_layer;
  const double time = coarse.time();
  const double horizon = coarse.settings().horizon;
  const double gap = std::min((kCheckGrowth - 1) * time, horizon / kFewestChecks);
  return horizon - time < kCheckGrowth * gap ? horizon : time + gap;
}

BoxCheckpoint BoxComparison::checkpoint(const BoxDiscretisation& coarse) const {
  const BoxDensity& law = coarse.law();
  const Index d = setup_.dim();
  const BoxIndicators& indicators = coarse.indicators();
  // The marches have different rules, which only agree on what the model needs of them.
  Vector units = indicators.widths.cwiseInverse();
  for (Index i = 0; i < d; ++i) {
    if (const FrozenRulePtr& rule = law.box->axes[i].rule; rule && !rule->is_exact()) units[i] = 0;
  }
  const Matrix u = compared_frequencies(
      setup_.problem.domain, units.asDiagonal() * inverse(law.box->frame), kComparedFrequencies);
  Vector center = indicators.moments.mean;
  Vector reach = Vector::Constant(d, kInfinity);
  for (Index i = 0; i < d; ++i) {
    if (const auto& elements = indicators.axes[i].elements) {
      center[i] = elements->weighting.bulk.median;
      reach[i] = elements->weighting.tail_reach();
    }
  }
  center = law.offset + product(law.box->frame, center);
  const BoxControls& controls = coarse.controls();
  const bool has_scale =
      coarse.time() >= (controls.is_rough ? kRoughLayers : 1) * controls.initial_layer;
  return {coarse.time(),
          u,
          law.transform(u),
          law.offset,
          has_scale,
          center,
          reach,
          compared_means(setup_, coarse, center, reach)};
}

void BoxComparison::add(const BoxCheckpoint& coarse, const BoxDiscretisation& fine) {
  const BoxDensity& law = fine.law();
  const Matrix& u = coarse.frequencies;
  const Vector turns = product(u, coarse.offset - law.offset);
  const Vector gaps =
      (coarse.transform.array() * (Complex(0, 1) * turns.array()).exp() - law.transform(u).array())
          .abs();
  // Rounding has moved the frames by this much.
  const Vector rounding = kSamePlace * (u.cwiseAbs() * coarse.offset.cwiseAbs());
  const Matrix table =
      with_rows((gaps - rounding).cwiseMax(0), u.rows() / count(kComparedFrequencies));
  if (coarse.has_scale)
    transforms_ = std::max(transforms_, largest(table.leftCols(kSmoothFrequencies)));

  const BoxControls& controls = fine.controls();
  if (controls.weak || controls.is_rough) caution_ = std::max(caution_, 1.0);
  for (Index i = 0; i < setup_.dim() && fine.time() > kLastingWeakLayers * controls.initial_layer;
       ++i) {
    const FourierIndicators& fourier = fine.indicators().axes[i].fourier;
    if (law.box->axes[i].weak ||
        (fourier.falls_slowly && fourier.tail > kKinkTail * controls.tolerance))
      caution_ = kWeakCaution;
  }
  const Vector means = compared_means(setup_, fine, coarse.center, coarse.reach);
  means_.add(means, means - coarse.means);
  history_.checked_times.push_back(coarse.time);
  history_.cdf_errors.push_back(std::min(caution_, 1.0) * kCdfShare *
                                table.rowwise().sum().maxCoeff());
}

}  // namespace mkvlevy::grid::box
