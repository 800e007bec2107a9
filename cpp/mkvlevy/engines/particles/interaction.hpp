// What particles need to know of each other. It is found in stages, each of which may use the last.
//
// Every program here takes a particle's columns as its variables: its coordinates, and then the
// fields that earlier stages gave it. Its parameters are what is known: the time, the means of the
// terms, and then the averages of earlier stages.
#pragma once

#include <variant>

#include "mkvlevy/expression/program.hpp"

namespace mkvlevy {

/// The mean of each output over the particles, in O(N).
struct Averages {
  ProgramPtr values;
};

/// For each particle, the mean of a kernel over all particles, in O(N^2): a field for each output.
/// A particle meets itself too, unless the kernel is singular there.
struct Pairs {
  /// What the particle itself and the other bring: the kernel's parameters and its variables.
  ProgramPtr own, other, kernel;
};

/// For each particle, means over the particles whose keys are below its thresholds, in O(N log N).
struct Ranks {
  /// One field: the mean of a weight, counted where the key is below a threshold or on it.
  struct Sum {
    Index weight, threshold;
    bool inclusive;
  };

  /// The thresholds; and the key, followed by the weights.
  ProgramPtr own, other;
  std::vector<Sum> sums;
};

using Stage = std::variant<Averages, Pairs, Ranks>;

struct Interaction {
  std::vector<Term> terms;
  std::vector<Stage> stages;

  [[nodiscard]] Index fields() const;
  /// Fills in the last `fields()` columns, and returns what is known.
  [[nodiscard]] Vector evaluate(double time, Matrix& columns) const;
};

}  // namespace mkvlevy
