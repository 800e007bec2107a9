// What the Fokker-Planck equation on a box does at absorbing walls: fluxes and resets.
#include "mkvlevy/engines/grid/box/box_fokker_planck.hpp"
#include "mkvlevy/numeric/anderson.hpp"

namespace mkvlevy::grid::box {
namespace {

/// Fluxes that feed back are iterated to this share of max(1, their size). The linearised equation
/// takes differences of them.
constexpr double kFluxRounding = 1e-12;
/// A march takes none, so for it this share of its tolerance is enough.
constexpr double kFluxShare = 0.01;
constexpr int kMostFluxSweeps = 40;

}  // namespace

EdgeShares BoxFokkerPlanck::edge_shares() const {
  return [this](Index axis, Index line, Index edge) {
    return lines_.at(axis).share_above(coefficients(axis), line, edge);
  };
}

Vector BoxFokkerPlanck::arrivals(Index axis, bool upper, double place, const Vector& masses) {
  const Box& box = *law_.box;
  Vector rates = Vector::Zero(masses.size());
  if (!box.axes[axis].mesh) return rates;
  const Vector beyond = nodes_beyond(box, axis, upper, place);
  const BoxDensity inside{
      law_.box, {box.shape(), masses - beyond.cwiseProduct(masses)}, law_.offset};
  lines_.at(axis).add_rates(coefficients(axis), inside.masses.values.data(), rates.data());
  prepare_terms();
  for (const auto& term : terms_)
    term->add_rates(inside, functionals_, edge_shares(), rates.data());
  return rates.cwiseProduct(beyond);
}

Vector BoxFokkerPlanck::measured_fluxes() {
  Vector measured(count(fluxes_));
  Vector rates;
  for (Index k = 0; k < measured.size(); ++k) {
    const Flux& flux = fluxes_[k];
    if (k == 0 || flux.axis != fluxes_[k - 1].axis || flux.upper != fluxes_[k - 1].upper)
      rates = arrivals(flux.axis, flux.upper, flux.place, law_.masses.values);
    measured[k] = rates.sum();
    if (!flux.weight) continue;
    const Matrix weights =
        BoundProgram(flux.weight, functionals_.scalars()).at(functionals_.columns());
    measured[k] = (rates.array() == 0).select(0, rates.array() * weights.array()).sum();
  }
  return measured;
}

// A stationary law has no lags.
bool BoxFokkerPlanck::reads_fluxes_at_once() const {
  return std::ranges::any_of(fluxes_, &Flux::feeds_back) ||
         (!fluxes_.empty() && functionals_.values().delays.past == nullptr);
}

void BoxFokkerPlanck::find_coefficients(double time) {
  functionals_.evaluate(time, law_);
  find_drift();
  find_diffusion();
}

void BoxFokkerPlanck::find_fluxes(double time) {
  const double allowed =
      std::max(kFluxRounding, delays().past != nullptr ? kFluxShare * tolerance_ : 0);
  Anderson anderson;
  Matrix guess = functionals_.fluxes();
  for (int sweep = 0; sweep < kMostFluxSweeps; ++sweep) {
    const Matrix change = measured_fluxes() - guess;
    const Matrix weighted = change.cwiseQuotient(guess.cwiseAbs().cwiseMax(1));
    if (largest(weighted) <= allowed) return;
    if (!change.allFinite()) break;
    anderson.advance(guess, change, change);
    functionals_.fluxes() = guess;
    find_coefficients(time);
    if (!reads_fluxes_at_once()) return;
  }
  functionals_.fluxes().setZero();
  throw NotFinite("the flux becomes infinite, as in an avalanche");
}

void BoxFokkerPlanck::set_resets() {
  for (BoxReset& reset : resets_) {
    const Extent& extent = setup_.problem.domain[reset.axis];
    reset.wall =
        nodes_beyond(*law_.box, reset.axis, reset.upper, reset.upper ? extent.hi : extent.lo);
    reset.landing.set(
        law_.box, reset.landing.map_for(*law_.box, functionals_.values(), functionals_.scalars()));
  }
}

Vector BoxFokkerPlanck::restarted(Eigen::Ref<Vector> changes) const {
  Vector landed = Vector::Zero(changes.size());
  for (const BoxReset& reset : resets_) {
    const Vector arrived = reset.wall.cwiseProduct(changes);
    changes -= arrived;
    landed += reset.landing.landed(arrived, edge_shares());
  }
  return landed;
}

void BoxFokkerPlanck::clear_reset_walls(Vector& masses) const {
  for (const BoxReset& reset : resets_) masses -= reset.wall.cwiseProduct(masses);
}

}  // namespace mkvlevy::grid::box
