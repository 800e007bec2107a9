#include "mkvlevy/engines/fourier/flow/replay.hpp"

#include "mkvlevy/engines/fourier/flow/compress.hpp"
#include "mkvlevy/engines/fourier/flow/window_flow.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/stepping/step_control.hpp"

namespace mkvlevy {
namespace {

/// Below any `tol`, and still above rounding.
constexpr double kReplayTolerance = 1e-14;
/// Constant signals take between these many nodes: at the second the explicit limit stops growing.
constexpr Index kFewestReplayNodes = 6;
constexpr Index kMostConstantNodes = 18;
/// The flow along a polynomial has a higher degree than it: by this much, and at least the second.
constexpr Index kAddedDegree = 6;
constexpr Index kFewestVaryingNodes = 20;
/// A stiff flow follows every node to find only the last, so a replay asks more of it.
constexpr double kReplayStiffGain = 8 * kStiffGain;

/// The smallest grid that follows a flow of this rate times length and a polynomial of these terms.
const Grid& replay_grid(double reach, Index terms) {
  Index nodes = kFewestReplayNodes;
  while (nodes < kMostConstantNodes && explicit_limit(nodes, kReplayTolerance) < reach) nodes += 2;
  return radau_grid(terms == 1 ? nodes
                               : std::max<Index>(terms + kAddedDegree, kFewestVaryingNodes));
}

}  // namespace

State Replay::along_polynomial(State state, const Dynamics& dynamics, const Path& path,
                               Index window, double from, double to) {
  const Vector samples = Vector::LinSpaced(3, from, to);
  const Clock clock = path.clock(window);
  const double reach = dynamics.rate(path.in_window(window, samples)) * (to - from) /
                       (clock.bent() ? kBentShare : 1);
  const Grid& grid = replay_grid(reach, path.pieces[window].cols());
  const auto cross = [&](double lo, double hi, bool stiff) {
    poll();
    const Window span{dynamics, state, grid, clock.part(lo, hi), kReplayTolerance};
    const Matrix signals = path.in_window(window, span.clock.times(grid.nodes));
    const auto flow = stiff ? stiff_flow(span) : explicit_flow(span);
    if (!flow->follow(signals)) return false;
    unresolved_ += flow->resolve_jumps(band_, kReplayTolerance);
    state = flow->end(signals);
    state.check_finite(hi);
    compress_history(state, kReplayTolerance);
    return true;
  };
  const double pieces =
      std::max(std::ceil(reach / explicit_limit(grid.size(), kReplayTolerance)), 1.0);
  const bool worth_stiff =
      !clock.bent() && pieces > kReplayStiffGain && allows_stiff_flow(dynamics, state);
  if (worth_stiff && cross(from, to, true)) return state;
  if (!(pieces <= limits::kWindows)) {
    throw ConvergenceError(
        message("following the flow from t = ", from, " to ", to, " takes more than ",
                limits::kWindows, " windows; shorten T or slow a"),
        from);
  }
  const std::vector<double> edges = even_edges(from, to, static_cast<Index>(pieces));
  for (Index i = 0; i + 1 < count(edges); ++i) {
    if (cross(edges[i], edges[i + 1], false)) continue;
    const double middle = (edges[i] + edges[i + 1]) / 2;
    state = along_polynomial(std::move(state), dynamics, path, window, edges[i], middle);
    state = along_polynomial(std::move(state), dynamics, path, window, middle, edges[i + 1]);
  }
  return state;
}

State Replay::step(const State& state, const Vector& signals, double length, double time) {
  const Index d = dynamics_.dim();
  if (!last_ || dynamics_.reshapes() || last_->length != length) {
    const Matrix alpha = dynamics_.alpha.at(signals).reshaped(d, d);
    last_ = Remembered{length, ConstantStep(alpha, dynamics_.diffusion(signals), length), {}};
    State{last_->exponentials.flow, {}, Law::zero(d)}.check_finite(time);
    if (!dynamics_.jumps.sources.empty()) {
      const Dynamics frozen{Affine::fixed(alpha), Affine::fixed(Vector::Zero(d)),
                            Affine::fixed(dynamics_.sigma.at(signals)), dynamics_.jumps};
      const Path still{{0, length}, {Matrix(0, 1)}};
      last_->increments =
          along_polynomial(State::start(Law::zero(d)), frozen, still, 0, 0, length).accrued.sources;
    }
  }
  const ConstantStep& exact = last_->exponentials;
  State next = state.followed_by(
      {exact.flow,
       {},
       {product(exact.response, dynamics_.drift(signals)), exact.diffusion, last_->increments}});
  next.check_finite(time);
  compress_history(next, kReplayTolerance);
  return next;
}

State Replay::advance(State state, const Path& path, double from, double to) {
  for (Index window = path.window_of(from); from < to; ++window) {
    const double end = std::min(to, path.mesh.at(window + 1));
    if (end <= from) continue;
    poll();
    const Matrix& piece = path.pieces[window];
    state = piece.cols() == 1
                ? step(state, piece, end - from, end)
                : along_polynomial(std::move(state), dynamics_, path, window, from, end);
    from = end;
  }
  return state;
}

GaussianParts gaussian_parts(Dynamics dynamics, const Path& path, const Vector& sorted_times) {
  const Index d = dynamics.dim();
  const Index n = sorted_times.size();
  dynamics.jumps = Law::zero(d);
  Replay replay(dynamics, Band::all());
  State state = State::start(dynamics.jumps);
  GaussianParts parts{Matrix(d * d, n), Matrix(d, n), Matrix(d * d, n)};
  for (Index k = 0; k < n; ++k) {
    state =
        replay.advance(std::move(state), path, k > 0 ? sorted_times[k - 1] : 0, sorted_times[k]);
    parts.flow.col(k) = state.flow.reshaped();
    parts.shift.col(k) = state.accrued.center;
    parts.diffusion.col(k) =
        ((state.accrued.gauss + state.accrued.gauss.transpose()) / 2).reshaped();
  }
  return parts;
}

}  // namespace mkvlevy
