#include "mkvlevy/solver/sweeps.hpp"

#include <utility>

#include "mkvlevy/base/context.hpp"

namespace mkvlevy {
namespace {

/// The shares of a window's tolerance that the means and the iteration may use.
constexpr double kCubatureShare = 0.25;
constexpr double kIterationShare = 0.25;
/// The interpolation error, as a share of the last coefficient. The march checks it at the left
/// edge.
constexpr double kTailShare = 0.4;
/// Rules for the first sweeps need be no better than the guess.
constexpr double kRoughRules = 1e-6;

}  // namespace

Sweeps sweep(const Model& model, Means& means, const SweepRequest& request, Matrix guess,
             const Norm& norm, Stats& stats) {
  using enum Sweeps::Outcome;
  const Window& window = request.window;
  const bool reshapes = model.dynamics.reshapes();
  Sweeps result{.signals = std::move(guess), .norm = norm};
  result.flow = request.stiff ? stiff_flow(window) : explicit_flow(window);
  WindowFlow& flow = *result.flow;
  bool rough = reshapes && !request.warm && window.tolerance < kRoughRules / 30;
  bool fresh_rules = true;
  double first_residual = 0;

  for (; result.count < tuning::kSweeps; ++result.count) {
    poll();
    if (result.count == 0 || reshapes) {
      if (!flow.follow(result.signals)) {
        result.outcome = too_long;
        return result;
      }
      if (fresh_rules)
        flow.resolve_jumps(2 * means.bandwidth(), rough ? kRoughRules : window.tolerance);
      std::vector<Law> laws = flow.laws(result.signals);
      if (!(largest(laws.back().gauss) < 1e150)) return result;
      if (result.count == 0) {
        means.start(std::move(laws));
      } else {
        means.reshape(std::move(laws));
      }
    }
    const Matrix centers = flow.centers(result.signals);
    if (!(largest(centers) < 1e100)) return result;
    const double wanted = rough ? kRoughRules : kCubatureShare * window.tolerance;
    const Estimate estimate =
        means.at(centers, std::max(wanted / std::max(result.norm.gain(), 1.0), tuning::kRounding));
    Matrix next = model.signals(request.times, estimate.values);
    if (!(largest(next) < 1e100)) return result;

    result.norm = norm;
    result.norm.observe(next, estimate.scale);
    result.cubature_error = estimate.error;
    const double before = std::exchange(result.residual, result.norm(next - result.signals));
    result.signals = std::move(next);
    stats.residuals.push_back(result.residual);
    result.tail =
        kTailShare * result.norm(product(result.signals, window.grid.analysis.rightCols(1)));
    const double noise =
        request.noise + (rough ? 0 : estimate.error * std::max(result.norm.gain(), 1.0));

    // What is left after a sweep is about its change times the ratio to the change before.
    const double ratio = result.count == 0 || fresh_rules ? 1 : result.residual / before;
    const double left =
        result.residual * std::clamp(2 * ratio / std::max(1 - ratio, 0.2), 0.03, 10.0);
    const bool stalled = ratio > 0.5 && result.residual <= noise + 4 * tuning::kRounding;
    if (!rough && (left <= kIterationShare * std::max(window.tolerance, noise) || stalled)) {
      result.outcome = means.hops_over_a_term() && !request.shortest ? too_long : converged;
      return result;
    }
    const double allowed = std::max(window.tolerance, noise);
    if (!request.shortest && result.count > 0 &&
        result.tail > (left < 100 * result.tail ? 1.5 : 10) * allowed &&
        result.tail > 1e-3 * left) {
      result.outcome = too_rough;
      return result;
    }
    if (result.count == 1) first_residual = std::max(result.residual, before);
    if (result.count >= 5 && result.residual > std::max(first_residual, 1e-3)) return result;
    fresh_rules = rough && left < 300 * kRoughRules;
    rough = rough && !fresh_rules;
  }
  return result;
}

}  // namespace mkvlevy
