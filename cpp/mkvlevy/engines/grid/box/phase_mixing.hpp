#pragma once

#include "mkvlevy/engines/grid/box/box_terms.hpp"

namespace mkvlevy::grid::box {

/// Rotors whose natural frequency w has a heavy tail. Their harmonics turn like exp(i k w t), and
/// so the means over w decay, which no finite sum over real frequencies does.
///
/// In the angle theta of a rational rule, multiplication by i w passes the harmonics of theta on in
/// one direction, and the rule's nodes would send the last ones back. This term lets them leave, as
/// the closure of Hammett and Perkins (1990) does for Landau damping. It adds
///
///   -scale |k| u u' / n,  where u_j = (-1)^j / cos(theta_j / 2),
///
/// to the equation of the conditional law's harmonic k. It vanishes on a law that the rule
/// resolves. With Cauchy's law and a coupling through the first harmonic, the means are exact for
/// any n.
class PhaseMixing final : public BoxTerm {
 public:
  PhaseMixing(Index frequency, NaturalFrequency turns) : frequency_(frequency), turns_(turns) {}

  void set_box(const BoxPtr& box, std::vector<ComplexVector>& symbols) override;
  void add_rates(const BoxDensity& law, const BoxFunctionals& functionals, const EdgeShares& shares,
                 double* rates) override;
  [[nodiscard]] double speed(const BoxDensity& /*law*/,
                             const BoxFunctionals& /*functionals*/) override {
    return speed_;
  }

 private:
  Index frequency_;
  NaturalFrequency turns_;
  /// To the conditional law at an infinite frequency; its damping; and back to the masses.
  Matrix to_infinity_, damping_, from_infinity_;
  double speed_ = 0;
};

/// One for each rational rule.
std::vector<std::unique_ptr<BoxTerm>> phase_mixing_terms(const BoxSetup& setup);

}  // namespace mkvlevy::grid::box
