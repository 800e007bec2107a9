// The start of a march. A point mass, an edge or a wall makes detail that no mesh resolves at
// first. But a Galerkin solution is right once the noise has smoothed that out, so the initial
// layer takes fixed steps on the mesh that its end needs.
#include <map>

#include "mkvlevy/engines/grid/line/line_discretisation.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid::line {
namespace {

/// The initial layer lasts at most this share of the drift's time scale.
/// A linear diffusion allows more.
constexpr double kLayerStiffness = 0.02, kLinearLayerStiffness = 0.1;
/// Each of its windows doubles the time, and damps what it cannot follow by this many digits.
constexpr double kDigitsPerWindow = 1.7;
/// Within the first window the coefficients are read at this many times, which fall by this ratio.
constexpr Index kEarlyTimes = 6;
constexpr double kEarlyRatio = 64;
/// That window is too long if they change by this much more in its first half than in its second.
constexpr double kUnevenChange = 1.2;
/// The layer then starts earlier, by up to this many doublings.
constexpr double kMostLayerDoublings = 90;
/// A point start is first probed on elements this narrow, beside its place or beside one.
constexpr double kProbeShare = 1e-9;
/// The layer's length and the mesh settle on each other in this many rounds.
constexpr int kLayerRounds = 3;
/// The layer's length changes by this factor if its iteration fails.
constexpr double kLayerChange = 4;
/// An end element with this share of the tolerance as its mass is not carried.
constexpr double kNoCarriedMass = 1e-3;
/// The first window is at most this share of the horizon, and of the times to spread and to bend.
constexpr double kFirstShare = 1.0 / 16;
constexpr double kFirstChange = 0.15;

}  // namespace

void LineDiscretisation::probe_start() {
  const double offset = setup_.is_free() ? start_.center : 0;
  use(mesher_.first(settings_.dofs, settings_.tolerance, start_, offset, probe_width()));
  projected_ = {mesh_, state_ = start_.on(*mesh_, offset)};
}

void LineDiscretisation::project_start(double offset) {
  state_ = start_.on(*mesh_, offset);
  slope_.setZero(state_.size());
  // A moving mesh carries the atom on a reflecting wall like any other.
  if (characteristics_ && !setup_.extent.absorbs_at_lo)
    state_.head(mesh_->dofs) += std::exchange(state_[mesh_->slot(kAtLo)], 0) * mesh_->basis().signs;
  if (characteristics_ && !setup_.extent.absorbs_at_hi)
    state_.segment(mesh_->slot(kAtLo) - mesh_->dofs, mesh_->dofs).array() +=
        std::exchange(state_[mesh_->slot(kAtHi)], 0);
  projected_ = {mesh_, state_};
  remember_start();
}

void LineDiscretisation::place_start(double width, double time) {
  const auto place = [&](double offset) {
    use(mesher_.first(settings_.dofs, settings_.tolerance, start_, offset, width));
    project_start(offset);
    indicators_ = inspect(time, width);
  };
  place(setup_.is_free() || setup_.anchor() ? start_.center : 0);
  if (!setup_.anchor()) return;
  // The anchor may be a mean, which must be right before the frame can be.
  resolve_start(width);
  place(at_time(0, [&] { return equation_.anchor(0); }));
}

void LineDiscretisation::start_lagrangian() {
  const double origin = setup_.is_free() ? start_.center : 0;
  Mesh mesh = mesher_.first(settings_.dofs, settings_.tolerance, start_, origin,
                            std::max(start_.scale, least_width_));
  for (const double place : start_.singular_points) {
    if (2 * count(start_.singular_points) * settings_.dofs > setup_.most_unknowns(true)) break;
    mesher_.cover(mesh, place - origin);
    Mesher::isolate(mesh, place - origin, std::abs(place) + std::abs(origin) + start_.scale);
  }
  use(std::move(mesh));
  project_start(origin);
  if (state_[mesh_->slot(kAtLo)] + state_[mesh_->slot(kAtHi)] > 0)
    throw ConvergenceError("mass rests at a wall", 0);
  resolve_start(0);
  // Nodes without mass might leave the range of a formula, or escape.
  Mesh held = *mesh_;
  for (const bool upper : {false, true}) {
    for (Index k = 0;
         held.elements() > 1 && indicators_->masses[upper ? mesh_->elements() - 1 - k : k] <
                                    kNoCarriedMass * settings_.tolerance;
         ++k)
      held.edges.erase(upper ? held.edges.end() - 1 : held.edges.begin());
  }
  remesh(std::move(held));
}

double LineDiscretisation::smoothing_by(double time) const {
  return setup_.jumps.smoothing(time, indicators_->diffusion);
}

void LineDiscretisation::resolve_start(double smoothing) {
  while ((indicators_ = inspect(0, smoothing))->worst() > settings_.tolerance)
    refine_start(*indicators_);
}

void LineDiscretisation::refine_start(const LineIndicators& indicators) {
  const double origin = offset();
  use(refined(indicators));
  project_start(origin);
}

// A coefficient may change long before the first window ends, as a short kick does, or the velocity
// of a wall like sqrt(t). A smooth one changes as much in the first half as in the second.
bool LineDiscretisation::changes_too_soon(double first) {
  Vector times(kEarlyTimes + 2);
  times.head<2>() << first, first / 2;
  for (Index k = 2; k < times.size(); ++k) times[k] = (k == 2 ? first : times[k - 1]) / kEarlyRatio;
  equation_.set_mesh(mesh_);
  equation_.set_motion({});
  const auto [drift, diffusion] =
      at_time(0, [&] { return equation_.coefficients(times, state_.replicate(1, times.size())); });
  const Vector masses = equation_.functionals().masses().col(0).cwiseAbs().normalized();
  const double width = indicators_->weighting.bulk.width;
  const auto change_to = [&](const Matrix& values, Index k) {
    const auto all = with_rows(values, masses.size());
    return masses.dot((all.col(k) - all.col(1)).cwiseAbs());
  };
  Vector changes(times.size());
  for (Index k = 0; k < times.size(); ++k)
    changes[k] = (change_to(drift, k) + change_to(diffusion, k) / width) / width;
  return (changes.array() >
          kUnevenChange * changes[0] + settings_.tolerance / kEarlyRatio / times.array())
      .any();
}

int LineDiscretisation::layer_windows(double end) {
  double doublings = -std::log10(settings_.tolerance) / kDigitsPerWindow;
  while (setup_.problem.traits.reads_time && !characteristics_ && doublings < kMostLayerDoublings &&
         changes_too_soon(end * std::exp2(-doublings)))
    doublings += std::log2(kEarlyRatio);
  return static_cast<int>(std::ceil(doublings * settings_.windows_per_doubling));
}

bool LineDiscretisation::step_through_layer(const Lockstep& all, double end) {
  int windows = 0;
  for (LineDiscretisation* own : all.marches) windows = std::max(windows, own->layer_windows(end));
  const double per_doubling = all.marches[0]->settings_.windows_per_doubling;
  const auto time = [&](int k) {
    return k < 0 ? 0 : end * std::exp2(static_cast<double>(k - windows) / per_doubling);
  };
  for (int k = 0; k <= windows; ++k) {
    if (!all.solve_step(time(k - 1), time(k))) return false;
    for (LineDiscretisation* own : all.marches) {
      if (own->recorded_ != nullptr) own->remember(own->window_of(time(k - 1), time(k)));
      own->state_ += own->increments_.col(kStages - 1);
      own->state_.segment<2>(flux_slot(*own->mesh_, false)).setZero();
    }
  }
  return true;
}

bool LineDiscretisation::cross_initial_layer(const Lockstep& all, double end) {
  while (true) {
    const bool has_crossed = step_through_layer(all, end);
    std::map<const LineDiscretisation*, LineIndicators> unresolved;
    for (LineDiscretisation* own : all.marches) {
      if (!has_crossed) break;
      LineIndicators indicators = own->inspect(end);
      if (!(indicators.worst() <= kRedoShare * own->settings_.tolerance))
        unresolved.emplace(own, std::move(indicators));
    }
    if (has_crossed && unresolved.empty()) return true;
    for (LineDiscretisation* own : all.marches) {
      own->state_ = own->projected_.state;
      const auto found = unresolved.find(own);
      if (found == unresolved.end()) {
        own->project_start(own->offset());
        continue;
      }
      ++own->work_.rejected;
      own->refine_start(found->second);
      own->indicators_ = own->inspect(0, own->indicators_->weighting.smoothing);
    }
    if (!has_crossed) return false;
    all.share_start();
  }
}

double LineDiscretisation::first_step() const {
  const double width = indicators_->weighting.bulk.width;
  const double spreading = (indicators_->diffusion + setup_.jumps.diffusion) / (width * width);
  return 1 / std::max(1 / (kFirstShare * settings_.horizon),
                      (indicators_->stiffness + spreading) / kFirstChange);
}

double LineDiscretisation::probe_width() const {
  return std::max(kProbeShare * (std::abs(start_.center) + kProbeShare), start_.scale);
}

// A density in a coefficient may be far too stiff for fixed steps, so there a wall only counts if
// the start reaches it.
bool LineDiscretisation::has_rough_start() const {
  const Extent& extent = setup_.extent;
  bool has_walls = !extent.is_line() && !extent.periodic;
  if (has_walls && setup_.is_local()) {
    const auto [lo, hi] = start_.reach(settings_.tolerance);
    has_walls = lo <= extent.lo || hi >= extent.hi;
  }
  return !start_.singular_points.empty() || !setup_.breaks.empty() || has_walls;
}

double LineDiscretisation::plan_layer(double end) {
  const double least = probe_width();
  place_start(least, end / 2);
  for (int round = 0; end > 0 && round < kLayerRounds; ++round) {
    const double before = end;
    end = std::min(end, (setup_.is_linear_diffusion() ? kLinearLayerStiffness : kLayerStiffness) /
                            (indicators_->stiffness + kTiny));
    // A frame at rest must not lose the law meanwhile.
    const double speed = setup_.is_free() ? 0 : std::abs(indicators_->velocity);
    if (indicators_->diffusion > 0)
      end = std::min(end, 2 * indicators_->diffusion / (speed * speed + kTiny));
    const double width = std::max({least, smoothing_by(end), speed * end,
                                   least_width_ > 0 ? indicators_->weighting.finest() : 0});
    if (round > 0 && end > before / 2 && width < 2 * indicators_->weighting.smoothing) break;
    place_start(width, end / 2);
  }
  return end;
}

void LineDiscretisation::enter_layer(double end) {
  const double smoothing = end > 0 && !follows_start_ ? smoothing_by(end) : 0;
  resolve_start(smoothing);
  if (end == 0) return;
  travel_ = indicators_->velocity * end *
            (smoothing > 0 ? indicators_->weighting.bulk.width / smoothing : 1);
  set_motion(next_motion());
}

double LineDiscretisation::start_eulerian(const Lockstep& all) {
  const LineSettings& settings = all.marches[0]->settings_;
  const bool is_rough = std::ranges::any_of(all.marches, &LineDiscretisation::has_rough_start);
  double end = is_rough ? settings.initial_layer * settings.horizon : 0;
  for (LineDiscretisation* own : all.marches) end = own->plan_layer(end);
  while (true) {
    for (LineDiscretisation* own : all.marches) own->enter_layer(end);
    all.share_start();
    if (!is_rough || cross_initial_layer(all, end)) return end;
    end /= kLayerChange;
    if (end < kEpsilon * settings.horizon)
      throw ConvergenceError("at t = 0 the iteration does not converge; start from a smoother law",
                             0);
  }
}

// A Lagrangian mesh gives each atom and each edge of the start a thin element.
std::vector<double> LineDiscretisation::start_tied_to() const {
  if (!settings_.lagrangian) return setup_.fixed_points();
  std::vector<double> places = edges_within(-kInfinity, kInfinity, start_.singular_points);
  for (double& place : places) place -= offset();
  return places;
}

void LineDiscretisation::enter_given_layer(const LineLayout& given) {
  settings_.tolerance = given.tolerance;
  // The frame's origin comes from this problem's own start.
  place_start(std::max(probe_width(), given.smoothing), given.layer_end / 2);
  const double origin = offset();
  const std::vector<double> tied_to = start_tied_to();
  use({given.tied_to.empty() ? given.mesh->edges
                             : stretched(given.mesh->edges, given.tied_to, tied_to),
       settings_.dofs});
  project_start(origin);
  indicators_ = inspect(0, given.smoothing);
  set_motion(given.motion);
}

double LineDiscretisation::start_as_given(const Lockstep& all, std::span<const LineLayout> given) {
  for (Index k = 0; k < count(given); ++k) all.marches[k]->enter_given_layer(given[k]);
  all.share_start();
  const double end = given[0].layer_end;
  if (end > 0 && !step_through_layer(all, end))
    throw ConvergenceError("at t = 0 a step of the schedule fails; solve without the schedule", 0);
  for (LineDiscretisation* own : all.marches)
    own->start_excess_ = own->inspect(end).worst() / (kRedoShare * own->settings_.tolerance);
  return end;
}

MarchPosition LineDiscretisation::start_together(const Lockstep& all,
                                                 std::span<const LineLayout> given) {
  MarchPosition position{given.empty() ? start_eulerian(all) : start_as_given(all, given),
                         kInfinity};
  for (LineDiscretisation* own : all.marches)
    position.step = std::min(position.step, own->finish_start(position.time).step);
  return position;
}

MarchPosition LineDiscretisation::start(const LineLayout* given) {
  if (given == nullptr && characteristics_) {
    start_lagrangian();
    return finish_start(0);
  }
  const auto solve_step = [this](double from, double to) { return find_increments(from, to) > 0; };
  return start_together({{this}, solve_step}, {given, given != nullptr ? 1U : 0U});
}

MarchPosition LineDiscretisation::finish_start(double end) {
  layout_ = {mesh_,
             start_tied_to(),
             motion_,
             settings_.tolerance,
             0,
             end,
             indicators_->weighting.smoothing,
             settings_.lagrangian,
             settings_.weak};
  log_("it starts at t = ", end, end > 0 ? ", after an initial layer," : "", " on ",
       mesh_->elements(), characteristics_ ? " moving" : "", " elements with ", mesh_->dofs,
       " unknowns each, and a tolerance of ", settings_.tolerance);
  const MarchPosition position = resume({end, end, mesh_, state_, {}, settings_.tolerance});
  if (history_ != nullptr) history_->add(window_);
  return position;
}

}  // namespace mkvlevy::grid::line
