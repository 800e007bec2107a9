#include "mkvlevy/engines/grid/box/box_projection.hpp"

#include <numeric>

#include "mkvlevy/engines/grid/box/box_law.hpp"
#include "mkvlevy/engines/grid/box/box_spectrum.hpp"
#include "mkvlevy/law/history/resolve.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/structure.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A transform along elements has a period of kStartPeriods times their length. Its harmonics
/// double until the highest are negligible.
constexpr double kStartPeriods = 1.5;
constexpr Index kFirstStartHarmonics = 32;
constexpr double kLeftOfStart = 1e-13;
/// Points that are put on a box at once.
constexpr Index kPointsAtOnce = 256;

/// Returns the synthesis of a Fourier axis, with its filter applied to each cosine and each sine.
Matrix filtered_synthesis(const Axis& axis) {
  const Index n = axis.size() / 2;
  Matrix map = synthesis(axis, n, axis.length(), true);
  for (Index k = 0; k < 2 * n && axis.weak; ++k)
    map.col(k) *=
        std::exp(-filter_exponent(static_cast<double>(k % n) / static_cast<double>(n), true));
  return map;
}

/// The masses of a point at each place, in columns.
Matrix points_on(const Axis& axis, const Extent& extent, Vector places) {
  if (axis.rule) {
    Matrix masses = Matrix::Zero(axis.size(), places.size());
    for (Index j = 0; j < places.size(); ++j) masses(axis.rule->nearest(places[j]), j) = 1;
    return masses;
  }
  if (!axis.mesh) {
    const Split waves = phases(harmonics(axis.size() / 2, axis.length()), places);
    Matrix both(axis.size(), places.size());
    both << waves.re, waves.im;
    return product(filtered_synthesis(axis), both);
  }
  for (double& place : places) place = std::clamp(extent.confined(place), axis.lo, axis.hi);
  Matrix masses = axis.weights.asDiagonal() * axis.density(places).transpose();
  for (Index j = 0; j < places.size(); ++j) {
    if (extent.has_absorbed(places[j]))
      masses.col(j) = Vector::Unit(axis.size(), places[j] == axis.lo ? 0 : axis.size() - 1);
  }
  return masses;
}

/// A normal law's density at the nodes, if it has one and there is no circle to wrap it round.
std::optional<Tensor> of_normal(const Law& law, Box box) {
  const Matrix root = cholesky(law.gauss);
  if (!law.sources.empty() ||
      !(root.diagonal().array().square() > kSamePlace * law.gauss.diagonal().array()).all() ||
      std::ranges::any_of(box.axes, [](const Axis& axis) { return axis.closed || axis.weak; }))
    return {};
  box.frame = inverse(root);
  const Matrix z = box.places().rowwise() - (box.frame * law.center).transpose();
  const Vector masses = box.volumes().array() * (-z.rowwise().squaredNorm() / 2).array().exp();
  return Tensor{box.shape(), masses / masses.sum()};
}

Tensor of_points(const Matrix& places, const Vector& weights, const Box& box,
                 const Domain& domain) {
  Tensor masses{box.shape(), Vector::Zero(box.size())};
  for (Index first = 0; first < places.rows(); first += kPointsAtOnce) {
    poll();
    const Index n = std::min(kPointsAtOnce, places.rows() - first);
    std::vector<Matrix> factors;
    factors.reserve(box.dim());
    for (Index i = 0; i < box.dim(); ++i)
      factors.push_back(points_on(box.axes[i], domain[i], places.col(i).segment(first, n)));
    masses.values += outer_sum(factors, weights.segment(first, n));
  }
  return masses;
}

}  // namespace

std::vector<Index> independent_groups(const Law& law) {
  std::vector<Index> groups(law.dim());
  std::iota(groups.begin(), groups.end(), 0);
  const auto tie = [&](const Vector& sizes) {
    for (Index k = 0; k < sizes.size() * sizes.size(); ++k) {
      const auto [least, most] =
          std::pair<Index, Index>(std::minmax(groups[k / sizes.size()], groups[k % sizes.size()]));
      if (sizes[k / sizes.size()] > 0 && sizes[k % sizes.size()] > 0)
        std::ranges::replace(groups, most, least);
    }
  };
  const Eigen::ArrayXd deviations = law.gauss.diagonal().cwiseSqrt();
  for (Index i = 0; i < law.dim(); ++i)
    tie(law.gauss.col(i).array().abs() - kSamePlace * deviations[i] * deviations);
  for (const Source& source : law.sources) {
    for (Index k = 0; k < source.increments() * source.copies; ++k)
      tie(source.loading(k / source.copies, k % source.copies).cwiseAbs().rowwise().sum());
  }
  return groups;
}

BoxProjection::BoxProjection(const BoxSetup& setup, Law law)
    : law_(std::move(law)),
      frame_(setup.frame),
      domain_(setup.problem.domain),
      origin_(density_behind(law_, domain_)),
      marginals_(setup.dim()) {
  for (Index i = 0; i < setup.dim(); ++i) domain_[i] = setup.coordinates[i].resting_extent();
  const Law along = law_.mapped(inverse(frame_));
  center_ = along.center;
  scales_ = spread(along).diagonal().cwiseMax(0).cwiseSqrt();
}

const InitialProjection& BoxProjection::marginal(Index axis) const {
  if (marginals_[axis]) return *marginals_[axis];
  Law own = law_.mapped(inverse(frame_).row(axis));
  // A box is carried over directly, so only its place and its scale are needed.
  if (origin_) own = Law::normal(mean(own), covariance(own));
  InitialProjection& start =
      marginals_[axis].emplace(coordinates({&own, 1}, 0, 1)[0], domain_[axis]);
  if (origin_ && origin_->box->axes[axis].mesh) {
    const Axis& old = origin_->box->axes[axis];
    const Bulk bulk = bulk_of(*old.mesh, old.to_states(origin_->masses.marginal(axis)));
    start.center = domain_[axis].confined(bulk.median);
    start.scale = bulk.width;
    start.support = {old.lo, old.hi};
  }
  return start;
}

Tensor BoxProjection::by_transform(const Law& law, const Box& box, double& error) const {
  std::vector<Harmonics> all;
  all.reserve(box.axes.size());
  for (const Axis& axis : box.axes) {
    all.push_back({axis.mesh ? kFirstStartHarmonics : axis.size() / 2,
                   (axis.mesh && !axis.closed ? kStartPeriods : 1) * axis.length()});
  }
  const Tensor spectrum = resolved_spectra(box, all, kLeftOfStart, [&] {
    std::vector<Vector> frequencies;
    frequencies.reserve(all.size());
    for (const auto [n, period] : all) frequencies.push_back(harmonics(n, period));
    return std::vector{spectrum_of(
        [&](const Matrix& u) -> ComplexVector {
          const auto [values, own] = resolved_characteristic(law, u);
          error = std::max(error, own);
          return values;
        },
        frequencies)};
  })[0];
  error = std::max(error, left_out(box, spectrum));
  std::vector<AxisMap> maps;
  for (Index i = 0; i < box.dim(); ++i) {
    const Axis& axis = box.axes[i];
    maps.emplace_back(
        axis.mesh ? synthesis(axis, all[i].n, all[i].period, true) : filtered_synthesis(axis), i);
  }
  return mapped(spectrum, maps);
}

Tensor BoxProjection::by_factors(const Law& law, const Box& box, double& error) const {
  const std::vector<Index> groups = independent_groups(law);
  Tensor masses{box.shape(), Vector::Ones(box.size())};
  for (Index group = 0; group < box.dim(); ++group) {
    Box part;
    std::vector<Index> members;
    for (Index i = 0; i < box.dim(); ++i) {
      if (groups[i] != group) continue;
      members.push_back(i);
      part.axes.push_back(box.axes[i]);
    }
    if (members.empty()) continue;
    const Law image =
        law.mapped(Matrix(Matrix::Identity(box.dim(), box.dim())(members, Eigen::all)));
    const Law own = coordinates({&image, 1}, 0, count(members))[0];
    Tensor factor;
    if (const Axis& axis = part.axes[0]; axis.rule) {
      if (axis.rule->is_exact() && !own.is_point())
        throw std::logic_error("a label has not been drawn");
      factor.values =
          axis.rule->is_exact() ? Vector(points_on(axis, {}, own.center)) : axis.rule->masses;
    } else if (count(members) == 1 && axis.mesh) {
      // The marginal of the whole is at hand, unless this is one component of a mixture.
      const bool is_whole =
          law.sources.size() == law_.sources.size() &&
          std::ranges::equal(law.sources, law_.sources, {}, &Source::primitive, &Source::primitive);
      factor.values =
          axis.to_masses(is_whole ? marginal(group).on(*axis.mesh, 0)
                                  : InitialProjection(own, domain_[group]).on(*axis.mesh, 0));
    } else if (const auto normal = part.has_elements() ? of_normal(own, part) : std::nullopt) {
      factor = *normal;
    } else {
      factor = by_transform(own, part, error);
    }
    factor.shape = box.shape();
    for (Index i = 0; i < box.dim(); ++i) {
      if (groups[i] != group) factor.shape[i] = 1;
    }
    for (Index i = 0; i < box.dim(); ++i) {
      if (groups[i] != group) factor = factor.mapped(i, Matrix::Ones(box.axes[i].size(), 1));
    }
    masses.values.array() *= factor.values.array();
  }
  return masses;
}

// A transform decays too slowly for elements where the law has atoms or edges. A label has no
// transform at all.
Tensor BoxProjection::by_parts(const Law& law, const Box& box, double& error) const {
  for (Index k = 0; k < count(law.sources); ++k) {
    const Source& source = law.sources[k];
    bool draws_label = false;
    for (Index i = 0; i < box.dim(); ++i) {
      const FrozenRulePtr& rule = box.axes[i].rule;
      draws_label = draws_label || (rule && rule->is_exact() && !source.loadings->row(i).isZero(0));
    }
    if (!draws_label && (!box.has_elements() || source.primitive->traits.dim == 1)) continue;
    if (const auto points = points_of(law))
      return of_points(points->places, points->weights, box, domain_);
    if (!draws_label && source.primitive->constituents().components == nullptr) continue;
    const auto cases = cases_of(law, k);
    if (cases.empty()) continue;
    Tensor sum{box.shape(), Vector::Zero(box.size())};
    for (const auto& [chance, own] : cases) {
      poll();
      sum.values += chance * by_parts(own, box, error).values;
    }
    return sum;
  }
  return by_factors(law, box, error);
}

std::pair<Tensor, double> BoxProjection::on(const Box& box, const Vector& offset) const {
  const Matrix turn = inverse(box.frame);
  if (origin_ && std::ranges::all_of(box.axes, [](const Axis& axis) { return !axis.rule; })) {
    const BoxDensity law = origin_->box->frame == box.frame || !box.frame.isIdentity(0)
                               ? *origin_
                               : origin_->without_shear();
    const Vector shift = product(turn, law.offset - offset);
    std::vector<AxisMap> maps;
    for (Index i = 0; i < box.dim() && law.box->frame == box.frame; ++i) {
      const Axis& own = law.box->axes[i];
      const Axis& to = box.axes[i];
      if (own.mesh && to.mesh && shift[i] != 0) break;
      maps.emplace_back(own.mesh ? transfer(own, to.mesh ? to : to.moved(-shift[i]))
                                 : transfer(own.moved(shift[i]), to),
                        i);
    }
    if (count(maps) == box.dim()) return {mapped(law.masses, maps), 0};
  }
  Law along = law_;
  along.center -= offset;
  double error = 0;
  Tensor masses = by_parts(along.mapped(turn), box, error);
  return {std::move(masses), error};
}

}  // namespace mkvlevy::grid::box
