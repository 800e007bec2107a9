// The linear SDE along signals that are already known, to nearly full precision.
#pragma once

#include <optional>

#include "mkvlevy/engines/fourier/flow/state.hpp"
#include "mkvlevy/law/band.hpp"
#include "mkvlevy/model/constant_step.hpp"
#include "mkvlevy/model/dynamics.hpp"
#include "mkvlevy/stepping/path.hpp"

namespace mkvlevy {

class Replay {
 public:
  /// The Levy integral is resolved for a band of frequencies.
  Replay(const Dynamics& dynamics, Band band) : dynamics_(dynamics), band_(band) {}

  /// Moves a state along the path from one time to a later one.
  [[nodiscard]] State advance(State state, const Path& path, double from, double to);

  /// Moves it by one step of constant signals that ends at `time`, by matrix exponentials.
  [[nodiscard]] State step(const State& state, const Vector& signals, double length, double time);

  /// An estimate of the error in the characteristic function where the jumps were not resolved.
  [[nodiscard]] double unresolved() const { return unresolved_; }

 private:
  State along_polynomial(State state, const Dynamics& dynamics, const Path& path, Index window,
                         double from, double to);

  /// The last step, which serves again while only the drift changes.
  struct Remembered {
    double length;
    ConstantStep exponentials;
    std::vector<Source> increments;
  };

  const Dynamics& dynamics_;
  Band band_;
  double unresolved_ = 0;
  std::optional<Remembered> last_;
};

/// The paper's Phi_{0,t}, m_t and C_t, which leave out the start and the jumps: flattened, with a
/// column for each time.
struct GaussianParts {
  Matrix flow, shift, diffusion;
};

GaussianParts gaussian_parts(Dynamics dynamics, const Path& path, const Vector& sorted_times);

}  // namespace mkvlevy
