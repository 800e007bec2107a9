#pragma once

#include <memory>
#include <mutex>
#include <optional>

#include "mkvlevy/engines/grid/elements/coordinate.hpp"
#include "mkvlevy/engines/grid/elements/initial_projection.hpp"
#include "mkvlevy/problem/problem.hpp"

namespace mkvlevy::grid::line {

/// A problem with d = 1, and the tables that all its marches share.
class LineSetup : public Coordinate {
 public:
  /// `kernel` is that of the problem's jumps. It takes long to make, so problems may share one.
  LineSetup(Problem own, JumpKernel kernel);
  explicit LineSetup(const Problem& own);

  [[nodiscard]] LineSetup with_initial(Law law) const;

  /// The projection of the initial law. It is made on first use, as the analysis has none.
  [[nodiscard]] const InitialProjection& start() const;

  [[nodiscard]] const ProgramPtr& anchor() const { return problem.traits.anchor; }
  [[nodiscard]] bool has_sigma() const { return problem.traits.coordinates[0].has_sigma; }
  [[nodiscard]] bool calls_back() const;
  /// Whether the drift is all that moves the mass.
  [[nodiscard]] bool is_noiseless() const;
  /// Whether a field reads the law's finest detail, as a density or a strong singularity does.
  [[nodiscard]] bool is_local() const {
    return !problem.functionals.densities().empty() || problem.functionals.has_stiff_kernel();
  }
  /// Whether the generator has a drift, a diffusion that is not zero, and nothing else, and is not
  /// local.
  [[nodiscard]] bool is_diffusion() const;
  /// Whether it is one, and does not read its own law.
  [[nodiscard]] bool is_linear_diffusion() const {
    return is_diffusion() && problem.functionals.parts().empty();
  }
  /// Whether no place is special, so that the frame can go where the law does.
  [[nodiscard]] bool is_free() const;
  /// Whether this wall absorbs, and whether either does.
  [[nodiscard]] bool absorbs(bool upper) const;
  [[nodiscard]] bool absorbs() const { return absorbs(false) || absorbs(true); }
  /// Whether the equation itself needs the fluxes through the walls.
  [[nodiscard]] bool reads_flux() const { return reads_flux_; }
  /// Whether a march holds the flux through this wall to its tolerance. Where there is no diffusion
  /// a flux may be a spike, so it is only held if the equation needs it.
  [[nodiscard]] bool resolves_flux(bool upper) const {
    return absorbs(upper) && (reads_flux_ || diffusion_orders[upper] == 0);
  }
  /// The relative error of the tables of all jumps.
  [[nodiscard]] double jump_error() const;
  /// The limit on the unknowns of a mesh, at which a march takes some 25 MiB.
  [[nodiscard]] Index most_unknowns(bool lagrangian) const;

  Problem problem;

 private:
  struct SharedStart {
    std::mutex mutex;
    std::optional<InitialProjection> projection;
  };

  bool reads_flux_ = false;
  std::shared_ptr<SharedStart> start_ = std::make_shared<SharedStart>();
};

}  // namespace mkvlevy::grid::line
