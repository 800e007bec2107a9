#include "mkvlevy/engines/particles/simulate.hpp"

#include <atomic>

#include "mkvlevy/law/sampling.hpp"
#include "mkvlevy/model/constant_step.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

/// Nanoseconds to move one coordinate of one particle, roughly.
constexpr double kMoveCost = 10;
/// A mean through the particles' transform aims at this share of their sampling error.
constexpr double kSamplingErrorShare = 0.01;
/// Steps of an even mesh differ by rounding, and within this share they reuse one move.
constexpr double kSameStep = 1e-9;
/// Particles passed to a user's function at once.
constexpr Index kCallbackParticles = 1 << 16;

/// The linear SDE solved exactly over one step. Jumps see the flow's average over the step.
struct Move {
  double length = 0;
  Matrix flow_transposed, response, root;
  Law jumps;

  Move() = default;
  Move(const Dynamics& dynamics, const Vector& signals, double h) : length(h) {
    const ConstantStep exact(square(dynamics.alpha.at(signals), 0, dynamics.dim()),
                             dynamics.diffusion(signals), h);
    flow_transposed = exact.flow.transpose();
    response = exact.response;
    root = cholesky(exact.diffusion);
    jumps = dynamics.jumps.mapped(exact.response / h);
  }
};

class Cloud {
 public:
  Cloud(const Model& model, Index particles, std::uint64_t key)
      : model_(model),
        key_(key),
        x_(sample(model.initial, key, particles)),
        sums_(model.signal_count() - model.feedback.outputs,
              (particles + kStreamSamples - 1) / kStreamSamples) {
    sums_.setZero();
    for_blocks([](Index, Index, Index) {});
  }

  [[nodiscard]] const Matrix& positions() const { return x_; }

  void advance(const Move& move, const Vector& shift, Index step, double horizon) {
    for_blocks([&](Index block, Index first, Index n) {
      Random random(
          key_, static_cast<std::uint64_t>(step + 1) << 32U | static_cast<std::uint64_t>(block));
      Matrix next = product(x_.middleRows(first, n), move.flow_transposed);
      add_normal_samples(move.root, random, n, {next.data(), n});
      add_source_samples(move.jumps, random, {move.length, horizon, n}, {next.data(), n});
      for (Index c = 0; c < x_.cols(); ++c)
        x_.col(c).segment(first, n) = next.col(c).array() + shift[c];
      if (!std::isfinite(next.sum())) finite_ = false;
    });
  }

  [[nodiscard]] bool finite() const { return finite_; }

  [[nodiscard]] Vector means() const {
    Vector all = sums_.rowwise().sum() / static_cast<double>(x_.rows());
    Index row = 0;
    for (const Term& term : model_.terms) {
      const Function::Traits& traits = term.function->traits;
      if (traits.callback)
        all.segment(row, traits.outputs) =
            traits.pointwise ? sampled_mean(term) : transformed_mean(term);
      row += traits.outputs;
    }
    return all;
  }

 private:
  /// Updates each block, and sums the built-in terms over it while it is in the cache.
  template <class Update>
  void for_blocks(Update update) {
    parallel_for(sums_.cols(), kMoveCost * static_cast<double>(x_.size()), [&](Index block) {
      const Index first = block * kStreamSamples;
      const Index n = std::min(kStreamSamples, x_.rows() - first);
      update(block, first, n);
      Index row = 0;
      for (const Term& term : model_.terms) {
        if (row % 64 == 63) poll();
        const Function& f = *term.function;
        if (!f.traits.callback)
          sums_(row, block) = f.at(term.arguments(x_.middleRows(first, n))).sum();
        row += f.traits.outputs;
      }
    });
  }

  [[nodiscard]] Vector sampled_mean(const Term& term) const {
    Vector sum = Vector::Zero(term.function->traits.outputs);
    for (Index first = 0; first < x_.rows(); first += kCallbackParticles) {
      const Index n = std::min(kCallbackParticles, x_.rows() - first);
      sum += term.function->at(term.arguments(x_.middleRows(first, n))).colwise().sum();
    }
    return sum / static_cast<double>(x_.rows());
  }

  /// A function known by its transform is averaged through the particles' characteristic function.
  [[nodiscard]] Vector transformed_mean(const Term& term) const {
    const Matrix z = term.arguments(x_);
    const Vector middle = z.colwise().mean();
    const auto n = static_cast<double>(z.rows());
    Law law =
        Law::of(empirical(z.rowwise() - middle.transpose(), Vector::Constant(z.rows(), 1 / n)));
    law.center = middle;
    const Estimate estimate = term.function->mean({&law, 1}, kSamplingErrorShare / std::sqrt(n));
    if (!(estimate.error <= 1 / std::sqrt(n))) {
      throw std::invalid_argument(
          "fhat decays too slowly to be averaged over particles; pass the function itself as a "
          "callable");
    }
    return estimate.values;
  }

  const Model& model_;
  std::uint64_t key_;
  Matrix x_;
  /// For each block, the sum of each built-in term.
  Matrix sums_;
  std::atomic<bool> finite_ = true;
};

}  // namespace

Matrix simulate(const Model& model, const Vector& mesh, Index particles, std::uint64_t key,
                const ParticleObserver& observe) {
  const Dynamics& dynamics = model.dynamics;
  const double horizon = mesh[mesh.size() - 1];
  Cloud cloud(model, particles, key);
  Matrix signals(model.signal_count(), mesh.size());
  Move move;
  for (Index step = 0; step < mesh.size(); ++step) {
    if (cloud.finite())
      signals.col(step) = model.feedback.signals(mesh.segment(step, 1), cloud.means());
    if (!cloud.finite() || !(largest(signals.col(step)) < kBlownUp)) {
      throw ConvergenceError(
          message("the particles or their coefficients stopped being finite by t = ", mesh[step],
                  "; take more steps or shorten T"),
          mesh[step]);
    }
    if (observe) observe(step, cloud.positions());
    if (step + 1 == mesh.size()) break;
    const double length = mesh[step + 1] - mesh[step];
    if (dynamics.reshapes() || std::abs(length - move.length) > kSameStep * length)
      move = Move(dynamics, signals.col(step), length);
    cloud.advance(move, product(move.response, dynamics.drift(signals.col(step))), step, horizon);
    report_progress(mesh[step + 1] / horizon);
  }
  return signals;
}

}  // namespace mkvlevy
