#include "mkvlevy/engines/grid/march.hpp"

#include "mkvlevy/engines/grid/limits.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/panels.hpp"

namespace mkvlevy::grid {
namespace {

/// Windows aim at this share of the allowed length, and change by at most these factors. Faster
/// growth could step over an instability, which a long implicit window damps.
constexpr double kAimedLength = 0.85;
constexpr double kMostGrowth = 3;
constexpr double kMostShrinking = 0.2;
/// A window that took more sweeps is near to failing, and the next is no longer.
constexpr int kSlowSweeps = 24;
/// A window may stretch this much to reach a stop.
constexpr double kStretch = 1.1;

/// The frame goes along if the median moved this many widths, and mends a slip of the next number.
constexpr double kTravel = 0.5;
constexpr double kSlip = 0.05;

/// A march chases a moving singularity if in a run of attempts its mesh changed or its iteration
/// failed this often, on windows below the next share of the law's own time. It is hopeless if that
/// would go on for so many.
constexpr Index kPaceAttempts = 100;
constexpr Index kChasingSetbacks = 25;
constexpr double kChasingShare = 5e-3;
constexpr double kHopelessAttempts = 2000;
constexpr double kSlowingShare = 8;

/// A diffusion that spreads mass over less than this share of a jump leaves a spike standing.
constexpr double kSpikeShare = 1e-8;
/// Nodes without mass still move to about three digits, so that they keep their order.
constexpr double kLeastCargo = 1e3;

/// The harmonics of a disturbance.
constexpr int kDisturbedWaves = 8;

/// Whether the noise is too weak to spread a point mass faster than a drift moves it.
bool leaves_spikes(const Model& model, double horizon) {
  return !model.has_sigma && model.jumps.activity_index < 1 &&
         std::sqrt(model.jumps.diffusion * horizon) <= kSpikeShare * model.jumps.scale;
}

bool has_heavy_tails(const Model& model, const Start& start) {
  return !model.extent.periodic && std::min(model.jumps.tail_index, start.tail_index) < kInfinity;
}

/// Noise that leaves atoms standing gives a law no width of its own.
double least_width(const Model& model, const Start& start, double horizon) {
  if (!leaves_spikes(model, horizon)) return 0;
  return model.jumps.scale > 0 || start.scale > 0 ? model.jumps.scale
         : std::abs(start.center) > 0             ? std::abs(start.center)
                                                  : 1;
}

}  // namespace

int tail_power(const Model& model, const Start& start) {
  return model.extent.periodic ? 0 : tail_power(std::min(model.jumps.tail_index, start.tail_index));
}

March::March(const Model& model, const Start& start, const Settings& settings)
    : model_(model),
      start_(start),
      settings_(settings),
      follows_start_(start.scale == 0 && model.is_free() && !settings.transports &&
                     leaves_spikes(model, settings.horizon)),
      forward_(model, kIntegralShare * settings.tolerance, has_heavy_tails(model, start)),
      mesher_(model, follows_start_, has_heavy_tails(model, start),
              kIntegralShare * settings.tolerance / settings.horizon),
      least_width_(least_width(model, start, settings.horizon)) {
  if (settings.transports)
    transport_.emplace(model, kIntegralShare * settings.tolerance, has_heavy_tails(model, start));
}

void March::resume(const Window& window) {
  window_ = window;
  settings_.tolerance = window.tolerance;

  const Still law = window.at(window.end);
  std::tie(mesh_, state_) = std::pair(law.mesh, law.state);
  slope_.setZero(state_.size());
  outlook_ = inspect(paced_until_ = window.end);
  step_ = window.end > window.start ? window.end - window.start
          : window.end > 0          ? window.end
                                    : first_step();
  travel_ = outlook_.velocity * step_;
}

void March::use(Mesh mesh) {
  mesh_ = std::make_shared<const Mesh>(std::move(mesh));
  work_.unknowns = std::max(work_.unknowns, mesh_->size());
}

Vector March::means(double time, const Still& law) {
  forward_.set_mesh(law.mesh);
  at_time(time, [&] { forward_.coupling().evaluate(Vector::Constant(1, time), law.state); });
  return forward_.coupling().known().col(0).tail(forward_.coupling().known().rows() - 1);
}

Outlook March::inspect(double time, const Still& law, double smoothing) {
  Bulk bulk = bulk_of(*law.mesh, law.state);
  bulk.width = std::max({bulk.width, smoothing, least_width_});
  const Gauge gauge{bulk, settings_.hazy, tail_power(model_, start_), smoothing};
  forward_.set_mesh(law.mesh);
  forward_.set_motion({});
  const auto look = [&] {
    // Just after zero, where a formula may be singular.
    forward_.evaluate(Vector::Constant(1, time > 0 ? time * (1 - kShortestWindow)
                                                   : kShortestWindow * settings_.horizon),
                      law.state);
    Outlook outlook = outlook_of(model_, forward_, *law.mesh, law.state, gauge, settings_.horizon);
    if (transport_ && time > 0) outlook.ends = {};
    return outlook;
  };
  Outlook outlook = at_time(time, look);
  if (outlook.integral_error <= std::max(settings_.tolerance, 2 * work_.shared_error))
    return outlook;
  forward_.coupling().forget();
  return at_time(time, look);
}

void March::loosen(const char* cause) {
  if (!settings_.hazy) throw NeedsHaze();
  work_.limited = true;
  settings_.tolerance = loosened(settings_.tolerance, cause, window_.end);
}

Mesh March::refined(const Outlook& outlook) {
  Mesh finer = mesher_.refined(*mesh_, outlook, kSplitShare * settings_.tolerance);
  outlook.require_no_escape(*mesh_, settings_.tolerance, window_.end, settings_.horizon);
  if (finer.size() <= most_unknowns(model_, settings_.transports) && finer.edges != mesh_->edges)
    return finer;
  loosen("is too rough or too wide for the limit on unknowns, or a mean does not exist,");
  return *mesh_;
}

bool March::remesh(Mesh mesh) {
  if (mesh.edges == mesh_->edges || mesh.size() > most_unknowns(model_, settings_.transports))
    return false;
  Matrix both(state_.size(), 2);
  both << state_, slope_;
  both = transfer(*mesh_, mesh, both);
  state_ = both.col(0);
  slope_ = both.col(1);
  use(std::move(mesh));
  ++setbacks_;
  return true;
}

void March::choose_motion() {
  using Kind = Motion::Kind;
  const double width = outlook_.gauge.bulk.width;
  const Kind kind = model_.anchor                                             ? Kind::with_anchor
                    : follows_start_                                          ? Kind::with_origin
                    : model_.is_free() && std::abs(travel_) > kTravel * width ? Kind::with_bulk
                                                                              : Kind::none;
  if (kind != motion_.kind) {
    motion_ = {kind, model_.jumps.velocity(width)};
    slope_.setZero();
  } else if (kind == Kind::with_bulk && std::abs(slip_) > kSlip * width) {
    motion_.bias += slip_ / motion_.length;
  }
}

double March::next_end() const {
  const double now = window_.end;
  const auto next = std::ranges::upper_bound(model_.break_times, now * (1 + kShortestWindow));
  const double stop =
      next == model_.break_times.end() ? settings_.horizon : std::min(*next, settings_.horizon);
  const double longest = std::min(
      settings_.max_step, model_.reads_time ? settings_.horizon / kFewestTimedWindows : kInfinity);
  return stop - now <= std::min(kStretch * step_, longest * (1 + kBlamelessWindow))
             ? stop
             : now + std::min(step_, longest);
}

StiffSystem& March::system() {
  return transport_ ? static_cast<StiffSystem&>(*transport_) : forward_;
}

Vector March::prepare(double length) {
  if (transport_) {
    Vector places = transport_->load(*mesh_, state_);
    weights_ = transport_->weights(*mesh_, outlook_.masses, kLeastCargo * settings_.tolerance,
                                   outlook_.gauge.finest());
    return places;
  }
  motion_.offset = offset();
  motion_.length = length;

  forward_.set_mesh(mesh_);
  forward_.set_motion(motion_);
  weights_ = outlook_.weights(*mesh_, offset(), settings_.tolerance);
  return state_;
}

std::optional<Matrix> March::attempt(double start, double end, const Vector& unknowns) {
  Matrix increments = Matrix::Zero(unknowns.size(), kStages);
  if (!transport_)
    increments = product(slope_, (end - start) * radau_grid(kStages).nodes.transpose());
  try {
    // However fine an element is, its mass must be right.
    Vector weights = weights_;
    for (Index e = 0; e < mesh_->elements() && !transport_; ++e)
      weights[e * mesh_->terms] = outlook_.importance[e];
    const double tolerance =
        std::max(kIterationShare * settings_.tolerance, kTightestTolerance / 2);
    last_sweeps_ =
        collocation_.solve(system(), {start, end, unknowns, weights}, tolerance, increments);
  } catch (const NotFinite&) {
    // The guess may be at fault, unless the window is very short.
    if (end - start < kBlamelessWindow * end) at_time(start, [] { throw; });
    return {};
  }
  work_.sweeps += last_sweeps_;
  return last_sweeps_ > 0 ? std::optional(std::move(increments)) : std::nullopt;
}

void March::check_pace() {
  const double now = window_.end;
  require_progress(now, step_, settings_.horizon, std::abs(offset()), ++attempts_);
  if (attempts_ % kPaceAttempts != 0) return;
  const double pace = (now - std::exchange(paced_until_, now)) / kPaceAttempts;
  const double width = outlook_.gauge.bulk.width;
  const double rate =
      outlook_.stiffness + (outlook_.diffusion / width + std::abs(outlook_.velocity)) / width;
  const double needed = (settings_.horizon - now) / pace;
  if (transport_ && !model_.breaks.empty() && needed > kHopelessAttempts)
    throw ConvergenceError("mass has reached a break", now);
  // Before the tolerance goes, a front gets the time to slow down, as one from far away does.
  const bool hopeless = needed > kHopelessAttempts &&
                        (!settings_.hazy || pace * kHopelessAttempts < kSlowingShare * now);
  if (std::exchange(setbacks_, 0) > kChasingSetbacks && pace * rate < kChasingShare && hopeless)
    loosen("has a moving edge or spike that cannot be followed");
}

void March::require_same_sides(const Still& law) const {
  const Vector places = to_vector(edges_within(std::max(model_.extent.lo, -kFarAway),
                                               std::min(model_.extent.hi, kFarAway), model_.breaks))
                            .array() -
                        offset();
  if (largest(distribution(*mesh_, state_, places) - distribution(*law.mesh, law.state, places)) >
      settings_.tolerance)
    throw ConvergenceError("mass has reached a break or a wall", window_.end);
}

void March::accept(Window window, Still law, Outlook outlook) {
  window_ = std::move(window);
  slip_ = outlook.gauge.bulk.median - outlook_.gauge.bulk.median;
  travel_ = slip_ + law.state[mesh_->slot(kOffset)] - offset();
  mesh_ = std::move(law.mesh);
  state_ = std::move(law.state);
  // The iteration keeps the mass only to its tolerance.
  state_.head(mesh_->slot(kOffset)) /=
      with_rows(state_, mesh_->terms).row(0).sum() + state_[mesh_->slot(kAtHi)];
  outlook_ = std::move(outlook);
  least_width_ = std::max(least_width_, kCollapse * outlook_.gauge.bulk.width);
  work_.shared_error = std::max(work_.shared_error, outlook_.integral_error);
}

void March::advance() {
  const double now = window_.end;
  choose_motion();
  bool remeshed =
      remesh(mesher_.adapted(*mesh_, state_, outlook_, kSplitShare * settings_.tolerance, now));
  for (const double wished = step_;; ++work_.rejected) {
    const bool shortened = step_ < wished;
    check_pace();
    if (std::exchange(remeshed, false)) outlook_ = inspect(now);
    const double end = next_end();
    const Vector unknowns = prepare(end - now);
    const std::optional<Matrix> increments = attempt(now, end, unknowns);
    if (!increments) {
      step_ = (end - now) / kMostGrowth;
      ++setbacks_;
      continue;
    }
    const auto [error, smooth] = at_time(now, [&] {
      return collocation_.error(system(), {now, end, unknowns, weights_}, *increments);
    });
    const double excess = error / (kTimeShare * settings_.tolerance);
    const double growth = std::clamp(
        kAimedLength *
            std::pow((excess <= 1 ? smooth : error) / (kTimeShare * settings_.tolerance) + kTiny,
                     -1.0 / kStages),
        kMostShrinking, !shortened && last_sweeps_ <= kSlowSweeps ? kMostGrowth : 1);
    if (!(excess <= 1)) {
      step_ = (end - now) * growth;
      continue;
    }
    Window window{now,
                  end,
                  mesh_,
                  product(*increments, radau_maps().analysis),
                  transport_ ? transport_->cargo() : Cargo(),
                  settings_.tolerance};
    window.coefficients.col(0) += unknowns;
    Still law = window.at(end);
    Outlook outlook = inspect(end, law);
    if (outlook.worst() > kRedoShare * settings_.tolerance) {
      remesh(refined(outlook));
      remeshed = true;
      continue;
    }
    // A window that a stop cut short says little of the next.
    step_ = std::max((end - now) * growth, growth > 1 ? step_ : 0);
    if (transport_) require_same_sides(law);
    if (!transport_) slope_ = product(*increments, radau_maps().slopes.rightCols(1)) / (end - now);
    accept(std::move(window), std::move(law), std::move(outlook));
    return;
  }
}

void March::disturb(double size) {
  const Basis& basis = mesh_->basis();
  const Bulk& bulk = outlook_.gauge.bulk;
  const Eigen::ArrayXd x = mesh_->nodes();
  const Eigen::ArrayXd angle = model_.extent.periodic
                                   ? (2 * kPi / model_.extent.period() * x).eval()
                                   : (2 * ((x - bulk.median) / (2 * bulk.width)).atan()).eval();
  const Vector masses = node_masses(*mesh_, state_);
  Eigen::ArrayXd uneven = Eigen::ArrayXd::Zero(x.size());
  for (int k = 1; k <= kDisturbedWaves; ++k) uneven += (k * angle + k * k).cos() / (k * k);
  const Vector added = size * masses.array() * (uneven - masses.dot(uneven.matrix()));
  const Matrix change = product(legendre(mesh_->terms, basis.places),
                                with_rows(added, basis.nodes).leftCols(mesh_->elements()));
  state_.head(change.size()) += with_rows(change, change.size());
}

}  // namespace mkvlevy::grid
