// The linear SDE over one window of time, with signals given at the nodes of a Radau grid.
#pragma once

#include "mkvlevy/base/polynomial.hpp"
#include "mkvlevy/flow/dynamics.hpp"
#include "mkvlevy/flow/state.hpp"

namespace mkvlevy {

struct Window {
  const Dynamics& dynamics;
  const State& start;
  const Grid& grid;
  double length;
  double tolerance;
  /// Time is linear in the grid's coordinate x for a bend of 0, and length x^2 for a bend of 1,
  /// which makes the square root of time smooth. Stiff flows do not bend.
  double bend = 0;

  /// The time since the window's start.
  [[nodiscard]] Vector elapsed(const Vector& x) const {
    return length * x.array() * (1 - bend + bend * x.array());
  }
  /// Its derivative, over the length.
  [[nodiscard]] Vector pace(const Vector& x) const { return 1 - bend + 2 * bend * x.array(); }
};

class WindowFlow {
 public:
  virtual ~WindowFlow() = default;

  /// Solves for the flow. False if this method cannot, and the window must be shorter.
  [[nodiscard]] virtual bool follow(const Matrix& signals) = 0;
  /// Chooses the quadrature of the Levy integral for frequencies up to `bandwidth`, and returns an
  /// estimate of any error beyond the tolerance. Call it after `follow`, at least once.
  virtual double resolve_jumps(double bandwidth, double tolerance) = 0;
  /// The centres at the nodes, for the last flow and the drift of these signals.
  [[nodiscard]] virtual Matrix centers(const Matrix& signals) = 0;
  [[nodiscard]] virtual std::vector<Law> laws(const Matrix& signals) = 0;
  [[nodiscard]] virtual State end(const Matrix& signals) = 0;
};

/// For windows over which the flow is a polynomial.
std::unique_ptr<WindowFlow> explicit_flow(const Window& window);

/// The largest rate times length at which it is one, to the tolerance, on a grid of this size.
double explicit_limit(Index nodes, double tolerance);
/// The share of that limit that is left to a bent window.
inline constexpr double kBentShare = 0.25;

/// For windows far longer than the fastest time scale. Its cost grows with the log of the ratio.
std::unique_ptr<WindowFlow> stiff_flow(const Window& window);

bool allows_stiff_flow(const Dynamics& dynamics, const State& state);

}  // namespace mkvlevy
