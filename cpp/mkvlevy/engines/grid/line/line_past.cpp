// What a march on a line remembers of the fluxes and of the delayed means, and how it holds them.
#include "mkvlevy/engines/grid/avalanche.hpp"
#include "mkvlevy/engines/grid/line/line_discretisation.hpp"
#include "mkvlevy/engines/grid/line/line_step.hpp"
#include "mkvlevy/engines/grid/march_pair.hpp"

namespace mkvlevy::grid::line {
namespace {

/// The polynomial of a flux errs by about this share of its last coefficient.
constexpr double kFluxTailShare = 0.3;
/// The weight of the last coefficient of the mass that has passed, times the step and the flux's
/// scale. It keeps the flux within about a quarter of what is promised.
constexpr double kPassedWeight = 4;
/// The last coefficient of the mass that waits at a wall does not overstate its error.
constexpr double kWaitingWeight = kTimeShare;

}  // namespace

double flux_weight(double flux, double length, double horizon) {
  return std::min(length / (kUnresolvedFluxShare * horizon), 1.0) /
         std::max(std::abs(flux), 1 / horizon);
}

void LineDiscretisation::weigh_fluxes(double length) {
  for (const bool upper : {false, true}) {
    const Index slot = flux_slot(*mesh_, upper);
    weights_[slot] =
        setup_.resolves_flux(upper)
            ? kPassedWeight / length * flux_weight(slope_[slot], length, settings_.horizon)
            : 0;
  }
  // A release repeats an earlier flux, which may have had far shorter steps than the law now needs.
  for (const Generator::Part& part : setup_.problem.generator.parts()) {
    if (const Reset* reset = std::get_if<Reset>(&part); reset != nullptr && reset->refractory > 0)
      weights_[mesh_->slot(reset->upper ? kAtHi : kAtLo)] *= kWaitingWeight;
  }
}

Matrix LineDiscretisation::delay_sources_at(const Vector& times, const LineWindow& window,
                                            const Matrix& fluxes) {
  const Functionals& functionals = setup_.problem.functionals;
  if (functionals.find<Delay>() == nullptr) return {0, times.size()};
  LineFunctionals& own = equation_.functionals();
  Matrix scalars(functionals.scalars(), times.size());
  at_time(window.start, [&] {
    for (Index j = 0; j < times.size() && window.moves_mesh(); ++j) {
      const LineDensity law = window.at(times[j]);
      equation_.set_mesh(law.mesh);
      own.evaluate(times.segment(j, 1), law.state, fluxes.col(j));
      scalars.col(j) = own.scalars();
    }
    if (window.moves_mesh()) return;
    equation_.set_mesh(window.mesh);
    own.evaluate(times, window.values(times), fluxes);
    scalars = own.scalars();
  });
  return delay_sources(functionals, scalars);
}

void LineDiscretisation::remember_start() {
  if (recorded_ == nullptr) return;
  *recorded_ = {};
  const Vector time = Vector::Constant(1, just_after(0, settings_.horizon));
  Eigen::Vector2d fluxes = Eigen::Vector2d::Zero();
  if (!characteristics_ && setup_.absorbs()) {
    equation_.set_mesh(mesh_);
    equation_.set_motion({});
    // The ripples of a projection must not pass for a density at the wall.
    const std::array touches{start_.touches(false), start_.touches(true)};
    fluxes = at_time(0, [&] { return equation_.consistent_fluxes(time[0], state_, touches); });
  }
  const Matrix sources = delay_sources_at(time, {0, 0, mesh_, state_, {}, 0}, fluxes);
  Vector first = Vector::Zero(sources.rows() + kWallRows);
  first.head(sources.rows()) = sources;
  first.segment<2>(sources.rows() + kFlux) = fluxes;
  recorded_->first = std::move(first);
}

void LineDiscretisation::remember(const LineWindow& window) {
  if (recorded_ == nullptr) return;
  const double length = window.end - window.start;
  const Vector times = step_times(window.start, window.end);
  Matrix passed = Matrix::Zero(2, 1 + kStages);
  if (!window.moves_mesh())
    passed.rightCols(kStages) = increments_.middleRows(flux_slot(*window.mesh, false), 2);
  const Matrix fluxes = fluxes_of_step(passed.rightCols(kStages), length);
  const Vector tails =
      product(fluxes.rightCols(kStages), radau_grid(kStages).analysis.rightCols(1)).cwiseAbs();
  recorded_->forget_after(window.start);
  const Vector inside = inner_step_times(window.start, window.end, settings_.horizon);
  Matrix samples(recorded_->first.size(), times.size());
  samples << delay_sources_at(inside, window, fluxes),
      passed.colwise() + wall_rows(recorded_->at(window.start), kPassed), fluxes,
      kFluxTailShare * tails.replicate(1, times.size());
  recorded_->add(times, samples);
}

Eigen::Vector2d LineDiscretisation::fluxes(double time) const {
  return past_.first.size() > 0 ? wall_rows(past_.at(time), kFlux) : Eigen::Vector2d::Zero();
}

void LineDiscretisation::check_for_avalanche() const {
  const Vector sample = past_.at(window_.end);
  require_no_avalanche(wall_rows(sample, kFlux).sum(), wall_rows(sample, kPassed).sum(),
                       window_.end);
}

}  // namespace mkvlevy::grid::line
