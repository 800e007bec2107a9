// From each node, the flow Phi_{s,t} is solved backwards in s by implicit collocation, on panels
// that widen as fast modes die out, until it has contracted away or reaches the window's start.
#include <optional>

#include "mkvlevy/base/context.hpp"
#include "mkvlevy/flow/window_flow.hpp"
#include "mkvlevy/simd/kernels.hpp"

namespace mkvlevy {
namespace {

/// A quadrature of the times before a node, with the flow from each of them to the node.
struct Lookback {
  std::vector<double> positions, weights;
  std::vector<Matrix> flows;
  Matrix whole_flow;
};

class StiffFlow final : public WindowFlow {
 public:
  explicit StiffFlow(const Window& window)
      : window_(window), d_(window.dynamics.dim()), p_(window.grid.size()) {}

  bool follow(const Matrix& signals) override {
    signals_ = signals;
    if (!lookbacks_.empty() && !window_.dynamics.alpha.varies()) return true;
    lookbacks_.clear();
    responses_.clear();
    for (Index i = 0; i < p_; ++i) {
      poll();
      std::optional<Lookback> back = look_back(window_.grid.nodes[i]);
      if (!back) return false;
      Matrix weighted(d_ * d_, count(back->flows));
      for (Index k = 0; k < weighted.cols(); ++k)
        weighted.col(k) = back->weights[k] * back->flows[k].reshaped();
      responses_.push_back(
          product(weighted, window_.grid.interpolation(to_vector(back->positions)).transpose()));
      lookbacks_.push_back(std::move(*back));
    }
    return true;
  }

  // The panels that resolve the flow carry as many atoms as the grid has nodes, which is ample.
  double resolve_jumps(double /*bandwidth*/, double /*tolerance*/) override { return 0; }

  Matrix centers(const Matrix& signals) override {
    const Vector drift = window_.dynamics.drift(signals).reshaped();
    Matrix result(d_, p_);
    for (Index i = 0; i < p_; ++i) {
      result.col(i) = product(lookbacks_[i].whole_flow, window_.start.noise.center) +
                      product(with_rows(responses_[i], d_), drift);
    }
    return result;
  }

  std::vector<Law> laws(const Matrix& signals) override {
    const Matrix all_centers = centers(signals);
    std::vector<Law> result;
    for (Index i = 0; i < p_; ++i) {
      result.push_back(window_.start.followed_by(stretch(lookbacks_[i])).law());
      result.back().center = all_centers.col(i);
    }
    return result;
  }

  State end(const Matrix& signals) override {
    State state = window_.start.followed_by(stretch(lookbacks_.back()));
    state.noise.center = centers(signals).rightCols(1);
    return state;
  }

 private:
  static constexpr int kMostPanels = 150;
  static constexpr double kForgotten = 1e-24;

  [[nodiscard]] Matrix signals_at(const Vector& positions) const {
    return product(signals_, window_.grid.interpolation(positions));
  }

  /// The flattened flows at a panel's nodes, from G' = G alpha and the flow at its near edge.
  [[nodiscard]] Matrix collocate(const Matrix& near, const Vector& positions,
                                 double duration) const {
    const Matrix alpha = duration * window_.dynamics.alpha.at(signals_at(positions));
    if (d_ == 1) {
      Matrix flows = product(alpha, window_.grid.running);
      simd::kernels().real_exp(flows.data(), p_);
      return near(0) * flows;
    }
    Matrix system = Matrix::Identity(p_ * d_, p_ * d_);
    for (Index k = 0; k < p_; ++k) {
      for (Index j = 0; j < p_; ++j) {
        system.block(j * d_, k * d_, d_, d_) -=
            window_.grid.running(k, j) * square(alpha, k, d_).transpose();
      }
    }
    const Matrix flows = solve_linear(system, near.transpose().replicate(p_, 1)).transpose();
    return with_rows(flows, d_ * d_);
  }

  [[nodiscard]] std::optional<Lookback> look_back(double node) const {
    const Grid& grid = window_.grid;
    Lookback back{{}, {}, {}, Matrix::Identity(d_, d_)};
    const double rate = window_.dynamics.rate(signals_) * window_.length;
    const double tolerance = std::max(window_.tolerance, 1e-14);
    double lag = 0;
    double width = 1.5 * explicit_limit(p_, tolerance) / rate;
    for (int panel = 0; panel < kMostPanels; ++panel) {
      // A flow that turns or grows never lets the panels widen, and explicit windows are cheaper.
      if (panel > 12 && width * rate < 12 && largest(back.whole_flow) > 0.1) break;
      const bool last = width >= node - lag;
      if (last) width = node - lag;
      const Vector positions = node - lag - width * grid.nodes.array();
      const Matrix flows = collocate(back.whole_flow, positions, width * window_.length);
      const double tail = largest(product(flows, grid.analysis.rightCols(1))) / largest(flows);
      if (tail <= tolerance) {
        for (Index j = 0; j < p_; ++j) {
          back.positions.push_back(positions[j]);
          back.weights.push_back(width * window_.length * grid.weights[j]);
          back.flows.emplace_back(square(flows, j, d_));
        }
        back.whole_flow = back.flows.back();
        lag += width;
        if (last) return back;
        if (largest(back.whole_flow) < kForgotten) {
          back.whole_flow.setZero();
          return back;
        }
      }
      const double change = 0.9 * std::pow(tolerance / tail, 1 / static_cast<double>(p_ - 1));
      width *= tail < 0.03 * tolerance ? std::clamp(change, 1.5, 3.0) : std::max(0.3, change);
    }
    return std::nullopt;
  }

  /// What the window makes of a zero start by one node, without the drift.
  [[nodiscard]] State stretch(const Lookback& back) const {
    const Dynamics& dynamics = window_.dynamics;
    State state{back.whole_flow, {}, Law::zero(d_)};
    const Matrix signals = signals_at(to_vector(back.positions));
    Matrix theta;
    for (Index k = 0; k < count(back.flows); ++k) {
      if (k == 0 || dynamics.sigma.varies()) theta = dynamics.diffusion(signals.col(k));
      state.noise.gauss += back.weights[k] * congruence(back.flows[k], theta);
    }
    for (const Source& source : dynamics.jumps.sources) {
      const Index width = source.atom_columns();
      Matrix loadings(d_, width * count(back.flows));
      for (Index k = 0; k < count(back.flows); ++k) {
        loadings.middleCols(k * width, width) = product(back.flows[k], *source.loadings);
      }
      state.noise.sources.push_back(
          source.with(std::move(loadings), source.weights[0] * to_vector(back.weights)));
    }
    return state;
  }

  Window window_;
  Index d_, p_;
  Matrix signals_;
  std::vector<Lookback> lookbacks_;
  /// For each node, the flattened matrices that take the drift at each node to the centre.
  std::vector<Matrix> responses_;
};

}  // namespace

std::unique_ptr<WindowFlow> stiff_flow(const Window& window) {
  return std::make_unique<StiffFlow>(window);
}

// Tails heavier than Cauchy's still feel a flow that has contracted to rounding level.
bool allows_stiff_flow(const Dynamics& dynamics, const State& state) {
  return dynamics.dim() <= tuning::kStiffDimension && dynamics.jumps.tail_index() >= 1 &&
         state.carried.tail_index() >= 1;
}

}  // namespace mkvlevy
