#include "mkvlevy/engines/grid/box/box_setup.hpp"

#include "mkvlevy/engines/grid/box/box_projection.hpp"
#include "mkvlevy/engines/grid/box/local_fields.hpp"
#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/structure.hpp"
#include "mkvlevy/transform/inversion/line.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A direction with less than this share of its own is a combination of the others.
constexpr double kOwnShare = 1e-9;
/// A start is narrow if it has this share of the variance that jumps give in unit time.
constexpr double kSpikeVariance = 0.01;

/// The axes that a part moves along, beyond rounding.
std::vector<Index> axes_of(const Law& part, const Matrix& inverse_frame) {
  const Vector sizes =
      product(inverse_frame, *part.sources[0].loadings).cwiseAbs().rowwise().maxCoeff();
  std::vector<Index> axes;
  for (Index i = 0; i < sizes.size(); ++i) {
    if (sizes[i] > (inverse_frame.isIdentity(0) ? 0 : kOwnShare * sizes.maxCoeff()))
      axes.push_back(i);
  }
  return axes;
}

/// The directions of heavy jumps, as far as they are independent, and then some at right angles.
Matrix frame_along(const std::vector<Law>& parts, Index dim) {
  std::vector<Vector> directions;
  for (const Law& part : parts) {
    const Matrix& loading = *part.sources[0].loadings;
    if (part.tail_index() < kInfinity && loading.cols() == 1)
      directions.emplace_back(loading.normalized());
  }
  if (std::ranges::all_of(directions,
                          [](const Vector& w) { return (w.array() != 0).count() == 1; }))
    return Matrix::Identity(dim, dim);
  const Index given = count(directions);
  for (Index i = 0; i < dim; ++i) directions.emplace_back(Vector::Unit(dim, i));
  Matrix frame(dim, dim);
  std::vector<Vector> spanned;
  for (Index k = 0; k < count(directions) && count(spanned) < dim; ++k) {
    Vector own = directions[k];
    for (const Vector& unit : spanned) own -= own.dot(unit) * unit;
    if (own.norm() < kOwnShare) continue;
    frame.col(count(spanned)) = k < given ? directions[k] : own.normalized();
    spanned.emplace_back(own.normalized());
  }
  return frame;
}

/// The rules for a frozen coordinate, or null if it takes an ordinary axis.
std::shared_ptr<const FrozenLaw> rules_for(const Problem& problem, Index i, bool whole) {
  const Law& start = problem.initial;
  const Law own = coordinates({&start, 1}, i, 1)[0];
  // A point that spreads as a normal law does so in all coordinates.
  if (start.is_point() && problem.dim() <= kMostMovingAxes) return {};
  if (auto labels = FrozenLaw::of_atoms(own)) return labels;
  const CoordinateTraits& traits = problem.traits.coordinates[i];
  const std::vector<Index> groups = independent_groups(start);
  const bool has_density = std::ranges::any_of(
      problem.functionals.all<DensityField>(),
      [&](const DensityField& field) { return std::ranges::count(field.axes, i) > 0; });
  if (whole || has_density || problem.domain[i].periodic || !traits.breaks.empty() ||
      std::ranges::count(groups, groups[i]) > 1)
    return {};
  // A Fourier axis needs fewer nodes than Gauss and Hermite's rule, unless little depends on them.
  if (own.tail_index() == kInfinity)
    return own.gauss(0) > 0 && problem.dim() <= kMostMovingAxes ? nullptr
                                                                : FrozenLaw::with_light_tails(own);
  const bool turns_plainly = traits.turns &&
                             problem.traits.coordinates[traits.turns->circle].breaks.empty() &&
                             problem.landings().empty() && problem.domain[i].is_line();
  return turns_plainly ? FrozenLaw::with_heavy_tails(own) : nullptr;
}

}  // namespace

BoxSetup::BoxSetup(Problem own_problem, bool whole)
    : problem(std::move(own_problem)),
      frozen_laws(dim()),
      is_aligned(aligned_coordinates(problem.functionals, dim())),
      is_whole(whole),
      shared_jumps(Law::zero(dim())),
      spectral_jumps(shared_jumps) {
  const Index d = dim();
  const Law& process = jumps();
  const Law& start = problem.initial;
  const Domain& domain = problem.domain;
  const std::vector<CoordinateTraits>& traits = problem.traits.coordinates;
  const bool is_levy = problem.generator.has_only<Drift, Diffusion, LevyJumps>();
  has_noise =
      !is_levy || !process.is_point() || std::ranges::any_of(traits, &CoordinateTraits::has_sigma);
  const std::vector<Law> parts = parts_of(process);
  const std::vector<AxisLanding> landings = problem.landings();
  const bool is_free =
      is_levy && d <= kMostMovingAxes && std::ranges::count(is_aligned, true) == 0 &&
      std::ranges::all_of(domain, &Extent::is_line) &&
      std::ranges::all_of(traits, [](const CoordinateTraits& own) { return own.breaks.empty(); });
  frame = is_free ? frame_along(parts, d) : Matrix::Identity(d, d);
  const bool is_turned = !frame.isIdentity(0);
  const Matrix inverse_frame = inverse(frame);

  std::vector<bool> is_narrow;
  std::vector<bool> has_spike;
  for (Index i = 0; i < d; ++i) {
    const CoordinateTraits& own = traits[i];
    const Law own_start = mkvlevy::coordinates({&start, 1}, i, 1)[0];
    const Law own_jumps = mkvlevy::coordinates({&process, 1}, i, 1)[0];
    double own_index = std::min(own_start.tail_index(), own_jumps.tail_index());
    bool lands = false;
    for (const AxisLanding& landing : landings) {
      lands = lands || landing.axis == i;
      if (landing.axis == i && landing.sizes)
        own_index = std::min(own_index, landing.sizes->tail_index);
    }
    bool is_moved = lands;
    for (const RatedJumps& rated : problem.generator.all<RatedJumps>()) {
      const Law along = mkvlevy::coordinates({&rated.law, 1}, i, 1)[0];
      is_moved = is_moved || moves_along(along, 0);
      own_index = std::min(own_index, along.tail_index());
    }
    is_frozen.push_back(!is_moved && !is_turned && !own.has_drift && !own.has_sigma &&
                        !moves_along(own_jumps, 0));
    // Without noise the nodes of an ordinary box may move instead.
    if (is_frozen[i] && (has_noise || d > kMostMovingAxes))
      frozen_laws[i] = rules_for(problem, i, whole);
    if (has_rational_rule(i)) is_aligned.assign(d, true);
    if (domain[i].periodic || frozen_laws[i]) own_index = kInfinity;
    tail_index = std::min(tail_index, own_index);
    is_heavy.push_back(is_turned || own_index < kInfinity);
    // Edges and atoms that stay are only held by elements.
    std::vector<double> singular_points;
    if (is_frozen[i] && !frozen_laws[i] && own_start.gauss(0, 0) == 0 && !own_start.is_point())
      LineLaw(own_start).add_singular_points(singular_points);
    // Beside its jumps a narrow start is a spike, which elements can close in on.
    const bool is_spike = !domain[i].periodic && std::ranges::any_of(parts, [&](const Law& part) {
      return axes_of(part, inverse_frame) == std::vector{i} &&
             (is_singular(own_start) ||
              spread(own_start)(0, 0) < kSpikeVariance * spread(part)(i, i));
    });
    is_narrow.push_back(!domain[i].periodic && !is_frozen[i] && is_singular(own_start));
    has_spike.push_back(is_spike);
    may_defer_elements.push_back(is_diffusion() && problem.functionals.find<Flux>() == nullptr &&
                                 !domain[i].periodic && !is_frozen[i] &&
                                 start.tail_index() == kInfinity &&
                                 (start.is_point() || own_start.gauss(0, 0) > 0));
    has_elements.push_back(!frozen_laws[i] &&
                           (lands || is_heavy[i] || is_spike || !singular_points.empty() ||
                            !own.breaks.empty() || !(domain[i].is_line() || domain[i].periodic)));
  }
  // A heavy tail drives what depends on it too far, or too fast, for a Fourier axis.
  std::vector<bool> is_driven = is_heavy;
  for (Index round = 1; round < d; ++round) {
    for (Index i = 0; i < d; ++i) {
      // Jumps do that too, beside a start that no noise widens.
      if (is_narrow[i] && !traits[i].has_sigma &&
          std::ranges::any_of(traits[i].inputs, [&](Index j) { return has_spike[j]; }))
        has_elements[i] = has_spike[i] = true;
      if (std::ranges::none_of(traits[i].inputs, [&](Index j) { return is_driven[j]; })) continue;
      has_elements[i] = true;
      is_driven[i] = is_heavy[i] = !domain[i].periodic;
    }
  }

  std::vector<Law> own_jumps(d, Law::zero(1));
  for (const Law& part : parts) {
    const std::vector<Index> axes = axes_of(part, inverse_frame);
    if (axes.size() == 1 && has_elements[axes[0]]) {
      own_jumps[axes[0]].add(part.mapped(inverse_frame.row(axes[0])));
    } else {
      shared_jumps.add(part);
    }
  }
  spectral_jumps = shared_jumps;
  for (const RatedJumps& rated : problem.generator.all<RatedJumps>()) spectral_jumps.add(rated.law);
  for (Index i = 0; i < d; ++i) {
    CoordinateTraits own = traits[i];
    if (process.gauss(i, i) > 0) {
      own.has_sigma = true;
      own.diffusion_orders = {};
    }
    coordinates.emplace_back(domain[i], JumpKernel(own_jumps[i], domain[i]), own);
    const bool is_read = std::ranges::any_of(traits, [&](const CoordinateTraits& other) {
      return std::ranges::count(other.inputs, i) > 0;
    });
    if (d == 2 && is_levy && !is_read && !has_elements[i] && !is_frozen[i] && !is_frozen[1 - i] &&
        !domain[1 - i].periodic && problem.functionals.fields() == 0)
      homogeneous_axis = i;
  }
}

BoxSetup BoxSetup::with_initial(Law law) const {
  if (std::ranges::count(is_frozen, true) > 0)
    return BoxSetup(problem.with_initial(std::move(law)), is_whole);
  BoxSetup other = *this;
  other.problem.initial = std::move(law);
  return other;
}

bool BoxSetup::is_diffusion() const {
  return problem.generator.has_only<Drift, Diffusion, LevyJumps>() && jumps().sources.empty();
}

bool BoxSetup::is_turned_by_rule(Index axis) const {
  for (Index i = 0; i < dim(); ++i) {
    const auto& turns = problem.traits.coordinates[i].turns;
    if (turns && turns->circle == axis && has_rational_rule(i)) return true;
  }
  return false;
}

bool BoxSetup::calls_back() const {
  return problem.generator.calls_back_besides<LevyJumps>() || shared_jumps.calls_back() ||
         problem.functionals.calls_back();
}

double BoxSetup::jump_error() const {
  double error = 0;
  for (const Coordinate& coordinate : coordinates) error += coordinate.jumps.error;
  for (const AxisLanding& landing : problem.landings())
    error += landing.sizes ? landing.sizes->error : 0;
  return error;
}

}  // namespace mkvlevy::grid::box
