#include "mkvlevy/engines/grid/box/phase_mixing.hpp"

namespace mkvlevy::grid::box {

void PhaseMixing::set_box(const BoxPtr& box, std::vector<ComplexVector>& /*symbols*/) {
  const FrozenRule& rule = *box->axes[frequency_].rule;
  const Axis& circle = box->axes[turns_.circle];
  const Index n = rule.nodes.size();
  Vector u = (Axis::fourier(-kPi, kPi, n).nodes.array() / 2).cos().inverse();
  u(Eigen::seq(1, n - 1, 2)) *= -1;
  const double rate = rule.scale * std::abs(turns_.factor) * circle.band();
  to_infinity_ = u.cwiseQuotient(rule.masses).transpose() / static_cast<double>(n);
  damping_ = circle.multiplier([&](double share) { return -rate * share; });
  from_infinity_ = u.cwiseProduct(rule.masses);
  // The whole operator is triangular, and the nodes' own speeds already bound half of its norm.
  speed_ = rate * static_cast<double>(n) / 2;
}

void PhaseMixing::add_rates(const BoxDensity& law, const BoxFunctionals& /*functionals*/,
                            const EdgeShares& /*shares*/, double* rates) {
  Eigen::Map<Vector>(rates, law.masses.values.size()) += law.masses.mapped(frequency_, to_infinity_)
                                                             .mapped(turns_.circle, damping_)
                                                             .mapped(frequency_, from_infinity_)
                                                             .values;
}

std::vector<std::unique_ptr<BoxTerm>> phase_mixing_terms(const BoxSetup& setup) {
  std::vector<std::unique_ptr<BoxTerm>> terms;
  for (Index i = 0; i < setup.dim(); ++i) {
    if (const auto& turns = setup.problem.traits.coordinates[i].turns;
        turns && setup.has_rational_rule(i))
      terms.push_back(std::make_unique<PhaseMixing>(i, *turns));
  }
  return terms;
}

}  // namespace mkvlevy::grid::box
