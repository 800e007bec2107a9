#include "mkvlevy/engines/grid/line/line_discretisation.hpp"

#include "mkvlevy/engines/grid/line/line_step.hpp"
#include "mkvlevy/engines/grid/march_pair.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/panels.hpp"

namespace mkvlevy::grid::line {
namespace {

/// The frame follows the law if the median has moved this many widths in a window.
constexpr double kTravel = 0.5;
/// It corrects its velocity if the median has slipped this many widths within it.
constexpr double kSlip = 0.05;

/// Progress is checked after this many attempts at a step.
constexpr Index kProgressAttempts = 100;
/// The mesh may be chasing a moving singularity if in those it changed, or the iteration failed,
/// this often.
constexpr Index kChasingSetbacks = 25;
/// That counts only on windows below this share of the law's time scale.
constexpr double kChasingShare = 5e-3;
/// The chase is given up if it would take this many more attempts.
constexpr double kHopelessAttempts = 2000;
/// A front is still slowing down if at its pace those attempts would take this many times its age.
constexpr double kSlowingShare = 8;

/// A diffusion that spreads mass over less than this share of a jump leaves a spike standing.
constexpr double kSpikeShare = 1e-8;
/// Nodes without mass still move to about three digits, so that they keep their order.
constexpr double kLeastCarriedMass = 1e3;

/// Whether the noise is too weak to spread a point mass faster than a drift moves it.
bool leaves_spikes(const LineSetup& setup, double horizon) {
  return !setup.has_sigma() && setup.jumps.has_finite_variation() &&
         std::sqrt(setup.jumps.diffusion * horizon) <= kSpikeShare * setup.jumps.scale;
}

bool has_heavy_tails(const LineSetup& setup, const InitialProjection& start) {
  return !setup.extent.periodic && std::min(setup.jumps.tail_index, start.tail_index) < kInfinity;
}

/// Noise that leaves atoms standing gives a law no width of its own.
double least_width(const LineSetup& setup, const InitialProjection& start, double horizon) {
  if (!leaves_spikes(setup, horizon)) return 0;
  return setup.jumps.scale > 0 || start.scale > 0 ? setup.jumps.scale
         : std::abs(start.center) > 0             ? std::abs(start.center)
                                                  : 1;
}

}  // namespace

int tail_power(const LineSetup& setup, const InitialProjection& start) {
  return setup.extent.periodic
             ? 0
             : grid::tail_power(std::min(setup.jumps.tail_index, start.tail_index));
}

LineDiscretisation::LineDiscretisation(const LineSetup& setup, const InitialProjection& start,
                                       const LineSettings& settings, LineHistory* history,
                                       Logger log, const ScalarHistory* known_past)
    : setup_(setup),
      start_(start),
      settings_(settings),
      history_(history),
      log_(log),
      past_(known_past != nullptr ? *known_past
            : history != nullptr  ? history->past
                                  : own_past_),
      follows_start_(start.scale == 0 && setup.is_free() && !settings.lagrangian &&
                     leaves_spikes(setup, settings.horizon)),
      equation_(setup, kIntegralShare * settings.tolerance, has_heavy_tails(setup, start), &past_),
      mesher_(setup, follows_start_, has_heavy_tails(setup, start),
              kIntegralShare * settings.tolerance / settings.horizon),
      least_width_(least_width(setup, start, settings.horizon)) {
  equation_.functionals().share(settings.shared.get());
  if (known_past == nullptr &&
      (setup.absorbs() || setup.problem.functionals.find<Delay>() != nullptr))
    recorded_ = history != nullptr ? &history->past : &own_past_;
  if (settings.lagrangian)
    characteristics_.emplace(setup, kIntegralShare * settings.tolerance,
                             has_heavy_tails(setup, start), &past_);
}

DriverSettings LineDiscretisation::driver_settings() const {
  // Nodes that move have a mesh at each stage, so a stage cannot read the others.
  const double longest = characteristics_ ? setup_.problem.shortest_lag() : kInfinity;
  return grid::driver_settings(setup_.problem, settings_.horizon,
                               std::min(settings_.max_step, longest), kLineTuning, log_);
}

MarchPosition LineDiscretisation::resume(const LineWindow& window) {
  window_ = window;
  settings_.tolerance = window.tolerance;

  const LineDensity law = window.at(window.end);
  std::tie(mesh_, state_) = std::pair(law.mesh, law.state);
  slope_.setZero(state_.size());
  state_.segment<2>(flux_slot(*mesh_, false)).setZero();
  slope_.segment<2>(flux_slot(*mesh_, false)) = fluxes(window.end);
  indicators_ = inspect(checked_until_ = window.end);
  const double step = window.end > window.start ? window.end - window.start
                      : window.end > 0          ? window.end
                                                : first_step();
  travel_ = indicators_->velocity * step;
  return {window.end, step};
}

void LineDiscretisation::use(Mesh mesh) {
  mesh_ = std::make_shared<const Mesh>(std::move(mesh));
  work_.unknowns = std::max(work_.unknowns, mesh_->size());
}

Vector LineDiscretisation::means(double time, const LineDensity& law) {
  equation_.set_mesh(law.mesh);
  at_time(time, [&] { equation_.functionals().evaluate(Vector::Constant(1, time), law.state); });
  const Functionals& functionals = setup_.problem.functionals;
  Vector all = equation_.functionals().scalars().col(0);
  for (Index k = 0; k < count(functionals.parts()); ++k) {
    const Functionals::Part& part = functionals.parts()[k];
    if (std::holds_alternative<Flux>(part) || std::holds_alternative<Delay>(part))
      all[functionals.place(k).first] = 0;
  }
  return all.tail(all.size() - 1);
}

LineIndicators LineDiscretisation::inspect(double time, const LineDensity& law, double smoothing) {
  Bulk bulk = bulk_of(*law.mesh, law.state);
  bulk.width = std::max({bulk.width, smoothing, least_width_});
  const ErrorWeights weighting{bulk, settings_.weak, tail_power(setup_, start_), smoothing};
  equation_.set_mesh(law.mesh);
  equation_.set_motion({});
  const auto look = [&] {
    equation_.evaluate(Vector::Constant(1, just_before(time, settings_.horizon)), law.state);
    LineIndicators indicators =
        indicators_of(setup_, equation_, *law.mesh, law.state, weighting, settings_.horizon);
    if (characteristics_ && time > 0) indicators.ends = {};
    // The ripples of a spike hide the median from an end that is close to it.
    for (auto& end : indicators.ends)
      end.least_width = settings_.weak && !characteristics_ ? least_width_ / 2 : 0;
    if (!leaves_spikes(setup_, settings_.horizon))
      indicators.count_visits(time * indicators.stiffness);
    return indicators;
  };
  LineIndicators indicators = at_time(time, look);
  if (indicators.integral_error <= std::max(settings_.tolerance, 2 * integral_error_))
    return indicators;
  equation_.functionals().forget();
  return at_time(time, look);
}

void LineDiscretisation::loosen(const char* cause) {
  if (!settings_.weak) throw NeedsWeakNorm(cause);
  work_.limited = true;
  settings_.tolerance = loosened(settings_.tolerance, cause, window_.end);
  log_("the law ", cause, " so the tolerance is loosened to ", settings_.tolerance);
}

Mesh LineDiscretisation::refined(const LineIndicators& indicators) {
  Mesh finer = mesher_.refined(*mesh_, indicators, kSplitShare * settings_.tolerance);
  indicators.require_no_escape(*mesh_, settings_.tolerance, window_.end, settings_.horizon);
  if (finer.size() > setup_.most_unknowns(settings_.lagrangian) || finer.edges == mesh_->edges) {
    loosen("is too rough or too wide for the limit on unknowns, or a mean does not exist,");
    return *mesh_;
  }
  if (log_)
    log_("at t = ", window_.end, " the mesh is refined to ", finer.elements(), " elements and ",
         finer.size(), " unknowns on [", offset() + finer.end(false), ", ",
         offset() + finer.end(true), "], for ", indicators.cause());
  return finer;
}

bool LineDiscretisation::remesh(Mesh mesh) {
  if (mesh.edges == mesh_->edges || mesh.size() > setup_.most_unknowns(settings_.lagrangian))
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

FrameMotion LineDiscretisation::next_motion() const {
  using enum FrameMotion::Follows;
  const double width = indicators_->weighting.bulk.width;
  const bool travels = setup_.is_free() && std::abs(travel_) > kTravel * width;
  const auto follows = setup_.anchor()  ? anchor
                       : follows_start_ ? origin
                       : travels        ? bulk
                                        : nothing;
  if (follows != motion_.follows) return {follows, setup_.jumps.velocity(width)};
  FrameMotion motion = motion_;
  if (follows == bulk && std::abs(slip_) > kSlip * width) motion.bias += slip_ / motion_.length;
  return motion;
}

void LineDiscretisation::set_motion(const FrameMotion& motion) {
  if (motion.follows != motion_.follows) slope_.setZero();
  motion_ = motion;
}

StiffSystem& LineDiscretisation::system() {
  return characteristics_ ? static_cast<StiffSystem&>(*characteristics_) : equation_;
}

Vector LineDiscretisation::prepare(double start, double length) {
  if (characteristics_) {
    Vector places = characteristics_->load(*mesh_, state_);
    weights_ = characteristics_->weights(*mesh_, indicators_->masses,
                                         kLeastCarriedMass * settings_.tolerance,
                                         indicators_->weighting.finest());
    return places;
  }
  motion_.offset = offset();
  motion_.length = length;
  motion_.start = start;

  equation_.set_mesh(mesh_);
  equation_.set_motion(motion_);
  weights_ = indicators_->weights(*mesh_, offset(), settings_.tolerance);
  weigh_fluxes(length);
  return state_;
}

StepEquations LineDiscretisation::begin_step(double start, double end) {
  if (recorded_ != nullptr) recorded_->forget_after(start);
  unknowns_ = prepare(start, end - start);
  increments_ =
      characteristics_ ? Matrix::Zero(unknowns_.size(), kStages) : along_slope(slope_, end - start);
  // However fine an element is, its mass must be right.
  Vector weights = weights_;
  for (Index e = 0; e < mesh_->elements() && !characteristics_; ++e)
    weights[e * mesh_->dofs] = indicators_->importance[e];
  if (!characteristics_) weights.segment<2>(mesh_->slot(kAtLo)).setOnes();
  return {unknowns_, weights_, std::move(weights), increments_};
}

int LineDiscretisation::find_increments(double start, double end) {
  const Vector weights = begin_step(start, end).iteration_weights;
  const int sweeps = collocate(collocation_, system(), {start, end, unknowns_, weights},
                               settings_.tolerance, increments_);
  work_.sweeps += sweeps;
  return sweeps;
}

void LineDiscretisation::check_progress() {
  const double now = window_.end;
  if (++attempts_ % kProgressAttempts != 0) return;
  const double mean_step = (now - std::exchange(checked_until_, now)) / kProgressAttempts;
  const double width = indicators_->weighting.bulk.width;
  const double rate = indicators_->stiffness +
                      (indicators_->diffusion / width + std::abs(indicators_->velocity)) / width;
  const double needed = (settings_.horizon - now) / mean_step;
  if (characteristics_ && !setup_.breaks.empty() && needed > kHopelessAttempts)
    throw ConvergenceError("mass has reached a break", now);
  // Before the tolerance goes, a front gets the time to slow down, as one from far away does. A
  // stall may pass too, so the march first makes as many attempts as it would call hopeless.
  const bool may_recover = mean_step * kHopelessAttempts >= kSlowingShare * now ||
                           static_cast<double>(attempts_) < kHopelessAttempts;
  const bool hopeless = needed > kHopelessAttempts && !(settings_.weak && may_recover);
  if (std::exchange(setbacks_, 0) > kChasingSetbacks && mean_step * rate < kChasingShare &&
      hopeless)
    loosen("has a moving edge or spike that cannot be followed");
}

void LineDiscretisation::require_same_sides(const LineDensity& law) const {
  const Vector places = to_vector(edges_within(std::max(setup_.extent.lo, -kFarAway),
                                               std::min(setup_.extent.hi, kFarAway), setup_.breaks))
                            .array() -
                        offset();
  if (largest(distribution(*mesh_, state_, places) - distribution(*law.mesh, law.state, places)) >
      settings_.tolerance)
    throw ConvergenceError("mass has reached a break or a wall", window_.end);
}

void LineDiscretisation::accept(LineWindow window, LineDensity law, LineIndicators indicators) {
  window_ = std::move(window);
  slip_ = indicators.weighting.bulk.median - indicators_->weighting.bulk.median;
  travel_ = slip_ + law.state[mesh_->slot(kOffset)] - offset();
  mesh_ = std::move(law.mesh);
  state_ = std::move(law.state);
  state_.segment<2>(flux_slot(*mesh_, false)).setZero();
  // The iteration keeps the mass only to its tolerance.
  state_.head(mesh_->slot(kOffset)) /=
      with_rows(state_, mesh_->dofs).row(0).sum() + state_[mesh_->slot(kAtHi)];
  indicators_ = std::move(indicators);
  least_width_ = std::max(least_width_, kCollapse * indicators_->weighting.bulk.width);
  integral_error_ = std::max(integral_error_, indicators_->integral_error);
}

void LineDiscretisation::follow_anchor() {
  const double now = window_.end;
  const std::vector<double>& times = setup_.problem.traits.break_times;
  const auto next = std::ranges::lower_bound(times, now * (1 - kTimeResolution));
  if (!setup_.anchor() || next == times.end() || *next > now * (1 + kTimeResolution)) return;
  const auto anchor_at = [&](double time) {
    static_cast<void>(means(time, {mesh_, state_}));
    return at_time(time, [&] { return equation_.anchor(0); });
  };
  const double jump =
      anchor_at(now * (1 + 2 * kTimeResolution)) - anchor_at(now * (1 - 2 * kTimeResolution));
  if (std::abs(jump) <= kIterationShare * settings_.tolerance * indicators_->weighting.bulk.width)
    return;
  Mesh moved = *mesh_;
  for (double& edge : moved.edges) edge -= jump;
  use(moved);
  state_[mesh_->slot(kOffset)] += jump;
  slope_.setZero();
  remesh({mesher_.with_pinned(moved.edges), moved.dofs});
  indicators_ = inspect(now * (1 + 3 * kTimeResolution));
}

void LineDiscretisation::open_window(const LineLayout* given) {
  const double now = window_.end;
  if (!(std::abs(offset()) <= kBlownUp)) throw_blow_up(now);
  follow_anchor();
  layout_ = {.tied_to = settings_.lagrangian ? mesh_->edges : setup_.fixed_points(),
             .tolerance = 0};
  is_given_ = given != nullptr;
  if (is_given_) settings_.tolerance = given->tolerance;
  set_motion(is_given_ ? given->motion : next_motion());
  Mesh mesh =
      is_given_
          ? Mesh{stretched(given->mesh->edges, given->tied_to, layout_.tied_to), mesh_->dofs}
          : mesher_.adapted(*mesh_, state_, *indicators_, kSplitShare * settings_.tolerance, now);
  if (!remesh(std::move(mesh))) return;
  if (log_)
    log_("at t = ", now, " the mesh is adapted to ", mesh_->elements(), " elements and ",
         mesh_->size(), " unknowns; the largest indicator was for ", indicators_->cause());
  indicators_ = inspect(now);
}

void LineDiscretisation::begin_attempt(const Step& step) {
  if (!is_given_) check_progress();
  step_ = step;
}

Attempt LineDiscretisation::attempt(const Step& step) {
  begin_attempt(step);
  const int sweeps = find_increments(step.start, step.end);
  if (sweeps == 0) ++setbacks_;
  return judged(collocation_, system(), {step.start, step.end, unknowns_, weights_},
                settings_.tolerance, increments_, sweeps);
}

LineWindow LineDiscretisation::window_of(double start, double end) const {
  LineWindow window{start,
                    end,
                    mesh_,
                    product(increments_, radau_maps().analysis),
                    characteristics_ ? characteristics_->carried() : CarriedMasses(),
                    settings_.tolerance};
  window.coefficients.col(0) += unknowns_;
  return window;
}

double LineDiscretisation::inspect_window() {
  LineWindow window = window_of(step_.start, step_.end);
  remember(window);
  LineDensity law = window.at(step_.end);
  LineIndicators indicators = inspect(step_.end, law);
  const double excess = indicators.worst() / (kRedoShare * settings_.tolerance);
  inspected_ = {std::move(window), std::move(law), std::move(indicators), excess};
  return excess;
}

void LineDiscretisation::reopen_window() {
  const InspectedWindow& inspected = inspected_.value();
  if (!(inspected.excess > 1)) return;
  remesh(refined(inspected.indicators));
  indicators_ = inspect(step_.start);
}

WindowCheck LineDiscretisation::close_window() {
  const double excess = inspect_window();
  if (!(excess > 1) || is_given_) return keep_window();
  reopen_window();
  return {false, excess};
}

WindowCheck LineDiscretisation::keep_window() {
  auto& [window, law, indicators, excess] = inspected_.value();
  if (characteristics_) {
    require_same_sides(law);
  } else {
    slope_ = product(increments_, radau_maps().slopes.rightCols(1)) / step_.length();
  }
  layout_.mesh = mesh_;
  layout_.motion = motion_;
  layout_.tolerance = settings_.tolerance;
  accept(std::move(window), std::move(law), std::move(indicators));
  if (setup_.problem.flux_feeds_back()) check_for_avalanche();
  if (setup_.problem.functionals.has_stiff_kernel())
    collapse_.add(step_.end, settings_.horizon,
                  densities_at_nodes(*mesh_, node_masses(*mesh_, state_)).maxCoeff(),
                  mesh_->size());
  if (history_ != nullptr) history_->add(window_);
  return {true, std::max(excess, start_excess_)};
}

void LineDiscretisation::disturb(double size) {
  const Basis& basis = mesh_->basis();
  const Bulk& bulk = indicators_->weighting.bulk;
  const Eigen::ArrayXd x = mesh_->nodes();
  const Eigen::ArrayXd angle = setup_.extent.periodic
                                   ? (2 * kPi / setup_.extent.period() * x).eval()
                                   : (2 * ((x - bulk.median) / (2 * bulk.width)).atan()).eval();
  const Vector added = size * disturbance(node_masses(*mesh_, state_), angle);
  const Matrix change = product(legendre(mesh_->dofs, basis.places),
                                with_rows(added, basis.nodes).leftCols(mesh_->elements()));
  state_.head(change.size()) += with_rows(change, change.size());
}

}  // namespace mkvlevy::grid::line
