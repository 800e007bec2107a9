#include "mkvlevy/engines/grid/box/box_discretisation.hpp"

#include "mkvlevy/engines/grid/box/local_fields.hpp"
#include "mkvlevy/engines/grid/march_pair.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A window has at most this many explicit steps.
constexpr int kWindowSteps = 12;
/// With a stiff part it has at most this many.
constexpr int kStiffWindowSteps = 3;
/// It ends sooner if a covariance has changed by this share.
constexpr double kCovarianceChange = 0.15;
/// Steps grow freely after a rejection, as most rejections come from a new box.
constexpr StepTuning kBoxTuning{.wary_growth = StepTuning{}.growth.most};
/// A step on which a formula is not finite is cut to this share.
constexpr double kFailedShrink = 0.25;
/// A window is taken again if it ends with this many times the allowed errors.
constexpr double kRedoExcess = 10;
/// A step's error is that of a lower order, summed without signs, so it may be this many
/// tolerances.
constexpr double kStepShare = 10;
/// In the weak norm a step may also err by this share of what the filter removes.
constexpr double kWeakStepShare = 0.01;
/// That allows at most this many tolerances.
constexpr double kLoosestWeakStep = 1e4;
/// The smooth part of such a step's error may be this many tolerances.
constexpr double kSmoothStepShare = 1;
/// No step errs by more than this.
constexpr double kRoughestStep = 0.01;
/// The error of the frame's offset adds up, so it gets this share of the tolerance.
constexpr double kFrameShare = 0.1;
/// The offset itself rounds at this share of its size.
constexpr double kFrameRounding = 16 * kEpsilon;
/// Kernels that are no convolutions are costly in a moving frame. It moves all the same if the law
/// would travel this many widths.
constexpr double kFarTravel = 30;
/// The drift is slowed on this share of the tolerance in mass. Ten times as much bends the tails so
/// that the box grows without end.
constexpr double kSlowedShare = 0.01;
/// A window ends once this share has moved to where the drift is slowed, beyond rounding.
constexpr double kMostSlowedShare = 0.1;
constexpr double kRoundedSum = 1e-14;
/// An implicit step is about this share of the time in which the law changes.
constexpr double kImplicitShare = 0.15;
/// Elements replace a Fourier axis whose uneven noise damps the finest mode this many times in such
/// a step. The explicit steps that this takes cost as much as one on elements.
constexpr double kStiffNoise = 400;
/// Where another axis has elements the steps are implicit anyway, so this many times is enough.
constexpr double kStiffBesideElements = 40;
/// A noise is uneven if somewhere on the box it is this many times its mean.
constexpr double kLeastUnevenness = 3;

}  // namespace

BoxDiscretisation::BoxDiscretisation(const BoxSetup& setup, const BoxProjection* start,
                                     BoxSettings settings, BoxHistory* history, Logger log,
                                     const ScalarHistory* known_past)
    : setup_(setup),
      start_(start),
      settings_(std::move(settings)),
      history_(history),
      log_(log),
      past_(known_past != nullptr ? *known_past
            : history != nullptr  ? history->past
                                  : own_past_),
      equation_(setup, kIntegralShare * settings_.tolerance, &past_),
      inspector_(setup, equation_, kIntegralShare * settings_.tolerance),
      regridder_(setup, settings_),
      controls_{settings_.tolerance},
      rejected_correlations_(Matrix::Zero(setup.dim(), setup.dim())) {
  if (known_past == nullptr && setup.problem.shortest_lag() < kInfinity)
    recorded_ = history != nullptr ? &history->past : &own_past_;
}

DriverSettings BoxDiscretisation::driver_settings() const {
  return grid::driver_settings(setup_.problem, settings_.horizon, settings_.max_step, kBoxTuning,
                               log_);
}

Work BoxDiscretisation::work() const {
  return {
      .unknowns = most_nodes_, .sweeps = stepper_.evaluations(), .limited = regridder_.limited()};
}

BoxIndicators BoxDiscretisation::inspect(double time, const BoxDensity& law, double fourier_slack) {
  require_clearance(law);
  const double inside = just_before(time, settings_.horizon);
  return at_time(time, [&] { return inspector_.inspect(inside, law, controls_, fourier_slack); });
}

MarchPosition BoxDiscretisation::resume(const BoxWindow& window) {
  window_ = window;
  time_ = window.start;
  law_ = window.law;
  controls_ = window.controls;
  inside_ = law_.offset + product(law_.box->frame, Moments(*law_.box, law_.masses).mean);
  most_steps_ = 0;
  indicators_ = inspect(time_, law_);
  prepare();
  return {time_, controls_.step};
}

// Kernels that are no convolutions are costly on a box that moves.
bool BoxDiscretisation::should_follow_drift() const {
  const Vector& widths = indicators_->widths;
  return setup_.problem.functionals.find<KernelField>() == nullptr ||
         !(largest(equation_.velocity().cwiseQuotient(widths)) * settings_.horizon < kFarTravel) ||
         !(indicators_->moments.covariance.diagonal().array() > (widths / 2).array().square())
              .all();
}

void BoxDiscretisation::require_even_noise() const {
  const Box& box = *law_.box;
  const bool is_early = !box.has_elements() && time_ <= controls_.initial_layer;
  const Vector means = equation_.mean_diffusion().diagonal();
  const double rate =
      std::max(largest(means.cwiseQuotient(indicators_->widths.cwiseAbs2())), controls_.rate);
  const double step = std::min(kImplicitShare / (rate + kTiny), settings_.horizon - time_);
  for (Index i = 0; i < box.dim(); ++i) {
    const Axis& axis = box.axes[i];
    // About a point without noise, the noise is uneven but weak.
    if (is_early && !setup_.has_elements[i]) continue;
    const double most = equation_.largest_diffusion(i);
    if (!axis.is_open() || box.domain[i].periodic || equation_.solves_modes(i) ||
        equation_.unevenness(i) <= kLeastUnevenness ||
        most * axis.band() * axis.band() * step <
            (box.has_elements() ? kStiffBesideElements : kStiffNoise))
      continue;
    throw NeedsElements(setup_.homogeneous_axis == i ? 1 - i : i, "the noise is too uneven");
  }
}

void BoxDiscretisation::prepare() {
  const Box& box = *law_.box;
  const Vector& widths = indicators_->widths;
  const double inside = just_after(time_, settings_.horizon);
  require_clearance(law_);
  at_time(time_, [&] {
    equation_.evaluate(inside, law_, true);
    if (!is_given_) layout_.follows_drift = should_follow_drift();
    if (!layout_.follows_drift) equation_.evaluate(inside, law_, false);
    if (!is_given_) require_even_noise();
    stepper_.start(equation_, std::max(time_, 0.0), state_of(law_),
                   equation_.prepare(kSlowedShare * controls_.tolerance));
    if (recorded_ == nullptr) return;
    recorded_->forget_after(time_);
    if (past_.times.empty() || std::ranges::binary_search(setup_.problem.traits.break_times, time_))
      remember(time_, true);
  });
  steps_ = 0;
  most_nodes_ = std::max(most_nodes_, box.size());
  weights_ = indicators_->weights(box);
  double tail = 0;
  for (const AxisIndicators& axis : indicators_->axes) tail = std::max(tail, axis.fourier.tail);
  allowed_ = kStepShare * controls_.tolerance +
             std::min(kWeakStepShare * tail, kLoosestWeakStep * controls_.tolerance);
  const Vector scales =
      (box.frame.cwiseAbs() * widths).cwiseMin(law_.offset.cwiseAbs().cwiseMax(1));
  offset_weights_ = (kFrameShare * kStepShare * controls_.tolerance * scales)
                        .cwiseMax(kFrameRounding * law_.offset.cwiseAbs())
                        .cwiseInverse();
}

double BoxDiscretisation::error_norm(const Vector& error, double end) const {
  // While a rough start is being smoothed, most of the error is in detail that the noise removes
  // too.
  const double share = end / controls_.initial_layer;
  const bool is_rough = share < 1 && controls_.is_rough;
  const double allowed =
      is_rough ? std::max(allowed_, std::min(allowed_ / (share * share), kRoughestStep)) : allowed_;
  double masses = error.head(weights_.size()).cwiseAbs().dot(weights_) / allowed;
  if (allowed > allowed_ && masses <= 1) {
    // Any smooth part of the error stays, so it counts in full.
    const Matrix u = product(indicators_->widths.cwiseInverse().asDiagonal().toDenseMatrix(),
                             inverse(law_.box->frame));
    masses = std::max(masses, density_of(law_.box, error).transform(u).norm() /
                                  (kSmoothStepShare * controls_.tolerance));
  }
  return std::isfinite(masses)
             ? std::max(masses, largest(error.tail(setup_.dim()).cwiseProduct(offset_weights_)))
             : kInfinity;
}

StepLimits BoxDiscretisation::limits(double /*wished_length*/) {
  StepLimits own = stepper_.limits();
  own.longest = std::min({own.longest, longest_clear_step(), longest_remembered_step()});
  return own;
}

Attempt BoxDiscretisation::attempt(const Step& step) {
  if (!(largest(stepper_.state().tail(setup_.dim())) <= kBlownUp)) throw_blow_up(step.start);
  if (steps_ == 0) controls_.step = step.length();
  try {
    const auto norm = [&](const Vector& error) { return error_norm(error, step.end); };
    return stepper_.attempt(equation_, step, norm, is_given_);
  } catch (const NotFinite&) {
    // A stage may be at fault, unless the step is very short.
    if (step.length() < kBlamelessStep * std::max(step.start, controls_.initial_layer))
      at_time(step.start, [] { throw; });
    return Attempt::failure("a formula is not finite at one of its stages", kFailedShrink);
  }
}

bool BoxDiscretisation::has_outgrown_box() const {
  const Box& box = *law_.box;
  const Matrix& before = indicators_->moments.covariance;
  const BoxDensity law = stepped_law();
  if (blocked_axis(law) || equation_.slowed_mass(law.masses.values) >
                               kMostSlowedShare * controls_.tolerance + kRoundedSum)
    return true;
  const Matrix change = Moments(box, law.masses).covariance - before;
  const auto scale = [&](Index axis) {
    return box.axes[axis].weak ? indicators_->widths[axis]
                               : std::sqrt(std::abs(before(axis, axis)));
  };
  for (Index k = 0; k < change.size(); ++k) {
    const Index i = k / box.dim();
    const Index j = k % box.dim();
    if (box.axes[i].is_open() && box.axes[j].is_open() &&
        std::abs(change(k)) > kCovarianceChange * scale(i) * scale(j))
      return true;
  }
  return false;
}

bool BoxDiscretisation::accept_step() {
  stepper_.accept();
  if (recorded_ != nullptr) at_time(stepper_.time(), [&] { remember(stepper_.time(), false); });
  return ++steps_ >= most_steps_ || has_outgrown_box();
}

void BoxDiscretisation::accept(BoxDensity law, BoxIndicators indicators) {
  window_ = {time_, stepper_.time(), std::move(law_), controls_};
  layout_.controls = controls_;
  if (history_ != nullptr) history_->add(window_);
  scalars_ = equation_.functionals().scalars();
  rule_error_ = std::max(rule_error_, equation_.error());
  for (const AxisIndicators& axis : indicators.axes)
    rule_error_ = std::max(rule_error_, axis.means_error);
  regridder_.note_trend(*indicators_, indicators);
  check_for_avalanche();
  if (setup_.problem.functionals.has_stiff_kernel())
    collapse_.add(stepper_.time(), settings_.horizon, peak_of(law), law.box->size());
  time_ = stepper_.time();
  law_ = std::move(law);
  law_.masses.values /= law_.masses.values.sum();
  indicators_ = std::move(indicators);

  if (history_ != nullptr && time_ >= settings_.horizon)
    history_->kept.push_back({time_, time_, law_, controls_});
  if (is_early_) relax_early();
  controls_.least_widths = controls_.least_widths.cwiseMax(kCollapse * indicators_->widths);
}

void BoxDiscretisation::open_window(const BoxLayout* given) {
  is_given_ = given != nullptr;
  layout_ = {};
  if (is_given_) {
    controls_ = given->controls;
    layout_.follows_drift = given->follows_drift;
    for (const BoxChange& change : given->changes) {
      const auto* own = std::get_if<AxisChange>(&change);
      apply(own != nullptr ? AxisChange{own->index, fitted(own->index, own->axis)} : change);
    }
    // The error norm needs the law's scales in the new frame.
    if (!std::ranges::all_of(given->changes, [](const BoxChange& change) {
          return std::holds_alternative<AxisChange>(change);
        }))
      indicators_ = inspect(time_, law_);
    fit_wall_powers();
    prepare();
    return;
  }
  with_needed_elements([&] {
    reshape();
    regrid(regridder_.plan(law_, *indicators_, time_, false, controls_), *indicators_);
    fit_wall_powers();
    prepare();
  });
  most_steps_ = law_.box->has_elements() ? kStiffWindowSteps : kWindowSteps;
}

WindowCheck BoxDiscretisation::close_window() {
  try {
    return check_window();
  } catch (const NeedsElements& need) {
    give_elements(need);
  }
  with_needed_elements([&] {
    fit_wall_powers();
    prepare();
  });
  most_steps_ = kStiffWindowSteps;
  return {false, kInfinity};
}

WindowCheck BoxDiscretisation::check_window() {
  BoxDensity law = stepped_law();
  BoxIndicators indicators = inspect(stepper_.time(), law);
  const double excess = indicators.worst / kRedoExcess;
  if (excess > 1 && !is_given_) {
    const std::vector<Axis> axes = regridder_.plan(law, indicators, time_, true, controls_);
    if (!std::ranges::equal(axes, law.box->axes, is_same)) {
      // Where one step was too much, it may be the step that is at fault.
      const double step_factor = most_steps_ == 1 ? 0.5 : 1;
      most_steps_ = (most_steps_ + 1) / 2;
      regrid(axes, indicators);
      fit_wall_powers();
      prepare();
      return {false, excess, step_factor};
    }
  }
  // The coarse march leads, and the fine one has the larger rules.
  std::vector<double> excesses;
  excesses.reserve(indicators.axes.size());
  for (const AxisIndicators& axis : indicators.axes)
    excesses.push_back(axis.rule_excess.value_or(0));
  if (!is_given_ && start_ != nullptr && history_ == nullptr && std::ranges::max(excesses) > 1)
    throw NeedsLargerRule(excesses, stepper_.time());
  accept(std::move(law), std::move(indicators));
  return {true, std::max(excess, start_excess_)};
}

void BoxDiscretisation::disturb(double size) {
  constexpr int kDisturbedHarmonics = 4;
  constexpr double kAnglePerWidth = 0.3;
  std::vector<Vector> factors;
  for (Index i = 0; i < setup_.dim(); ++i) {
    const Axis& axis = law_.box->axes[i];
    const Eigen::ArrayXd angle =
        (axis.nodes.array() - indicators_->moments.mean[i]) *
        (axis.closed ? 2 * kPi / axis.length() : kAnglePerWidth / indicators_->widths[i]);
    Vector& uneven = factors.emplace_back(Vector::Constant(axis.size(), axis.rule ? 1 : 0));
    for (int k = 1; k <= kDisturbedHarmonics && (!axis.rule || axis.rule->is_exact()); ++k)
      uneven.array() += (k * angle + k * k + static_cast<double>(i)).cos() / (k * k);
  }
  Vector& masses = law_.masses.values;
  masses.array() *= 1 + size * outer_product(factors).array();
  masses /= masses.sum();
}

}  // namespace mkvlevy::grid::box
