// From each node, the flow Phi_{s,t} is solved backwards in s by implicit collocation, on panels
// that widen as fast modes die out, until it has contracted away or reaches the window's start.
#include <optional>

#include "mkvlevy/engines/fourier/flow/window_flow.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy {
namespace {

/// The implicit flow solves a system of (nodes x dimension) equations, too slow above this.
constexpr Index kStiffDimension = 12;
/// Past this many panels for one node, explicit windows are cheaper.
constexpr int kMostLookbacks = 150;
/// A flow this small leaves no digit of a double, even of a jump far out in a Cauchy tail.
constexpr double kForgotten = 1e-24;
/// Collocation's last coefficient does not fall below this.
constexpr double kTightestLookback = 1e-14;
/// Implicit panels need no inverse flow, so they start this much wider than explicit windows.
constexpr double kFirstLookback = 1.5;
/// A flow that turns or grows never lets the panels widen. It is given up if after kTrialLookbacks
/// a panel spans under kWideLookback time scales, and the flow is still above kContracted.
constexpr int kTrialLookbacks = 12;
constexpr double kWideLookback = 12;
constexpr double kContracted = 0.1;

/// The factor from one panel's width to the next. Errors far below the tolerance are mostly
/// rounding, and predict too little growth.
double lookback_growth(double tail, double tolerance, Index nodes) {
  constexpr double kSafety = 0.9, kFarBelow = 0.03, kLeast = 0.3, kLeastEasy = 1.5, kMost = 3;
  const double change = kSafety * std::pow(tolerance / tail, 1 / static_cast<double>(nodes - 1));
  return tail < kFarBelow * tolerance ? std::clamp(change, kLeastEasy, kMost)
                                      : std::max(kLeast, change);
}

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

  // The panels that resolve the flow carry as many increments as the grid has nodes, which is
  // ample.
  double resolve_jumps(Band /*band*/, double /*tolerance*/) override { return 0; }

  Matrix centers(const Matrix& signals) override {
    const Vector drift = window_.dynamics.drift(signals).reshaped();
    Matrix result(d_, p_);
    for (Index i = 0; i < p_; ++i) {
      result.col(i) = product(lookbacks_[i].whole_flow, window_.start.accrued.center) +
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
    state.accrued.center = centers(signals).rightCols(1);
    return state;
  }

 private:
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
    const double rate = window_.dynamics.rate(signals_) * window_.clock.length;
    const double tolerance = std::max(window_.tolerance, kTightestLookback);
    double lag = 0;
    double width = kFirstLookback * explicit_limit(p_, tolerance) / rate;
    for (int panel = 0; panel < kMostLookbacks; ++panel) {
      if (panel > kTrialLookbacks && width * rate < kWideLookback &&
          largest(back.whole_flow) > kContracted)
        break;
      const bool last = width >= node - lag;
      if (last) width = node - lag;
      const Vector positions = node - lag - width * grid.nodes.array();
      const Matrix flows = collocate(back.whole_flow, positions, width * window_.clock.length);
      const double tail = largest(product(flows, grid.analysis.rightCols(1))) / largest(flows);
      if (tail <= tolerance) {
        for (Index j = 0; j < p_; ++j) {
          back.positions.push_back(positions[j]);
          back.weights.push_back(width * window_.clock.length * grid.weights[j]);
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
      width *= lookback_growth(tail, tolerance, p_);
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
      state.accrued.gauss += back.weights[k] * congruence(back.flows[k], theta);
    }
    for (const Source& source : dynamics.jumps.sources) {
      const Index width = source.increment_columns();
      Matrix loadings(d_, width * count(back.flows));
      for (Index k = 0; k < count(back.flows); ++k) {
        loadings.middleCols(k * width, width) = product(back.flows[k], *source.loadings);
      }
      state.accrued.sources.push_back(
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
  return dynamics.dim() <= kStiffDimension && dynamics.jumps.tail_index() >= 1 &&
         state.carried.tail_index() >= 1;
}

}  // namespace mkvlevy
