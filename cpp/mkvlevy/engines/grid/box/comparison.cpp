#include "mkvlevy/engines/grid/box/comparison.hpp"

namespace mkvlevy::grid::box {
namespace {

/// Frequencies, over the law's width. The first few are smooth on its scale, and the others tell of
/// its cdf: that errs by about the next share of their differences' sum.
constexpr std::array kComparedFrequencies{0.7, 1.5, 3.0, 6.0, 12.0, 24.0, 48.0, 96.0};
constexpr Index kSmoothFrequencies = 2;
constexpr double kCdfShare = 0.25;
/// A rough start has a scale after this many openings.
constexpr double kRoughOpenings = 2;
/// A haze that lasts for this many openings may hide a kink. Errors then fall so slowly that the
/// finer march has up to the next number of differences left.
constexpr double kLastingHaze = 8;
constexpr double kHazyCaution = 4;
/// So may waves that fall slowly, and have this many tolerances left.
constexpr double kKinkTail = 5;

/// The axes, and the diagonals of each pair and of all three.
Matrix directions_of(Index dim) {
  if (dim == 2) return Matrix{{1, 0}, {0, 1}, {1, 1}, {1, -1}}.rowwise().normalized();
  return Matrix{{1, 0, 0}, {0, 1, 0},  {0, 0, 1}, {1, 1, 0},  {1, -1, 0},
                {1, 0, 1}, {1, 0, -1}, {0, 1, 1}, {0, 1, -1}, {1, 1, 1}}
      .rowwise()
      .normalized();
}

/// The means of the coordinates that are no circles, and of their squares, as far as tails let
/// those exist. Far from the bulk a coordinate levels off, as the weight of the tails does.
Vector low_moments(const Model& model, const Still& law, const Vector& center,
                   const Vector& reach) {
  const Index d = model.dim();
  const int power = tail_power(model.tail_index);
  const Matrix places = law.box->places();
  Vector moments = Vector::Zero(2 * d);
  for (Index i = 0; i < d && power > 0; ++i) {
    if (model.coordinates[i].extent.periodic) continue;
    Eigen::ArrayXd x = places.col(i).array() + (law.offset[i] - center[i]);
    if (law.box->axes[i].mesh) x *= (1 + (x / reach[i]).square()).rsqrt();
    x += center[i];
    moments[i] = law.masses.values.dot(x.matrix());
    if (power > 1) moments[d + i] = law.masses.values.dot(x.square().matrix());
  }
  return moments;
}

}  // namespace

double Comparison::add(const March& coarse, const March& fine) {
  const Still& first = coarse.law();
  const Still& second = fine.law();
  const Index d = model_.dim();
  const Outlook& outlook = coarse.outlook();
  const Matrix directions = product(directions_of(d) * outlook.widths.cwiseInverse().asDiagonal(),
                                    inverse(first.box->frame));
  const Index n = directions.rows();
  Matrix u(n * count(kComparedFrequencies), d);
  for (Index k = 0; k < count(kComparedFrequencies); ++k)
    u.middleRows(k * n, n) = kComparedFrequencies[k] * directions;
  for (Index i = 0; i < d; ++i) {
    const double unit = 2 * kPi / model_.coordinates[i].extent.period();
    if (unit < kInfinity) u.col(i) = unit * (u.col(i) / unit).array().round();
  }
  const Vector turns = product(u, first.offset - second.offset);
  const Vector gaps = (first.transform(u).array() * (Complex(0, 1) * turns.array()).exp() -
                       second.transform(u).array())
                          .abs();
  // Rounding has moved the frames by this much.
  const Vector rounding = kSamePlace * (u.cwiseAbs() * first.offset.cwiseAbs());
  const Matrix table = with_rows((gaps - rounding).cwiseMax(0), n);
  // Before the end of the opening the law has no scale that anyone reads it on.
  const Course& course = coarse.course();
  if (coarse.time() >= (course.is_rough ? kRoughOpenings : 1) * course.opening)
    waves_ = std::max(waves_, largest(table.leftCols(kSmoothFrequencies)));

  for (Index i = 0; i < d && fine.time() > kLastingHaze * fine.course().opening; ++i) {
    const WaveOutlook& waves = fine.outlook().axes[i].waves;
    if (second.box->axes[i].hazy ||
        (waves.falls_slowly && waves.tail > kKinkTail * fine.course().tolerance))
      caution_ = kHazyCaution;
  }

  Vector center = outlook.moments.mean;
  Vector reach = Vector::Constant(d, kInfinity);
  for (Index i = 0; i < d; ++i) {
    if (const auto& elements = outlook.axes[i].elements)
      std::tie(center[i], reach[i]) =
          std::pair(elements->gauge.bulk.median, elements->gauge.tail_reach());
  }
  center = first.offset + product(first.box->frame, center);
  const Index means = fine.known().size() - 1;
  Vector values(means + 2 * d);
  Vector others(values.size());
  values << fine.known().tail(means), low_moments(model_, second, center, reach);
  others << coarse.known().tail(means), low_moments(model_, first, center, reach);
  if (sizes_.size() == 0)
    std::tie(sizes_, differences_) =
        std::pair(Vector::Ones(values.size()), Vector::Zero(values.size()));
  sizes_ = sizes_.cwiseMax(values.cwiseAbs());
  differences_ = differences_.cwiseMax((values - others).cwiseAbs());
  return kCdfShare * table.rowwise().sum().maxCoeff();
}

}  // namespace mkvlevy::grid::box
