#include "mkvlevy/solver/march.hpp"

#include <algorithm>

#include "mkvlevy/base/context.hpp"
#include "mkvlevy/base/errors.hpp"
#include "mkvlevy/flow/compress.hpp"
#include "mkvlevy/solver/step_control.hpp"

namespace mkvlevy {
namespace {

/// Stands for "just after zero", as a share of the length that follows.
constexpr double kInstant = 1e-18;
/// Roughness at the shortest length counts as noise if it is below this, and otherwise as failure.
constexpr double kLargestNoise = 1e-4;

class Marcher {
 public:
  Marcher(const Model& model, const Norm& norm, const MarchSettings& settings, Stats& stats)
      : model_(model),
        settings_(settings),
        stats_(stats),
        grid_(radau_grid(settings.nodes)),
        means_(model.terms, model.dynamics.dim(), !model.dynamics.reshapes()),
        state_(State::start(model.initial)),
        control_(settings.nodes, kInfinity),
        result_{{}, norm} {
    for (const double time : model.feedback.breaks) {
      if (time > 0 && time < settings.horizon) breaks_.push_back(time);
    }
    breaks_.push_back(settings.horizon);
    std::ranges::sort(breaks_);
  }

  March run() {
    find_start();
    while (now() < settings_.horizon) {
      try_window();
      report_progress(settings_.guide != nullptr ? 0.7 + 0.3 * now() / settings_.horizon
                                                 : 0.7 * now() / settings_.horizon);
    }
    stats_.nodes = std::max(stats_.nodes, means_.most_nodes());
    return std::move(result_);
  }

 private:
  [[nodiscard]] double now() const { return result_.path.mesh.back(); }
  [[nodiscard]] double next_break() const { return *std::ranges::upper_bound(breaks_, now()); }

  void probe(const Vector& guess, double instant) {
    result_.start = probe_start(model_, means_, result_.norm, guess, instant, settings_.tolerance);
    left_ = result_.start.signals;
  }

  void find_start() {
    if (const March* guide = settings_.guide) {
      result_.norm = guide->norm;
      result_.noise = guide->noise;
      result_.path.rooted = guide->path.rooted;
      result_.start = guide->start;
      left_ = guide->start.signals;
    } else {
      probe(Vector::Zero(model_.signal_count()), kInstant * settings_.horizon);
    }
  }

  [[nodiscard]] bool bent() const { return result_.path.rooted && now() == 0; }

  /// The guide's signals, or the last window's continued for as many terms as keep shrinking.
  [[nodiscard]] Matrix guess(const Vector& times) const {
    if (const March* guide = settings_.guide) {
      return guide->path.in_window(guide->path.window_of(times[times.size() / 2]), times);
    }
    const Path& path = result_.path;
    if (path.pieces.empty() || restarted_) return left_.replicate(1, times.size());
    const Matrix basis = legendre(grid_.size(), path.coordinate(count(path.pieces) - 1, times));
    const Vector sizes =
        result_.norm.of_columns(path.pieces.back()).cwiseProduct(basis.rightCols(1));
    Index terms = 0;
    (sizes.segment(1, grid_.size() - 2) + sizes.tail(grid_.size() - 2)).minCoeff(&terms);
    Matrix signals = product(path.pieces.back().leftCols(terms + 1), basis.topRows(terms + 1));
    signals.colwise() += left_ - path.pieces.back().leftCols(terms + 1).rowwise().sum();
    return signals;
  }

  /// The end of the stretch that the next window must stay within.
  [[nodiscard]] double next_stop() const {
    if (settings_.guide == nullptr) return next_break();
    return *std::ranges::upper_bound(settings_.guide->path.mesh, now());
  }

  void try_window() {
    const double start = now();
    const double stop = next_stop();
    // Jumps are located to 1e-13 of the horizon, while a rough start may be graded much further.
    const double shortest =
        std::clamp(1e-3 * start, 1e-80 * settings_.horizon, 1e-13 * settings_.horizon);
    if (rate_ < 0 || model_.dynamics.alpha.varies()) rate_ = model_.dynamics.rate(left_);
    // A start is rarely as smooth as the flow allows, and a rejected window costs a whole one.
    const double caution = bent()                                     ? kBentShare
                           : start == 0 && settings_.guide == nullptr ? 0.55
                                                                      : 1;
    const double explicit_length =
        caution * explicit_limit(grid_.size(), settings_.tolerance) / rate_;
    StepControl::Step step = control_.propose(
        stop - start, explicit_length, start > 0 && allows_stiff_flow(model_.dynamics, state_),
        settings_.guide != nullptr);
    step.length = std::max(std::min(step.length, settings_.max_step), shortest);
    const double end = start + step.length + shortest / 2 >= stop ? stop : start + step.length;
    const bool is_shortest = step.length <= shortest || end - start <= shortest;
    step.length = end - start;

    const Window window{model_.dynamics,   state_, grid_, step.length, settings_.tolerance,
                        bent() ? 1.0 : 0.0};
    Vector times = start + window.elapsed(grid_.nodes).array();
    // The feedback never sees a break itself, where it may already have its next value.
    times = times.cwiseMax(std::nextafter(start, kInfinity))
                .cwiseMin(end == next_break() ? std::nextafter(end, 0) : end);
    const SweepRequest request{window,      times,        step.stiff, settings_.guide != nullptr,
                               is_shortest, result_.noise};
    Sweeps sweeps = sweep(model_, means_, request, guess(times), result_.norm, stats_);
    const bool converged = sweeps.outcome == Sweeps::Outcome::converged;
    const double cubature = sweeps.cubature_error * std::max(sweeps.norm.gain(), 1.0);
    const double allowed = converged
                               ? std::max({settings_.tolerance, result_.noise, 0.3 * cubature})
                               : std::max(settings_.tolerance, result_.noise);
    const double smoothness = sweeps.tail / allowed;
    double excess = smoothness;
    Matrix piece = product(sweeps.signals, grid_.analysis);
    if (converged && excess <= 1)
      excess = std::max(excess, departure(sweeps, piece, end, cubature) / allowed);

    if (converged && excess <= 1) {
      forced_ = 0;
    } else if (!is_shortest) {
      ++stats_.rejected;
      watch_for_noise(excess * allowed);
      control_.rejected(step, sweeps, std::max(excess, 1.0), start == 0);
      // A start that stays rough is usually a point mass, which spreads like the root of time.
      const bool rough = converged || sweeps.outcome == Sweeps::Outcome::too_rough;
      if (start == 0 && rough && ++rough_starts_ == 2) result_.path.rooted = true;
      return;
    } else {
      force(sweeps, excess * allowed);
      piece.setZero();
      piece.col(0) = sweeps.signals.rightCols(1);
    }
    control_.accepted(step, sweeps, forced_ > 0 ? 0 : smoothness);
    accept(std::move(sweeps), std::move(piece), end, cubature);
    if (settings_.guide != nullptr && end == stop) control_.restart();
    check_pace(step.length);
  }

  /// The polynomial of the window that is being tried, at some times.
  [[nodiscard]] Matrix values_of(const Matrix& piece, double end, const Vector& times) const {
    const Path window{{now(), end}, {piece}, false, bent()};
    return window.in_window(0, times);
  }

  /// How far the first window is from the signals just after time zero.
  double departure_at_start(const Norm& norm, const Matrix& piece, double end, double cubature) {
    const auto at = [&](double time) { return values_of(piece, end, Vector::Constant(1, time)); };
    const auto mismatch = [&] {
      const Start& start = result_.start;
      return norm(at(start.instant) - start.signals) - 2 * (cubature + start.error);
    };
    if (mismatch() > settings_.tolerance) probe(at(0), kInstant * end);
    // A mismatch that rounding can explain must have gone once rounding is forgotten.
    const double latest = 0.1 * end * std::pow(grid_.nodes[0], bent() ? 2 : 1);
    for (const auto& [explained, aim] : {std::pair(kInfinity, 1e-3), {1e-2, settings_.tolerance}}) {
      if (mismatch() <= settings_.tolerance || mismatch() > explained) break;
      const double later = std::min(rounding_forgotten(model_, at(0), aim), latest);
      if (later > result_.start.instant) probe(at(later), later);
    }
    return mismatch();
  }

  /// How far the window's polynomial is from what is known of the signals off its nodes.
  double departure(const Sweeps& sweeps, const Matrix& piece, double end, double cubature) {
    const double at_edge =
        now() == 0 ? departure_at_start(sweeps.norm, piece, end, cubature)
                   : sweeps.norm(values_of(piece, end, Vector::Constant(1, now())) - left_) -
                         2 * (cubature + left_error_);
    if (model_.feedback.outputs == 0 || settings_.guide != nullptr) return at_edge;

    // A pulse in time could fall between the nodes, so the feedback is also read on a fixed grid.
    const double spacing = settings_.horizon / tuning::kFeedbackScan;
    std::vector<double> scan;
    for (auto k = static_cast<Index>(now() / spacing);
         (static_cast<double>(k) + 0.382) * spacing < end; ++k) {
      const double time = (static_cast<double>(k) + 0.382) * spacing;
      if (time > now()) scan.push_back(time);
    }
    if (scan.empty()) return at_edge;
    const Vector times = to_vector(scan);
    const Matrix expected = values_of(piece, end, times);
    return std::max(
        at_edge,
        sweeps.norm(model_.signals(times, expected.topRows(means_.outputs())) - expected) / 10);
  }

  /// Small roughness that shortening does not reduce, in one place after another, is rounding
  /// noise.
  void watch_for_noise(double roughness) {
    const double before = std::exchange(last_roughness_, roughness);
    if (!(roughness < kLargestNoise && before > 0 && roughness > 0.3 * before)) return;
    if (now() > plateaus_since_ + 0.05 * settings_.horizon) {
      plateaus_since_ = now();
      plateaus_ = 0;
    }
    // Locating one jump takes some twenty.
    if (++plateaus_ % 100 == 0) result_.noise = std::max(2 * result_.noise, 4 * roughness);
  }

  /// A window of rounding-level length is still rough: a jump, noise, or the end of the solution.
  void force(const Sweeps& sweeps, double roughness) {
    const bool settled = sweeps.outcome == Sweeps::Outcome::converged;
    const double size = settled ? roughness : std::max(roughness, sweeps.residual);
    const bool usable = sweeps.outcome != Sweeps::Outcome::too_long && size < kInfinity;
    const bool small = usable && size < kLargestNoise;
    ++forced_;
    if (small && (forced_ > 1 || now() == 0 || !settled)) {
      result_.noise = std::max(result_.noise, 4 * size);
    } else if (small || (usable && forced_ <= 3)) {
      result_.jumps.push_back(now());
    } else {
      throw ConvergenceError(
          message("the solution cannot be continued past t = ", now(),
                  ": the coefficients blow up, stop being finite or switch without end there; "
                  "solve to a smaller T, or smooth the coefficients or add noise"),
          now());
    }
  }

  void accept(Sweeps sweeps, Matrix piece, double end, double cubature) {
    // The flow that the last sweep used lags one sweep behind the signals.
    if (model_.dynamics.reshapes()) static_cast<void>(sweeps.flow->follow(sweeps.signals));
    state_ = sweeps.flow->end(sweeps.signals);
    state_.check_finite(end);
    if (end < settings_.horizon) compress_history(state_, 0.03 * settings_.tolerance);
    restarted_ = forced_ > 0 || end == next_break();
    left_ = sweeps.signals.rightCols(1);
    if (end == next_break() && end < settings_.horizon) {
      left_ = model_.signals(Vector::Constant(1, std::nextafter(end, kInfinity)),
                             left_.head(means_.outputs()));
    }
    left_error_ = cubature;
    last_roughness_ = 0;
    result_.norm = sweeps.norm;
    result_.cubature_error =
        std::max(result_.cubature_error, sweeps.cubature_error * sweeps.norm.gain());
    result_.path.mesh.push_back(end);
    result_.path.pieces.push_back(std::move(piece));
  }

  /// Stops at the limit on windows, or as soon as a steady pace shows that it will be reached.
  void check_pace(double length) const {
    constexpr Index kStretch = 1000;
    const std::vector<double>& mesh = result_.path.mesh;
    const Index windows = count(mesh) - 1;
    if (windows % kStretch != 0 || windows < 2 * kStretch) return;
    const double recent = now() - mesh[windows - kStretch];
    const double earlier = mesh[windows - kStretch] - mesh[windows - 2 * kStretch];
    const double projected = (settings_.horizon - now()) / recent * kStretch;
    if (windows < limits::kWindows && (recent > 1.1 * earlier || projected < 10 * limits::kWindows))
      return;
    throw ConvergenceError(message("stopped at t = ", now(), ": windows are ", length,
                                   " long, so reaching T takes more than ", limits::kWindows,
                                   " of them; shorten T, loosen tol or raise max_step"),
                           now());
  }

  const Model& model_;
  const MarchSettings& settings_;
  Stats& stats_;
  const Grid& grid_;
  Means means_;
  State state_;
  StepControl control_;
  March result_;
  std::vector<double> breaks_;
  /// The signals at the start of the next window, and their error.
  Vector left_;
  double left_error_ = 0;
  double rate_ = -1;
  /// The last window ended at a jump, so it says nothing of the next.
  bool restarted_ = false;
  /// Consecutive windows that were accepted for being too short to divide.
  int forced_ = 0;
  int rough_starts_ = 0;
  /// The roughness of the window just rejected, and the recent rejections that did not reduce it.
  double last_roughness_ = 0, plateaus_since_ = 0;
  int plateaus_ = 0;
};

}  // namespace

March march(const Model& model, const MarchSettings& settings, Stats& stats) {
  ++stats.marches;
  const std::optional<Model> centred = centred_on_discontinuity(model);
  return Marcher(centred ? *centred : model, Norm(model), settings, stats).run();
}

}  // namespace mkvlevy
