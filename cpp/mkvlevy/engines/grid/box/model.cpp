#include "mkvlevy/engines/grid/box/model.hpp"

#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/structure.hpp"
#include "mkvlevy/transform/inversion/line.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A direction with less than this share of its own is a combination of the others.
constexpr double kOwnShare = 1e-9;
/// A start is narrow if it has this share of the variance that jumps give in unit time.
constexpr double kSpikeVariance = 0.01;

/// Each increment of each copy as a law of its own.
std::vector<Law> parts_of(const Law& law) {
  std::vector<Law> parts;
  for (const Source& source : law.sources) {
    for (Index k = 0; k < source.increments() * source.copies; ++k) {
      Source part = source.with(source.loading(k / source.copies, k % source.copies),
                                Vector::Constant(1, source.weights[k / source.copies]));
      part.copies = 1;
      if (!part.loadings->isZero(0)) parts.emplace_back(Law::zero(law.dim())).sources = {part};
    }
  }
  return parts;
}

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

}  // namespace

Model::Model(const std::vector<Reading>& readings, const Law& process, const Law& start,
             Levels own_levels, ProgramPtr own_drift, ProgramPtr own_diffusion,
             std::vector<double> own_break_times, bool own_reads_time)
    : levels(std::move(own_levels)),
      drift(std::move(own_drift)),
      diffusion(std::move(own_diffusion)),
      break_times(std::move(own_break_times)),
      reads_time(own_reads_time),
      jumps(process),
      shared_jumps(Law::zero(process.dim())),
      has_noise(!process.is_point() || std::ranges::any_of(readings, &Reading::has_sigma)) {
  const Index d = count(readings);
  const std::vector<Law> parts = parts_of(process);
  const bool is_free = std::ranges::all_of(
      readings, [](const Reading& own) { return own.extent.is_line() && own.breaks.empty(); });
  frame = is_free ? frame_along(parts, d) : Matrix::Identity(d, d);
  const bool is_turned = !frame.isIdentity(0);
  const Matrix inverse_frame = inverse(frame);

  std::vector<bool> is_narrow;
  std::vector<bool> has_spike;
  for (Index i = 0; i < d; ++i) {
    const Reading& own = readings[i];
    const Law own_start = mkvlevy::coordinates({&start, 1}, i, 1)[0];
    const Law own_jumps = mkvlevy::coordinates({&process, 1}, i, 1)[0];
    const double own_index =
        own.extent.periodic ? kInfinity : std::min(own_start.tail_index(), own_jumps.tail_index());
    tail_index = std::min(tail_index, own_index);
    is_heavy.push_back(is_turned || own_index < kInfinity);
    is_frozen.push_back(!is_turned && !own.has_drift && !own.has_sigma && own_jumps.is_point() &&
                        own_jumps.center[0] == 0);
    // Edges and atoms that stay are only held by elements.
    std::vector<double> landmarks;
    if (is_frozen[i] && own_start.gauss(0, 0) == 0 && !own_start.is_point())
      LineLaw(own_start).add_landmarks(landmarks);
    // Beside its jumps a narrow start is a spike, which elements can close in on.
    const bool is_spike = !own.extent.periodic && std::ranges::any_of(parts, [&](const Law& part) {
      return axes_of(part, inverse_frame) == std::vector{i} &&
             (is_singular(own_start) ||
              spread(own_start)(0, 0) < kSpikeVariance * spread(part)(i, i));
    });
    is_narrow.push_back(!own.extent.periodic && !is_frozen[i] && is_singular(own_start));
    has_spike.push_back(is_spike);
    has_elements.push_back(is_heavy[i] || is_spike || !landmarks.empty() || !own.breaks.empty() ||
                           !(own.extent.is_line() || own.extent.periodic));
  }
  // A heavy tail drives what depends on it too far, or too fast, for waves.
  std::vector<bool> is_driven = is_heavy;
  for (Index round = 1; round < d; ++round) {
    for (Index i = 0; i < d; ++i) {
      // So do jumps, beside a start that no noise widens.
      if (is_narrow[i] && !readings[i].has_sigma &&
          std::ranges::any_of(readings[i].inputs, [&](Index j) { return has_spike[j]; }))
        has_elements[i] = has_spike[i] = true;
      if (std::ranges::none_of(readings[i].inputs, [&](Index j) { return is_driven[j]; })) continue;
      has_elements[i] = true;
      is_driven[i] = is_heavy[i] = !readings[i].extent.periodic;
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
  for (Index i = 0; i < d; ++i)
    coordinates.push_back(
        {readings[i].extent, {own_jumps[i], readings[i].extent}, readings[i].breaks});
}

Domain Model::domain() const {
  Domain extents;
  for (const Coordinate& coordinate : coordinates) extents.push_back(coordinate.extent);
  return extents;
}

bool Model::calls_back() const {
  const auto holds = [](const ProgramPtr& program) { return program && program->holds_callback(); };
  return holds(drift) || holds(diffusion) || shared_jumps.calls_back() ||
         std::ranges::any_of(levels, [&](const Level& level) {
           return holds(level.integrand) || holds(level.weight);
         });
}

}  // namespace mkvlevy::grid::box
