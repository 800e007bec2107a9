#include "mkvlevy/engines/fourier/carried_start.hpp"
#include "mkvlevy/engines/fourier/flow/replay.hpp"
#include "mkvlevy/engines/fourier/solve.hpp"
#include "mkvlevy/expression/means.hpp"
#include "mkvlevy/law/history/resolve.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy {
namespace {

/// Far below the scheme's own error, so that the result is that of the exact discrete scheme.
constexpr double kPicardCubature = 1e-12;
/// Consecutive steps that share one rule.
constexpr Index kStepsPerRule = 16;

void require_finite(const Matrix& signals, double time) {
  if (signals.allFinite()) return;
  throw ConvergenceError(message("the iteration stopped being finite by t = ", time,
                                 "; take more steps, shorten T or use solve"),
                         time);
}

}  // namespace

Solution picard(const Model& model, double horizon, Index steps, Index iterations,
                const std::optional<PicardStart>& start) {
  Solution solution;
  solution.path.mesh = even_edges(0, horizon, steps);
  solution.path.right_continuous = true;
  const Vector times = to_vector(solution.path.mesh);
  Means means(model.terms, model.dynamics.dim());
  Norm norm = coefficient_norm(model);
  const Vector at_zero = model.feedback.signals(
      times.head(1), means_under(model.initial, model.terms, kPicardCubature, false).values);
  require_finite(at_zero, 0);
  Matrix signals = at_zero.replicate(1, steps);
  Dynamics first = model.dynamics;
  if (start) {
    first.alpha = Affine::fixed(start->alpha);
    first.beta = Affine::fixed(start->beta);
  }

  for (Index iteration = 0; iteration < iterations; ++iteration) {
    ConstantSteps flow(iteration == 0 ? first : model.dynamics, means.band(), means.moments());
    CarriedStart carried(model.initial, means, kFullResolution);
    State state = State::start(model.initial);
    double residual = 0;
    solution.cubature_error = 0;
    for (Index done = 0; done < steps; done += kStepsPerRule) {
      const Index n = std::min(kStepsPerRule, steps - done);
      std::vector<Law> laws;
      for (Index i = done; i < done + n; ++i) {
        state = state.followed_by(
            flow.stretch(signals.col(i), horizon / static_cast<double>(steps), times[i + 1]));
        state.check_finite(times[i + 1]);
        state.compress_history(kFullResolution);
        carried.prepare(state, 1);
        laws.push_back(state.law());
        report_progress(static_cast<double>(iteration * steps + i) /
                        static_cast<double>(iterations * steps));
      }
      const Vector ends = times.segment(done + 1, n);
      const Estimate estimate =
          at_time(ends[n - 1], [&] { return means.of(ends, laws, kPicardCubature); });
      const Matrix next = model.feedback.signals(ends, estimate.values);
      model.feedback.name_fault(ends, next);
      require_finite(next, times[done + n]);
      norm.observe(next, estimate.scale);
      residual = std::max(residual, norm.of_coefficients(next - signals.middleCols(done, n)));
      signals.middleCols(done, n) = next;
      solution.cubature_error =
          std::max(solution.cubature_error,
                   (estimate.error + flow.unresolved() + carried.error()) * norm.gain());
    }
    solution.stats.residuals.push_back(residual);
  }

  // A step function is off by its largest step, and the iteration by about its last change.
  for (Index i = 0; i < steps; ++i) {
    solution.path.pieces.emplace_back(signals.col(i));
    solution.error = std::max(
        solution.error,
        norm.of_coefficients(signals.col(i) - (i > 0 ? Vector(signals.col(i - 1)) : at_zero)));
  }
  solution.error += solution.stats.residuals.back() + solution.cubature_error;
  solution.shared_error = solution.error;
  solution.stats.windows = steps;
  solution.stats.marches = iterations;
  solution.stats.nodes = means.most_nodes();
  return solution;
}

}  // namespace mkvlevy
