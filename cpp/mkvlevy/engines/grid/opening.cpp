// The start of a march. A point mass, an edge or a wall makes detail that no mesh resolves at
// first. But a Galerkin solution is right once the noise has smoothed that out, so the opening
// takes fixed windows on the mesh that its end needs.
#include "mkvlevy/engines/grid/limits.hpp"
#include "mkvlevy/engines/grid/march.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid {
namespace {

/// The opening lasts at most this share of the drift's own time.
constexpr double kOpeningStiffness = 0.02;
/// Each of its windows doubles the time, and damps what it cannot follow by this many digits.
constexpr double kDigitsPerWindow = 1.7;
/// A point start is first probed on elements this narrow, beside its place or beside one.
constexpr double kProbeShare = 1e-9;
/// Rounds in which the opening's length and the mesh settle on each other.
constexpr int kOpeningRounds = 3;
/// An opening changes by this factor if its iteration fails.
constexpr double kOpeningChange = 4;
/// An end element with this share of the tolerance as its mass is not carried.
constexpr double kNoCargo = 1e-3;
/// The first window is at most this share of the horizon, and of the times to spread and to bend.
constexpr double kFirstShare = 1.0 / 16;
constexpr double kFirstChange = 0.15;

}  // namespace

void March::project_start(double offset) {
  state_ = start_.on(*mesh_, offset);
  slope_.setZero(state_.size());
}

void March::place_start(double width, double time) {
  const auto place = [&](double offset) {
    use(mesher_.first(settings_.terms, settings_.tolerance, start_, offset, width));
    project_start(offset);
    outlook_ = inspect(time, width);
  };
  place(model_.is_free() || model_.anchor ? start_.center : 0);
  if (!model_.anchor) return;
  // The anchor may be a mean, which must be right before the frame can be.
  resolve_start(width);
  place(at_time(0, [&] { return forward_.anchor(0); }));
}

void March::open_transport() {
  const double origin = model_.is_free() ? start_.center : 0;
  Mesh mesh = mesher_.first(settings_.terms, settings_.tolerance, start_, origin,
                            std::max(start_.scale, least_width_));
  for (const double place : start_.landmarks) {
    if (2 * count(start_.landmarks) * settings_.terms > most_unknowns(model_, true)) break;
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
         held.elements() > 1 &&
         outlook_.masses[upper ? mesh_->elements() - 1 - k : k] < kNoCargo * settings_.tolerance;
         ++k)
      held.edges.erase(upper ? held.edges.end() - 1 : held.edges.begin());
  }
  remesh(std::move(held));
}

double March::smoothing_by(double time) const {
  return model_.jumps.smoothing(time, outlook_.diffusion);
}

void March::resolve_start(double smoothing) {
  while ((outlook_ = inspect(0, smoothing)).worst() > settings_.tolerance) refine_start(outlook_);
}

void March::refine_start(const Outlook& outlook) {
  const double origin = offset();
  use(refined(outlook));
  project_start(origin);
}

bool March::cross_opening(double end) {
  const int windows =
      settings_.opening_windows *
      static_cast<int>(std::ceil(-std::log10(settings_.tolerance) / kDigitsPerWindow));
  const auto time = [&](int k) {
    return k < 0 ? 0
                 : end * std::exp2(static_cast<double>(k - windows) / settings_.opening_windows);
  };
  const double origin = offset();
  while (true) {
    for (int k = 0; k <= windows; ++k) {
      const std::optional<Matrix> increments =
          attempt(time(k - 1), time(k), prepare(time(k) - time(k - 1)));
      if (!increments) {
        project_start(origin);
        return false;
      }
      state_ += increments->col(kStages - 1);
    }
    const Outlook outlook = inspect(end);
    if (outlook.worst() <= kRedoShare * settings_.tolerance) return true;
    ++work_.rejected;
    state_[mesh_->slot(kOffset)] = origin;
    refine_start(outlook);
    outlook_ = inspect(0, outlook_.gauge.smoothing);
  }
}

double March::first_step() const {
  const double width = outlook_.gauge.bulk.width;
  const double spreading = (outlook_.diffusion + model_.jumps.diffusion) / (width * width);
  return 1 / std::max(1 / (kFirstShare * settings_.horizon),
                      (outlook_.stiffness + spreading) / kFirstChange);
}

double March::open_noisy() {
  const double least =
      std::max(kProbeShare * (std::abs(start_.center) + kProbeShare), start_.scale);
  const bool rough = !start_.landmarks.empty() || !model_.breaks.empty() ||
                     (!model_.extent.is_line() && !model_.extent.periodic);
  double end = rough ? settings_.opening * settings_.horizon : 0;
  place_start(least, end / 2);
  for (int round = 0; rough && round < kOpeningRounds; ++round) {
    const double before = end;
    end = std::min(end, kOpeningStiffness / (outlook_.stiffness + kTiny));
    // A frame at rest must not lose the law meanwhile.
    const double speed = model_.is_free() ? 0 : std::abs(outlook_.velocity);
    if (outlook_.diffusion > 0)
      end = std::min(end, 2 * outlook_.diffusion / (speed * speed + kTiny));
    const double width = std::max(
        {least, smoothing_by(end), speed * end, least_width_ > 0 ? outlook_.gauge.finest() : 0});
    if (round > 0 && end > before / 2 && width < 2 * outlook_.gauge.smoothing) break;
    place_start(width, end / 2);
  }
  while (true) {
    const double smoothing = rough && !follows_start_ ? smoothing_by(end) : 0;
    resolve_start(smoothing);
    if (!rough) return 0;
    travel_ = outlook_.velocity * end * (smoothing > 0 ? outlook_.gauge.bulk.width / smoothing : 1);
    choose_motion();
    if (cross_opening(end)) return end;
    end /= kOpeningChange;
    if (end < kEpsilon * settings_.horizon)
      throw ConvergenceError("at t = 0 the iteration does not converge; start from a smoother law",
                             0);
  }
}

void March::open() {
  if (transport_) open_transport();
  const double end = transport_ ? 0 : open_noisy();
  resume({end, end, mesh_, state_, {}, settings_.tolerance});
}

}  // namespace mkvlevy::grid
