// An equation without noise only moves mass along. Then the nodes and the edges move with it, so
// that atoms and steps stay sharp.
#pragma once

#include "mkvlevy/engines/grid/coupling.hpp"
#include "mkvlevy/engines/grid/window.hpp"
#include "mkvlevy/stepping/collocation.hpp"

namespace mkvlevy::grid {

/// Its unknowns are the places of the nodes and then those of the edges, in the frame.
class Transport final : public StiffSystem {
 public:
  Transport(const Model& model, double tolerance, bool heavy_tails);

  /// Starts a window, and returns the unknowns.
  Vector load(const Mesh& mesh, const Vector& state);
  [[nodiscard]] const Cargo& cargo() const { return cargo_; }
  /// From those of the elements' masses, each of which is at least `least`.
  [[nodiscard]] Vector weights(const Mesh& mesh, const Vector& masses, double least,
                               double finest) const;

  [[nodiscard]] Matrix rates(const Vector& times, const Matrix& places) override;
  void factor(Index stage, const simd::Quartet& shifts) override;
  void solve(simd::Quartet* b) override;

 private:
  /// x and the fields at the places, once the coupling has seen the law that they make.
  [[nodiscard]] Matrix columns_at(const Mesh& mesh, const Vector& places) const;

  Coupling coupling_;
  NodalProgram coefficients_;
  double jump_drift_;
  Index terms_ = 0;
  Cargo cargo_;
  /// The drift's slope at each place of each stage, and the inverses of shift less that.
  Matrix slopes_;
  std::vector<simd::Quartet> inverses_;
};

}  // namespace mkvlevy::grid
