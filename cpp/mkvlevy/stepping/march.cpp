#include "mkvlevy/stepping/march.hpp"

#include <algorithm>

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/polynomial.hpp"
#include "mkvlevy/stepping/departure.hpp"
#include "mkvlevy/stepping/roughness.hpp"

namespace mkvlevy {
namespace {

/// Breaks are located to this share of the horizon, which leaves a window distinct nodes.
constexpr double kShortestWindow = 1e-13;
/// A rough start is graded further: to the first share of the time so far, and the second of T.
constexpr double kShortestNearStart = 1e-3;
constexpr double kShortestOfAll = 1e-80;
/// A start is rarely as smooth as the flow allows, and a rejected window costs a whole one.
constexpr double kFirstWindowShare = 0.55;
/// A start that is rough this often is usually a point mass, which spreads like the root of time.
constexpr int kRoughStarts = 2;
/// Errors of the means scatter them by about this share, which no shorter window removes.
constexpr double kCubatureScatter = 0.3;
/// The first march's share of the progress bar: a guided one needs fewer sweeps.
constexpr double kFirstMarchProgress = 0.7;

/// The last window's signals, continued from `left` for as many terms as keep shrinking.
Matrix extrapolated(const March& march, const Vector& left, const Vector& times) {
  const Matrix& piece = march.path.pieces.back();
  const Index n = piece.cols();
  const Matrix basis =
      legendre(n, march.path.clock(count(march.path.pieces) - 1).coordinate(times));
  const Vector sizes = march.norm.of_columns(piece).cwiseProduct(basis.rightCols(1));
  Index terms = 0;
  (sizes.segment(1, n - 2) + sizes.tail(n - 2)).minCoeff(&terms);
  Matrix signals = product(piece.leftCols(terms + 1), basis.topRows(terms + 1));
  signals.colwise() += left - piece.leftCols(terms + 1).rowwise().sum();
  return signals;
}

/// The declared breaks, and then the horizon.
std::vector<double> sorted_breaks(const Course& course) {
  std::vector<double> breaks = course.feedback.breaks;
  std::erase_if(breaks, [&](double time) { return !(time > 0 && time < course.horizon); });
  breaks.push_back(course.horizon);
  std::ranges::sort(breaks);
  return breaks;
}

class Marcher {
 public:
  Marcher(Stepper& stepper, const Course& course, Resolution resolution, const March* guide)
      : stepper_(stepper),
        course_(course),
        resolution_(resolution),
        guide_(guide),
        breaks_(sorted_breaks(course)),
        control_(resolution.nodes, guided()),
        watch_(course.horizon, guided() ? guide->jitter : 0),
        result_{{}, guided() ? guide->norm : course.norm} {
    result_.path.rooted = guided() && guide->path.rooted;
    result_.start =
        guided() ? guide->start
                 : stepper.probe_start(result_.norm, Vector::Zero(course.norm.signal_count()),
                                       kInstant * course.horizon);
  }

  March run(Stats& stats) {
    while (now() < course_.horizon) {
      if (!try_window()) ++stats.rejected;
      report_progress(guided() ? std::lerp(kFirstMarchProgress, 1.0, now() / course_.horizon)
                               : kFirstMarchProgress * now() / course_.horizon);
    }
    result_.breaks = watch_.breaks();
    result_.jitter = watch_.jitter();
    return std::move(result_);
  }

 private:
  /// Where the next window starts, after the first.
  struct Edge {
    Vector signals;
    double error = 0;
    /// The last window ended at a break, so it says nothing of the next.
    bool after_break = true;
  };

  struct Plan {
    StepControl::Step step;
    double end;
    Trial trial;
  };

  [[nodiscard]] bool guided() const { return guide_ != nullptr; }
  [[nodiscard]] double now() const { return result_.path.mesh.back(); }
  [[nodiscard]] const Vector& left() const {
    return now() == 0 ? result_.start.signals : edge_.signals;
  }
  [[nodiscard]] double next_break() const { return *std::ranges::upper_bound(breaks_, now()); }

  /// The time that the next window must not pass.
  [[nodiscard]] double next_stop() const {
    return guided() ? *std::ranges::upper_bound(guide_->path.mesh, now()) : next_break();
  }

  [[nodiscard]] Plan plan() {
    const double start = now();
    const double stop = next_stop();
    const double shortest = std::clamp(kShortestNearStart * start, kShortestOfAll * course_.horizon,
                                       kShortestWindow * course_.horizon);
    const double share = result_.path.clock_until(stop).bent() ? kBentShare
                         : start == 0 && !guided()             ? kFirstWindowShare
                                                               : 1;
    StepControl::Step step =
        control_.propose(stop - start, share * stepper_.explicit_length(left()),
                         start > 0 && stepper_.allows_stiff());
    step.length = std::max(std::min(step.length, course_.max_step), shortest);
    const double end = start + step.length + shortest / 2 >= stop ? stop : start + step.length;
    const bool is_shortest = step.length <= shortest || end - start <= shortest;
    step.length = end - start;

    const Clock clock = result_.path.clock_until(end);
    // The feedback never sees a break itself, where it may already have its next value.
    Vector times = clock.times(radau_grid(resolution_.nodes).nodes)
                       .cwiseMax(std::nextafter(start, kInfinity))
                       .cwiseMin(end == next_break() ? std::nextafter(end, 0) : end);
    const double contraction =
        guided() ? guide_->contractions[guide_->path.window_of(times[times.size() / 2])] : 0;
    return {
        step,
        end,
        {clock, std::move(times), step.stiff, guided(), is_shortest, watch_.jitter(), contraction}};
  }

  [[nodiscard]] Matrix guess(const Vector& times) const {
    if (guided())
      return guide_->path.in_window(guide_->path.window_of(times[times.size() / 2]), times);
    if (edge_.after_break) return left().replicate(1, times.size());
    return extrapolated(result_, left(), times);
  }

  [[nodiscard]] double departure(const Candidate& window) {
    const double at_edge = now() == 0 ? departure_at_start(window, resolution_.tolerance, stepper_,
                                                           result_.start, result_.norm)
                                      : window.departure(now(), edge_.signals, edge_.error);
    if (guided()) return at_edge;
    return std::max(at_edge, departure_from_feedback(window, course_.feedback, course_.horizon));
  }

  /// False if the window was rejected.
  bool try_window() {
    const auto [step, end, trial] = plan();
    const Attempt attempt = stepper_.attempt(trial, guess(trial.times), result_.norm);
    const Convergence& convergence = attempt.convergence;
    Candidate window{trial.clock, product(attempt.signals, radau_grid(resolution_.nodes).analysis),
                     attempt.norm, attempt.norm.of_mean_error(attempt.cubature_error)};
    const double allowed =
        std::max({resolution_.tolerance, watch_.jitter(),
                  convergence.converged() ? kCubatureScatter * window.cubature : 0});
    double roughness = convergence.tail;
    if (convergence.converged() && roughness <= allowed)
      roughness = std::max(roughness, departure(window));
    const bool passed = convergence.converged() && roughness <= allowed;

    if (passed) {
      watch_.passed();
    } else if (trial.shortest) {
      watch_.forced(now(), convergence, roughness);
      window.piece.setZero();
      window.piece.col(0) = attempt.signals.rightCols(1);
    } else {
      watch_.rejected(now(), roughness);
      control_.rejected(step, convergence, std::max(roughness / allowed, 1.0), now() == 0);
      if (now() == 0 && convergence.measured() && ++rough_starts_ == kRoughStarts)
        result_.path.rooted = true;
      return false;
    }
    control_.accepted(step, convergence, passed ? convergence.tail / allowed : 0);
    if (guided() && end == next_stop()) control_.restart();
    accept(attempt, std::move(window), end, !passed);
    return true;
  }

  void accept(const Attempt& attempt, Candidate window, double end, bool forced) {
    stepper_.accept(attempt.signals, end);
    const bool at_break = end == next_break();
    edge_ = {attempt.signals.rightCols(1), window.cubature, forced || at_break};
    if (at_break && end < course_.horizon) {
      edge_.signals = course_.feedback.retimed(Vector::Constant(1, std::nextafter(end, kInfinity)),
                                               edge_.signals);
    }
    result_.norm = attempt.norm;
    result_.cubature_error =
        std::max(result_.cubature_error,
                 (attempt.cubature_error + attempt.unresolved) * attempt.norm.gain());
    result_.contractions.push_back(attempt.convergence.contraction);
    result_.path.mesh.push_back(end);
    result_.path.pieces.push_back(std::move(window.piece));
    check_pace(result_.path.mesh, course_.horizon);
  }

  Stepper& stepper_;
  const Course& course_;
  Resolution resolution_;
  const March* guide_;
  std::vector<double> breaks_;
  StepControl control_;
  RoughnessWatch watch_;
  March result_;
  Edge edge_;
  int rough_starts_ = 0;
};

}  // namespace

March march(Stepper& stepper, const Course& course, Resolution resolution, const March* guide,
            Stats& stats) {
  ++stats.marches;
  return Marcher(stepper, course, resolution, guide).run(stats);
}

}  // namespace mkvlevy
