#include "mkvlevy/engines/grid/box/box_observation.hpp"

#include "mkvlevy/engines/grid/box/box_discretisation.hpp"
#include "mkvlevy/engines/grid/box/local_fields.hpp"
#include "mkvlevy/engines/grid/box/regrid.hpp"
#include "mkvlevy/engines/grid/box/views.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/panels.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy::grid::box {
namespace {

/// Nodes are doubled for the sake of an integrand up to this many.
constexpr Index kMostObservedNodes = 1'000'000;
/// The tail beyond an open end may add this many times what the last nodes do.
constexpr double kBeyondBox = 4;
/// A mean's integrand beyond the box counts from this many times max(1, the mean) on.
constexpr double kLargePayoff = 10;
/// Less mass than this at the ends of a Fourier axis may be ripples, which a wider box only makes
/// worse.
constexpr double kRippleTails = 1e-4;
/// Where a law is resolved, its finest detail errs by this share of itself.
constexpr double kDetailShare = 0.3;
/// The error is estimated at no more than this many of a window's times.
constexpr Index kTimesPerCalibration = 8;
/// A smooth density errs by about this many times its cdfs.
constexpr double kDensityErrors = 4;
/// Two marches in the weak norm may agree by chance, so this many checks on each side count too.
constexpr Index kWeakChecks = 2;
/// A law within this many times `BoxControls::floors` counts as a point.
constexpr double kThinFloors = 30;

BoxDensity denser(const BoxDensity& law, Index i) {
  const Axis& axis = law.box->axes[i];
  if (axis.has_wall_power()) return law.graded(i);
  if (axis.mesh) return law.displaced(i);
  Axis more = Axis::fourier(axis.lo, axis.hi, 2 * axis.size());
  more.closed = axis.closed;
  return law.with(i, std::move(more));
}

/// Mass that waits beyond a wall to be reset goes back onto that wall.
BoxDensity within_walls(const BoxDensity& law, Index i, const Extent& walls) {
  const Axis& axis = law.box->axes[i];
  if (!axis.mesh || (walls.lo == law.box->domain[i].lo && walls.hi == law.box->domain[i].hi))
    return law;
  Box box = *law.box;
  box.domain[i] = walls;
  const std::vector<double> edges =
      edges_within(std::max(axis.lo, walls.lo), std::min(axis.hi, walls.hi), axis.mesh->edges);
  const Axis& inner = box.axes[i] = Axis::of_elements({edges, axis.mesh->dofs}, walls);
  Matrix map = Matrix::Zero(inner.size(), axis.size());
  for (Index k = 0, to = inner.has_atom[0]; k < axis.size(); ++k) {
    const double x = axis.nodes[k];
    map(x <= walls.lo ? 0 : x >= walls.hi ? inner.size() - 1 : to++, k) = 1;
  }
  return {std::make_shared<const Box>(std::move(box)), law.masses.mapped(i, map), law.offset};
}

BoxDensity aligned(BoxDensity law, const std::vector<bool>& coordinates) {
  for (Index i = 0; i < count(coordinates); ++i) {
    if (coordinates[i]) law = law.aligned(i);
  }
  return law;
}

class Observer {
 public:
  Observer(const BoxSetup& setup, const Functionals& functionals, const std::vector<Breaks>& breaks,
           double tolerance)
      : setup_(setup),
        breaks_(breaks),
        is_aligned_(aligned_coordinates(functionals, setup.dim())),
        tolerance_(tolerance),
        functionals_(functionals, kIntegralShare * tolerance),
        moved_(functionals, kIntegralShare * tolerance),
        means_(functionals, kIntegralShare * tolerance),
        doublings_(setup.dim()) {}

  const Vector& scalars(double time, const BoxDensity& law) {
    fitted_ = aligned(law, is_aligned_);
    if (!breaks_.empty()) fitted_ = cut(fitted_, breaks_);
    for (Index i = 0; i < setup_.dim(); ++i) {
      for (int k = 0; k < doublings_[i]; ++k) fitted_ = denser(fitted_, i);
    }
    functionals_.evaluate(time, fitted_, false);
    return functionals_.scalars();
  }

  /// Finds the nodes that the integrands need, and adds the error that is left.
  void calibrate(double time, const BoxDensity& law, bool weak, double cdf_error,
                 Observation& observation) {
    std::ranges::fill(doublings_, 0);
    Vector errors;
    double by_rules = 0;
    for (Index worst = 0;; ++doublings_[worst]) {
      static_cast<void>(scalars(time, law));
      errors = means_.errors(functionals_.values(), fitted_);
      // Only a solve that watches these means can give them a larger rule.
      by_rules = 0;
      for (Index i = 0; i < setup_.dim(); ++i) {
        if (law.box->axes[i].rule) by_rules += std::exchange(errors[i], 0);
      }
      if (errors.maxCoeff(&worst) <= std::max(tolerance_, beyond_ends()) ||
          2 * fitted_.box->size() > kMostObservedNodes)
        break;
    }
    const Vector own = functionals_.scalars();
    const double by_tails = beyond_ends();
    double uncertainty =
        std::max({functionals_.field_error(fitted_), by_tails, lost_to_filter(law, cdf_error)});
    for (Index i = 0; i < setup_.dim(); ++i) {
      const Axis& axis = law.box->axes[i];
      const double share = axis.weak || (axis.mesh && weak) ? 1 : kDetailShare;
      const Vector change = scalars(time, blurred(law, i)) - own;
      uncertainty =
          std::max(uncertainty, share * largest(change.cwiseQuotient(own.cwiseAbs().cwiseMax(1))));
    }

    observation.error = std::max(
        observation.error, uncertainty + errors.sum() + by_rules + beyond_breaks(time, law, own));
    observation.reducible = std::max(observation.reducible, by_rules);
    if (by_tails > kRippleTails || law.box->has_elements())
      observation.reducible = std::max(observation.reducible, by_tails);
  }

 private:
  /// The weak norm's filter has removed the law's highest modes, so whatever the integrands have of
  /// those counts as error.
  [[nodiscard]] double lost_to_filter(const BoxDensity& law, double cdf_error) const {
    double uncertainty = 0;
    for (Index i = 0; i < setup_.dim(); ++i) {
      const Axis& own = law.box->axes[i];
      const Axis& axis = fitted_.box->axes[i];
      if (!own.weak) continue;
      if (axis.mesh) {
        uncertainty = std::max(uncertainty, cdf_error);
        continue;
      }
      const double width = std::sqrt(std::abs(Moments(*law.box, law.masses).covariance(i, i)));
      const double band = std::min(own.band(), weak_band(tolerance_, width));
      Matrix lost = axis.multiplier([&](double share) {
        return -std::expm1(-filter_exponent(share * axis.band() / band, true));
      });
      // The filter keeps the first moments, though the powers look rough where they wrap round.
      if (!axis.closed) {
        const Matrix powers =
            legendre_rows(kWeakFilterOrder, (axis.nodes.array() - axis.lo) / axis.length());
        lost -= product(product(lost, powers),
                        solve_linear(product(powers.transpose(), powers), powers.transpose()));
      }
      const Vector gross = fitted_.masses.values.cwiseAbs();
      const double size = std::min(cdf_error * band * width, 1.0);
      const Matrix integrands = functionals_.integrands();
      for (Index k = 0; k < integrands.cols(); ++k)
        uncertainty =
            std::max(uncertainty, size * gross.dot(Tensor{fitted_.masses.shape, integrands.col(k)}
                                                       .mapped(i, lost)
                                                       .values.cwiseAbs()));
    }
    return uncertainty;
  }

  /// A payoff may set in beyond the box. Its size shows under the law moved there, and its chance
  /// is below the tolerance, by at least the square of the distance in widths.
  [[nodiscard]] double beyond_breaks(double time, const BoxDensity& law, const Vector& own) {
    double uncertainty = 0;
    for (const auto& [direction, places] : breaks_) {
      Index axis = 0;
      direction.cwiseAbs().maxCoeff(&axis);
      const bool is_along_rule = law.box->axes[axis].rule != nullptr;
      const Eigen::ArrayXd along =
          product(law.box->places(), direction).array() + direction.dot(law.offset);
      const double mean = law.masses.values.dot(along.matrix());
      const double width =
          std::sqrt(std::abs(law.masses.values.dot((along - mean).square().matrix())));
      for (const double place : places) {
        const double gap = std::max(along.minCoeff() - place, place - along.maxCoeff());
        if (gap <= 0 || is_along_rule) continue;
        BoxDensity moved = aligned(law, is_aligned_);
        moved.offset += (place - mean) / direction.squaredNorm() * direction;
        try {
          moved_.evaluate(time, moved, false);
        } catch (const NotFinite&) {
          continue;
        }
        const double size = largest(moved_.scalars().cwiseQuotient(own.cwiseAbs().cwiseMax(1)));
        if (size > kLargePayoff)
          uncertainty = std::max(uncertainty, tolerance_ * size / std::pow(1 + gap / width, 2));
      }
    }
    return uncertainty;
  }

  [[nodiscard]] double beyond_ends() const {
    const Vector sizes = functionals_.sizes();
    double uncertainty = 0;
    for (Index i = 0; i < setup_.dim(); ++i) {
      const Axis& axis = fitted_.box->axes[i];
      if (axis.weak || axis.rule || setup_.coordinates[i].extent.periodic) continue;
      const Index n = axis.mesh ? axis.mesh->dofs / 2 : std::lround(std::ldexp(2, doublings_[i]));
      for (const bool upper : {false, true}) {
        if (setup_.coordinates[i].is_open_end(upper ? axis.hi : axis.lo))
          uncertainty = std::max(uncertainty, end_share(fitted_, i, sizes, n, upper));
      }
    }
    return kBeyondBox * uncertainty;
  }

  const BoxSetup& setup_;
  const std::vector<Breaks>& breaks_;
  std::vector<bool> is_aligned_;
  double tolerance_;
  BoxFunctionals functionals_, moved_;
  CheckedMeans means_;
  std::vector<int> doublings_;
  BoxDensity fitted_;
};

void visit(const BoxSetup& setup, const BoxHistory& history, const Vector& times,
           const BoxLaws::UseLaw& use, const std::optional<Flux>& arriving) {
  const std::vector<BoxWindow>& kept = history.kept;
  if (kept[0].start == kept[0].end) {
    BoxDensity law = kept[0].law;
    if (arriving) {
      BoxFokkerPlanck equation(setup, kIntegralShare * history.settings.tolerance);
      equation.evaluate(0, law, false);
      law.masses.values =
          equation.arrivals(arriving->axis, arriving->upper, arriving->place, law.masses.values);
    }
    for (Index k = 0; k < times.size(); ++k) use(k, law, kept[0].controls);
    return;
  }
  // One march finds the windows that were not kept, and the other steps within a window.
  std::optional<BoxDiscretisation> finder;
  std::optional<Driver<BoxLayout>> finding;
  BoxDiscretisation reader(setup, nullptr, history.settings, nullptr, Logger(), &history.past);
  Driver<BoxLayout> reading(reader, reader.driver_settings());
  for (Index k = 0; k < times.size();) {
    if (!arriving && times[k] == kept.back().start) {
      use(k++, kept.back().law, kept.back().controls);
      continue;
    }
    const BoxWindow* window =
        &*(std::ranges::lower_bound(kept.begin() + 1, kept.end(), times[k], {}, &BoxWindow::start) -
           1);
    if (times[k] > window->end) {
      if (!finder || finder->time() < window->start) {
        finder.emplace(setup, nullptr, history.settings, nullptr, Logger(), &history.past);
        finding.emplace(*finder, finder->driver_settings()).resume(finder->resume(*window));
      }
      while (finder->time() < times[k])
        finding->advance(*std::ranges::upper_bound(history.checked_times, finder->time()));
      window = &finder->window();
    }
    reading.resume(reader.resume(*window));
    for (; k < times.size() && times[k] <= window->end; ++k) {
      reading.step_to(times[k]);
      BoxDensity law = reader.stepped_law();
      if (arriving) law.masses.values = reader.arrivals(*arriving);
      use(k, law, reader.controls());
    }
  }
}

}  // namespace

BoxLaws laws_of(const BoxSetup& setup, const BoxHistory& history) {
  return {setup, history.settings.tolerance,
          [&](const Vector& times, const BoxLaws::UseLaw& use,
              const std::optional<Flux>& arriving) { visit(setup, history, times, use, arriving); },
          [&](double time, Index more) { return history.cdf_error(time, more); }};
}

Observation observe(const BoxLaws& laws, const Functionals& functionals,
                    const std::vector<Breaks>& breaks, const Vector& times,
                    const std::optional<Flux>& arriving) {
  Observer observer(laws.setup, functionals, breaks, laws.tolerance);
  Observation observation;
  BoxPtr box;
  laws.visit(
      times,
      [&](Index k, const BoxDensity& law, const BoxControls& controls) {
        if (!arriving && (std::exchange(box, law.box) != law.box || k % kTimesPerCalibration == 0 ||
                          k + 1 == times.size()))
          observer.calibrate(times[k], law, controls.weak, laws.cdf_error(times[k], kWeakChecks),
                             observation);
        const Vector& scalars = observer.scalars(times[k], law);
        observation.scalars.conservativeResize(scalars.size(), times.size());
        observation.scalars.col(k) = scalars;
      },
      arriving);
  return observation;
}

BoxDensity weighted(const BoxLaws& laws, double time, const Functionals& functionals,
                    const ProgramPtr& weight) {
  BoxDensity found;
  laws.visit(Vector::Constant(1, time),
             [&](Index, const BoxDensity& law, const BoxControls& controls) {
               found = aligned(law, aligned_coordinates(functionals, laws.setup.dim()));
               BoxFunctionals own(functionals, kIntegralShare * controls.tolerance);
               own.evaluate(time, found);
               const BoundProgram bound(weight, own.scalars());
               Matrix weights = bound.at(own.columns());
               zero_at_empty_walls(bound, own.columns(), *found.box, weights);
               found.masses.values.array() *= weights.array();
             },
             {});
  return found;
}

BoxSnapshot snapshot(const BoxLaws& laws, double time, const std::vector<Index>& logarithms,
                     const Domain& walls) {
  const BoxSetup& setup = laws.setup;
  BoxSnapshot found{};
  laws.visit(Vector::Constant(1, time),
             [&](Index, const BoxDensity& law, const BoxControls& controls) {
               found = {
                   law, Moments(*law.box, law.masses).covariance.diagonal().cwiseAbs().cwiseSqrt(),
                   kThinFloors * controls.floors(law), laws.cdf_error(time, 0), kDensityErrors};
               for (Index i = 0; i < setup.dim(); ++i) {
                 const Axis& axis = law.box->axes[i];
                 if (axis.mesh) found.widths[i] = bulk_along(law, i).width;
                 if (axis.rule) found.widths[i] = 1;
                 if (axis.weak) {
                   found.roughness =
                       std::max(found.roughness, kDensityErrors * axis.band() * found.widths[i]);
                   found.error = laws.cdf_error(time, kWeakChecks);
                 }
                 if (!axis.is_open() || found.widths[i] > found.point_widths[i])
                   found.point_widths[i] = 0;
               }
             },
             {});
  for (Index i = 0; i < setup.dim(); ++i) found.law = found.law.graded(i);
  for (Index i = 0; i < count(walls); ++i) found.law = within_walls(found.law, i, walls[i]);
  for (const Index i : logarithms) found.law = exponentiated(found.law, i);
  if (logarithms.empty()) return found;
  // The shears are gone, so that each scale is now that of a coordinate.
  for (Index i = 0; i < setup.dim(); ++i) {
    const double width = bulk_along(found.law, i).width;
    if (found.point_widths[i] > 0) found.point_widths[i] *= width / found.widths[i];
    found.widths[i] = width;
  }
  return found;
}

}  // namespace mkvlevy::grid::box
