// Quadrature rules for the law of a frozen coordinate, which is a parameter of the particle. Each
// node of a rule has its own Fokker-Planck equation, and all of those share their functionals.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "mkvlevy/law/law.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy::grid::box {

struct FrozenRule {
  enum class Family : std::uint8_t {
    /// The law's own atoms, which need no refinement.
    atoms,
    /// Gauss's rule of the law.
    gauss,
    /// For a heavy tail: the midpoint rule in the angle theta, where the coordinate is a centre
    /// plus `scale` tan(theta / 2). It has an odd number of nodes.
    rational
  };

  Family family;
  Vector nodes, masses;
  /// Row k has the k-th polynomial or wave at the nodes. The rows are orthonormal under `weights`,
  /// and are not there for atoms.
  Matrix modes = {};
  Vector weights = {};
  double scale = 0;

  [[nodiscard]] bool is_exact() const { return family == Family::atoms; }
  /// The map from masses at the nodes to the first coefficients of the conditional law.
  [[nodiscard]] Matrix analysis(Index terms) const;
  /// The map from such coefficients to masses.
  [[nodiscard]] Matrix synthesis(Index terms) const;
  /// The node nearest to a place.
  [[nodiscard]] Index nearest(double place) const;
};

using FrozenRulePtr = std::shared_ptr<const FrozenRule>;

/// It is thrown where no rule of the size that is needed can be had.
struct NoFrozenRule : ConvergenceError {
  explicit NoFrozenRule(const char* cause) : ConvergenceError(cause, 0) {}
};

/// The rules of every size for one law on a line.
class FrozenLaw {
 public:
  /// Each is null if no rule of its kind suits the law. The first needs a few atoms, the second a
  /// law that is made of normal and bounded parts, and the third a smooth density.
  static std::shared_ptr<const FrozenLaw> of_atoms(const Law& law);
  static std::shared_ptr<const FrozenLaw> with_light_tails(const Law& law);
  static std::shared_ptr<const FrozenLaw> with_heavy_tails(const Law& law);

  FrozenLaw(FrozenRule::Family own, Quadrature measure, double center, double scale)
      : family(own), measure_(std::move(measure)), center_(center), scale_(scale) {}

  /// It has at least this many nodes, unless the law has fewer atoms.
  [[nodiscard]] FrozenRulePtr rule(Index size) const;
  /// The size to try first.
  [[nodiscard]] Index size_for(double tolerance) const;

  const FrozenRule::Family family;

 private:
  [[nodiscard]] FrozenRule gauss_rule(Index size) const;
  [[nodiscard]] FrozenRule rational_rule(Index size) const;

  /// Points that stand for the law, for every function that a rule must integrate.
  Quadrature measure_;
  double center_, scale_;
  mutable std::mutex mutex_;
  mutable std::map<Index, FrozenRulePtr> rules_;
};

/// No rule is larger. Ordinary axes then do better.
inline constexpr Index kLargestFrozenRule = 320;

/// The next size of a rule that has fallen short, and that of one which is to check it.
inline Index larger_rule(Index size) { return size + std::max<Index>(size / 2, 2); }
inline Index checking_rule(Index size) { return size + std::max<Index>(size / 5, 2); }

}  // namespace mkvlevy::grid::box
