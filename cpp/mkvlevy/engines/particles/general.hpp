// Particles for any model.
#pragma once

#include "mkvlevy/engines/particles/interaction.hpp"
#include "mkvlevy/engines/particles/simulate.hpp"
#include "mkvlevy/model/domain.hpp"

namespace mkvlevy {

/// dX = drift dt + sigma dW + dJ, with programs as `Interaction` describes them.
struct ParticleModel {
  Law initial, jumps;
  Domain domain;
  Interaction interaction;
  ProgramPtr drift;
  /// The entries of sigma that are not zero, and the row and the column of each.
  ProgramPtr sigma;
  std::vector<std::pair<Index, Index>> sigma_places;
  /// What is recorded at each time, from what is known then.
  ProgramPtr recorded;
};

/// Each step holds the interaction, follows the drift, and adds the noise, the walls' push and the
/// jumps. Returns the recorded values, with a column for each time of the mesh. The result depends
/// on the key, and not on the number of threads.
Matrix simulate(const ParticleModel& model, const Vector& mesh, Index particles, std::uint64_t key,
                const ParticleObserver& observe = {});

}  // namespace mkvlevy
