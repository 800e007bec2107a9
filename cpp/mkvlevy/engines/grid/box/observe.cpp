#include "mkvlevy/engines/grid/box/observe.hpp"

#include "mkvlevy/engines/grid/box/regrid.hpp"
#include "mkvlevy/engines/grid/box/views.hpp"
#include "mkvlevy/engines/grid/limits.hpp"

namespace mkvlevy::grid::box {
namespace {

/// Nodes are doubled for the sake of an integrand up to this many.
constexpr Index kMostObservedNodes = 1'000'000;
/// The tail beyond an open end may add this many times what the last nodes do.
constexpr double kBeyondBox = 4;
/// Less than this at the ends of waves may be ripples, which a wider box only makes worse.
constexpr double kRippleTails = 1e-4;
/// Where a law is resolved, its finest detail errs by this share of itself.
constexpr double kDetailShare = 0.3;
/// Doubt is taken at this many of a window's times at most.
constexpr Index kTimesForDoubt = 8;
/// A smooth density errs by about this many times its cdfs.
constexpr double kDensityErrors = 4;
/// Two hazes may agree by chance, so these many checks on each side count too.
constexpr Index kHazyChecks = 2;
/// A law is as thin as can be within this many floors.
constexpr double kThinFloors = 30;

Still denser(const Still& law, Index i) {
  const Axis& axis = law.box->axes[i];
  if (axis.mesh) return law.displaced(i);
  Axis more = Axis::of_waves(axis.lo, axis.hi, 2 * axis.size());
  more.closed = axis.closed;
  return law.with(i, std::move(more));
}

class Observer {
 public:
  Observer(const Model& model, const Levels& levels, const std::vector<Breaks>& breaks,
           double tolerance)
      : model_(model),
        breaks_(breaks),
        tolerance_(tolerance),
        coupling_(levels, kIntegralShare * tolerance),
        means_(levels, kIntegralShare * tolerance),
        doublings_(model.dim()) {}

  const Vector& known(double time, const Still& law) {
    fitted_ = breaks_.empty() ? law : cut(law, breaks_);
    for (Index i = 0; i < model_.dim(); ++i) {
      for (int k = 0; k < doublings_[i]; ++k) fitted_ = denser(fitted_, i);
    }
    coupling_.evaluate(time, fitted_, false);
    return coupling_.known();
  }

  /// Finds the nodes that the integrands need, and adds the doubt that is left.
  void calibrate(double time, const Still& law, bool hazy, double cdf_error,
                 Observation& observation) {
    std::ranges::fill(doublings_, 0);
    Vector errors;
    for (Index worst = 0;; ++doublings_[worst]) {
      const Vector own = known(time, law);
      errors = means_.errors(own, fitted_);
      if (errors.maxCoeff(&worst) <= std::max(tolerance_, beyond_ends()) ||
          2 * fitted_.box->size() > kMostObservedNodes)
        break;
    }
    const Vector own = coupling_.known();
    const double by_tails = beyond_ends();
    double doubt =
        std::max({coupling_.field_error(fitted_), by_tails, lost_in_haze(law, cdf_error)});
    for (Index i = 0; i < model_.dim(); ++i) {
      const Axis& axis = law.box->axes[i];
      const double share = axis.hazy || (axis.mesh && hazy) ? 1 : kDetailShare;
      const Vector change = known(time, blurred(law, i)) - own;
      doubt = std::max(doubt, share * largest(change.cwiseQuotient(own.cwiseAbs().cwiseMax(1))));
    }

    observation.error = std::max(observation.error, doubt + errors.sum());
    if (by_tails > kRippleTails || law.box->has_elements())
      observation.mendable = std::max(observation.mendable, by_tails);
  }

 private:
  /// A haze has taken the law's highest waves, so whatever the integrands have of those is in
  /// doubt.
  [[nodiscard]] double lost_in_haze(const Still& law, double cdf_error) const {
    double doubt = 0;
    for (Index i = 0; i < model_.dim(); ++i) {
      const Axis& own = law.box->axes[i];
      const Axis& axis = fitted_.box->axes[i];
      if (!own.hazy) continue;
      if (axis.mesh) {
        doubt = std::max(doubt, cdf_error);
        continue;
      }
      const double width = std::sqrt(std::abs(Moments(*law.box, law.masses).covariance(i, i)));
      const double band = std::min(own.band(), hazy_band(tolerance_, width));
      const Matrix lost = axis.multiplier(
          [&](double share) { return -std::expm1(-fading(share * axis.band() / band, true)); });
      const Vector gross = fitted_.masses.values.cwiseAbs();
      const double size = std::min(cdf_error * band * width, 1.0);
      const Matrix integrands = coupling_.integrands();
      for (Index k = 0; k < integrands.cols(); ++k)
        doubt = std::max(doubt, size * gross.dot(Tensor{fitted_.masses.shape, integrands.col(k)}
                                                     .mapped(i, lost)
                                                     .values.cwiseAbs()));
    }
    return doubt;
  }

  [[nodiscard]] double beyond_ends() const {
    const Vector sizes = coupling_.sizes();
    double doubt = 0;
    for (Index i = 0; i < model_.dim(); ++i) {
      const Axis& axis = fitted_.box->axes[i];
      if (axis.hazy || model_.coordinates[i].extent.periodic) continue;
      const Index n = axis.mesh ? axis.mesh->terms / 2 : std::lround(std::ldexp(2, doublings_[i]));
      for (const bool upper : {false, true}) {
        if (model_.coordinates[i].is_open_end(upper ? axis.hi : axis.lo))
          doubt = std::max(doubt, end_share(fitted_, i, sizes, n, upper));
      }
    }
    return kBeyondBox * doubt;
  }

  const Model& model_;
  const std::vector<Breaks>& breaks_;
  double tolerance_;
  Coupling coupling_;
  CheckedMeans means_;
  std::vector<int> doublings_;
  Still fitted_;
};

}  // namespace

Observation observe(const Model& model, const History& history, const Levels& levels,
                    const std::vector<Breaks>& breaks, const Vector& times) {
  Observer observer(model, levels, breaks, history.settings.tolerance);
  Observation observation;
  BoxPtr box;
  history.visit(model, times, [&](Index k, const Still& law, const Course& course) {
    if (std::exchange(box, law.box) != law.box || k % kTimesForDoubt == 0 || k + 1 == times.size())
      observer.calibrate(times[k], law, course.hazy, history.cdf_error(times[k], kHazyChecks),
                         observation);
    const Vector& known = observer.known(times[k], law);
    observation.known.conservativeResize(known.size(), times.size());
    observation.known.col(k) = known;
  });
  return observation;
}

Picture picture(const Model& model, const History& history, double time) {
  Picture found{};
  history.visit(
      model, Vector::Constant(1, time), [&](Index, const Still& law, const Course& course) {
        found = {law, Moments(*law.box, law.masses).covariance.diagonal().cwiseAbs().cwiseSqrt(),
                 kThinFloors * course.floors(law), history.cdf_error(time, 0), kDensityErrors};
        for (Index i = 0; i < model.dim(); ++i) {
          const Axis& axis = law.box->axes[i];
          if (axis.mesh)
            found.widths[i] = bulk_of(*axis.mesh, axis.to_states(law.masses.marginal(i))).width;
          if (axis.hazy) {
            found.roughness =
                std::max(found.roughness, kDensityErrors * axis.band() * found.widths[i]);
            found.error = history.cdf_error(time, kHazyChecks);
          }
          if (!axis.is_open() || found.widths[i] > found.blurs[i]) found.blurs[i] = 0;
        }
      });
  return found;
}

}  // namespace mkvlevy::grid::box
