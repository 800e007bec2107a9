// The linear SDE over one window of time, with signals given at the nodes of a Radau grid.
#pragma once

#include <optional>

#include "mkvlevy/engines/fourier/flow/state.hpp"
#include "mkvlevy/law/band.hpp"
#include "mkvlevy/model/dynamics.hpp"
#include "mkvlevy/numeric/polynomial.hpp"
#include "mkvlevy/stepping/clock.hpp"

namespace mkvlevy {

struct Window {
  const Dynamics& dynamics;
  const State& start;
  const Grid& grid;
  /// Stiff flows do not bend.
  Clock clock;
  double tolerance;
  /// Whether the laws will only be looked at along lines.
  bool along_lines = false;
};

class WindowFlow {
 public:
  virtual ~WindowFlow() = default;

  /// Solves for the flow. False if this method cannot, and the window must be shorter.
  [[nodiscard]] virtual bool follow(const Matrix& signals) = 0;
  /// Chooses the quadrature of the Levy integral for a band of frequencies. Call it after `follow`,
  /// at least once. Where it runs out of pieces, their number depends on the grid, so that two
  /// marches disagree.
  virtual void resolve_jumps(Band band, double tolerance) = 0;
  /// The centres at the nodes, for the last flow and the drift of these signals.
  [[nodiscard]] virtual Matrix centers(const Matrix& signals) = 0;
  [[nodiscard]] virtual std::vector<Law> laws(const Matrix& signals) = 0;
  [[nodiscard]] virtual State end(const Matrix& signals) = 0;

  /// In place of all those: what the whole window makes of its start, which must be zero, with the
  /// history in spans. None where `follow` would fail.
  [[nodiscard]] virtual std::optional<State> stretch(const Matrix& signals) = 0;
};

/// For windows over which the flow is a polynomial.
std::unique_ptr<WindowFlow> explicit_flow(const Window& window);

/// The largest rate times length at which it is one, to the tolerance, on a grid of this size.
double explicit_limit(Index nodes, double tolerance);

/// For windows far longer than the fastest time scale. Its cost grows with the log of the ratio.
std::unique_ptr<WindowFlow> stiff_flow(const Window& window);

bool allows_stiff_flow(const Dynamics& dynamics, const State& state);

}  // namespace mkvlevy
