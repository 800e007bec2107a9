#include "mkvlevy/engines/grid/box/march.hpp"

#include "mkvlevy/engines/grid/limits.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A window has at most these many steps, without and with a stiff part, and ends sooner if a
/// covariance has changed by the next share.
constexpr int kWindowSteps = 12;
constexpr int kStiffWindowSteps = 3;
constexpr double kCovarianceChange = 0.15;
/// A window is taken again if it ends with this many times the allowed errors.
constexpr double kRedoExcess = 10;
/// A step's error is that of a lower order, summed without signs, so it may be this many
/// tolerances.
constexpr double kStepShare = 10;
/// In a haze it may also be this share of what fades, up to the next number of tolerances.
constexpr double kHazyStepShare = 0.01;
constexpr double kHaziestStep = 1e4;
/// Then its smooth part may be this many tolerances, and no step errs by more than the next number.
constexpr double kSmoothStepShare = 1;
constexpr double kRoughestStep = 0.01;
/// The frame's own error adds up, so it gets this share; but a place rounds at the next.
constexpr double kFrameShare = 0.1;
constexpr double kFrameRounding = 16 * kEpsilon;
/// Kernels of the place are costly in a moving frame, which they get if the law would go this many
/// widths.
constexpr double kFarTravel = 30;
/// Waves give way to elements where the noise on the box is this many times its mean.
constexpr double kUnevenDiffusion = 25;
/// The same where steps are implicit anyway.
constexpr double kUnevenBesideElements = 8;

}  // namespace

March::March(const Model& model, Settings settings)
    : model_(model),
      settings_(std::move(settings)),
      forward_(model, kIntegralShare * settings_.tolerance),
      inspector_(model, forward_, kIntegralShare * settings_.tolerance),
      regridder_(model, settings_),
      course_{settings_.tolerance},
      spurned_(Matrix::Zero(model.dim(), model.dim())) {}

Work March::work() const {
  Work work = work_;
  work.sweeps = stepper_.evaluations();
  work.limited = regridder_.limited();
  return work;
}

Outlook March::inspect(double time, const Still& law, double wave_slack) {
  // Just before, where a formula may switch; or just after zero, where it may be singular.
  const double inside =
      time > 0 ? time * (1 - kShortestWindow) : kShortestWindow * settings_.horizon;
  return at_time(time, [&] { return inspector_.inspect(inside, law, course_, wave_slack); });
}

void March::resume(const Window& window) {
  window_ = window;
  time_ = window.start;
  law_ = window.law;
  course_ = window.course;
  outlook_ = inspect(time_, law_);
  prepare();
}

void March::prepare() {
  const Box& box = *law_.box;
  const Vector& widths = outlook_->widths;
  const double inside =
      time_ > 0 ? time_ * (1 + kShortestWindow) : kShortestWindow * settings_.horizon;
  at_time(time_, [&] {
    forward_.evaluate(inside, law_, true);
    if (std::ranges::count(model_.levels, Level::Kind::pairs, &Level::kind) > 0 &&
        largest(forward_.velocity().cwiseQuotient(widths)) * settings_.horizon < kFarTravel &&
        (outlook_->moments.covariance.diagonal().array() > (widths / 2).array().square()).all())
      forward_.evaluate(inside, law_, false);
    // About a point without noise, the noise is uneven but weak.
    const double uneven = box.has_elements()        ? kUnevenBesideElements
                          : time_ > course_.opening ? kUnevenDiffusion
                                                    : kInfinity;
    for (Index i = 0; i < box.dim(); ++i) {
      if (box.axes[i].is_open() && !box.domain[i].periodic && forward_.unevenness(i) > uneven)
        throw NeedsElements(i);
    }
    stepper_.set_length(course_.step);
    stepper_.start(forward_, std::max(time_, 0.0), state_of(law_), forward_.prepare());
  });
  work_.unknowns = std::max(work_.unknowns, box.size());
  weights_ = outlook_->weights(box);
  double tail = 0;
  for (const AxisOutlook& axis : outlook_->axes) tail = std::max(tail, axis.waves.tail);
  allowed_ = kStepShare * course_.tolerance +
             std::min(kHazyStepShare * tail, kHaziestStep * course_.tolerance);
  const Vector scales =
      (box.frame.cwiseAbs() * widths).cwiseMin(law_.offset.cwiseAbs().cwiseMax(1));
  offset_weights_ = (kFrameShare * kStepShare * course_.tolerance * scales)
                        .cwiseMax(kFrameRounding * law_.offset.cwiseAbs())
                        .cwiseInverse();
}

double March::error_norm(const Vector& error) const {
  // While a rough start is smoothed, errors are in detail that goes as it does.
  const double share = (stepper_.time() + stepper_.length()) / course_.opening;
  const bool is_rough = share < 1 && course_.is_rough;
  const double allowed =
      is_rough ? std::max(allowed_, std::min(allowed_ / (share * share), kRoughestStep)) : allowed_;
  double masses = error.head(weights_.size()).cwiseAbs().dot(weights_) / allowed;
  if (allowed > allowed_ && masses <= 1) {
    // Any part of them that is smooth stays.
    const Matrix u = product(outlook_->widths.cwiseInverse().asDiagonal().toDenseMatrix(),
                             inverse(law_.box->frame));
    masses = std::max(masses, still_of(law_.box, error).transform(u).norm() /
                                  (kSmoothStepShare * course_.tolerance));
  }
  return std::isfinite(masses)
             ? std::max(masses, largest(error.tail(model_.dim()).cwiseProduct(offset_weights_)))
             : kInfinity;
}

double March::next_stop(double until) const {
  const double now = stepper_.time();
  const auto next = std::ranges::upper_bound(model_.break_times, now * (1 + kShortestWindow));
  const double stop = next == model_.break_times.end() ? until : std::min(*next, until);
  const double longest = std::min(
      settings_.max_step, model_.reads_time ? settings_.horizon / kFewestTimedWindows : kInfinity);
  return stop - now <= longest * (1 + kBlamelessWindow) ? stop : now + longest;
}

void March::take_steps(double until, int steps) {
  const Box& box = *law_.box;
  const Vector& widths = outlook_->widths;
  const auto is_due = [&] {
    const Matrix change = Moments(box, still_of(law_.box, stepper_.state()).masses).covariance -
                          outlook_->moments.covariance;
    for (Index k = 0; k < change.size(); ++k) {
      const Index i = k / box.dim();
      const Index j = k % box.dim();
      const auto own = [&](Index axis) {
        return box.axes[axis].hazy ? widths[axis]
                                   : std::sqrt(std::abs(outlook_->moments.covariance(axis, axis)));
      };
      if (box.axes[i].is_open() && box.axes[j].is_open() &&
          std::abs(change(k)) > kCovarianceChange * own(i) * own(j))
        return true;
    }
    return false;
  };
  for (int taken = 0; stepper_.time() < until;) {
    const double now = stepper_.time();
    require_progress(now, stepper_.length(), settings_.horizon,
                     largest(stepper_.state().tail(box.dim())), attempts_);
    const double stop = next_stop(until);
    const double length = std::min(stepper_.length(), stop - now);
    bool stands = false;
    try {
      stands =
          stepper_.step(forward_, stop, [this](const Vector& error) { return error_norm(error); });
    } catch (const NotFinite&) {
      // A stage may be at fault, unless the step is very short.
      if (length < kBlamelessWindow * std::max(now, course_.opening)) at_time(now, [] { throw; });
      stepper_.set_length(length / 4);
    }
    if (!stands) {
      ++work_.rejected;
      continue;
    }
    // The slope that a step leaves is from before a switch.
    if (steps > 0 && (++taken == steps || is_due() ||
                      std::ranges::binary_search(model_.break_times, stepper_.time())))
      return;
  }
}

void March::glide(double until) {
  take_steps(until, 0);
  time_ = stepper_.time();
  law_ = still_of(law_.box, stepper_.state());
}

void March::accept(Still law, Outlook outlook) {
  window_ = {time_, stepper_.time(), std::move(law_), course_};
  known_ = forward_.coupling().known();
  work_.shared_error = std::max(work_.shared_error, forward_.error());
  for (const AxisOutlook& axis : outlook.axes)
    work_.shared_error = std::max(work_.shared_error, axis.means_error);
  regridder_.note_trend(*outlook_, outlook);
  time_ = stepper_.time();
  law_ = std::move(law);
  law_.masses.values /= law_.masses.values.sum();
  outlook_ = std::move(outlook);
  course_.step = stepper_.wished_length();
  if (is_early_) relax_early();
  course_.least_widths = course_.least_widths.cwiseMax(kCollapse * outlook_->widths);
}

void March::advance(double until) {
  reshape();
  law_ = regridded(law_, regridder_.plan(law_, *outlook_, time_, false, course_));
  for (int steps = law_.box->has_elements() ? kStiffWindowSteps : kWindowSteps;;
       steps = (steps + 1) / 2) {
    ++attempts_;
    prepare();
    take_steps(until, steps);
    Still law = still_of(law_.box, stepper_.state());
    Outlook outlook = inspect(stepper_.time(), law);
    if (outlook.worst > kRedoExcess) {
      const std::vector<Axis> axes = regridder_.plan(law, outlook, time_, true, course_);
      if (!std::ranges::equal(axes, law.box->axes, is_same)) {
        ++work_.rejected;
        law_ = regridded(law_, axes);
        // Where one step was too much, it may be the step that is at fault.
        if (steps == 1) course_.step = (stepper_.time() - time_) / 2;
        continue;
      }
    }
    accept(std::move(law), std::move(outlook));
    return;
  }
}

void March::disturb(double size) {
  constexpr int kDisturbedHarmonics = 4;
  constexpr double kAnglePerWidth = 0.3;
  std::vector<Vector> factors;
  for (Index i = 0; i < model_.dim(); ++i) {
    const Axis& axis = law_.box->axes[i];
    const Eigen::ArrayXd angle =
        (axis.nodes.array() - outlook_->moments.mean[i]) *
        (axis.closed ? 2 * kPi / axis.length() : kAnglePerWidth / outlook_->widths[i]);
    Vector& uneven = factors.emplace_back(Vector::Zero(axis.size()));
    for (int k = 1; k <= kDisturbedHarmonics; ++k)
      uneven.array() += (k * angle + k * k + static_cast<double>(i)).cos() / (k * k);
  }
  Vector& masses = law_.masses.values;
  masses.array() *= 1 + size * outer_product(factors).array();
  masses /= masses.sum();
}

}  // namespace mkvlevy::grid::box
