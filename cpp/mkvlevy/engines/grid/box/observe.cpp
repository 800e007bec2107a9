#include "mkvlevy/engines/grid/box/observe.hpp"

#include "mkvlevy/engines/grid/box/outlook.hpp"
#include "mkvlevy/engines/grid/box/views.hpp"
#include "mkvlevy/engines/grid/limits.hpp"

namespace mkvlevy::grid::box {
namespace {

/// Nodes are doubled for the sake of an integrand up to this many.
constexpr Index kMostObservedNodes = 3'000'000;
/// The tail beyond an open end may add this many times what the last nodes do.
constexpr double kBeyondBox = 2;
/// Where a law is resolved, its finest detail errs by this share of itself.
constexpr double kDetailShare = 0.3;
/// Doubt is taken at this many of a window's times at most.
constexpr Index kTimesForDoubt = 8;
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
  Observer(const Model& model, const Levels& levels, const std::vector<std::vector<double>>& breaks,
           double tolerance)
      : model_(model),
        breaks_(breaks),
        tolerance_(tolerance),
        coupling_(levels, kIntegralShare * tolerance),
        means_(levels, kIntegralShare * tolerance),
        doublings_(model.dim()) {}

  const Vector& known(double time, const Still& law) {
    fitted_ = law;
    for (Index i = 0; i < model_.dim(); ++i) {
      if (!breaks_[i].empty()) fitted_ = fitted_.aligned(i);
    }
    for (Index i = 0; i < model_.dim(); ++i) {
      if (!breaks_[i].empty()) fitted_ = cut(fitted_, i, breaks_[i]);
      for (int k = 0; k < doublings_[i]; ++k) fitted_ = denser(fitted_, i);
    }
    coupling_.evaluate(time, fitted_, false);
    return coupling_.known();
  }

  /// Finds the nodes that the integrands need, and returns the doubt that is left.
  double calibrate(double time, const Still& law, bool hazy) {
    std::ranges::fill(doublings_, 0);
    Vector errors;
    for (Index worst = 0;; ++doublings_[worst]) {
      const Vector own = known(time, law);
      errors = means_.errors(own, fitted_);
      if (errors.maxCoeff(&worst) <= tolerance_ || 2 * fitted_.box->size() > kMostObservedNodes)
        break;
    }
    const Vector own = coupling_.known();
    double doubt = std::max(coupling_.field_error(fitted_), beyond_ends());
    for (Index i = 0; i < model_.dim(); ++i) {
      const Axis& axis = law.box->axes[i];
      const double share = axis.hazy || (axis.mesh && hazy) ? 1 : kDetailShare;
      const Vector change = known(time, blurred(law, i)) - own;
      doubt = std::max(doubt, share * largest(change.cwiseQuotient(own.cwiseAbs().cwiseMax(1))));
    }
    return doubt + errors.sum();
  }

 private:
  [[nodiscard]] double beyond_ends() const {
    const Vector sizes = coupling_.sizes();
    double doubt = 0;
    for (Index i = 0; i < model_.dim(); ++i) {
      const Axis& axis = fitted_.box->axes[i];
      if (axis.hazy || model_.coordinates[i].extent.periodic) continue;
      const Vector masses = fitted_.masses.marginal(i).cwiseProduct(slab_sizes(fitted_, i, sizes));
      const Index n = axis.mesh ? axis.mesh->terms / 2 : Index{2} << doublings_[i];
      if (model_.coordinates[i].is_open_end(axis.lo))
        doubt = std::max(doubt, std::abs(masses.head(n).sum()));
      if (model_.coordinates[i].is_open_end(axis.hi))
        doubt = std::max(doubt, std::abs(masses.tail(n).sum()));
    }
    return kBeyondBox * doubt;
  }

  const Model& model_;
  const std::vector<std::vector<double>>& breaks_;
  double tolerance_;
  Coupling coupling_;
  CheckedMeans means_;
  std::vector<int> doublings_;
  Still fitted_;
};

}  // namespace

Observation observe(const Model& model, const History& history, const Levels& levels,
                    const std::vector<std::vector<double>>& breaks, const Vector& times) {
  Observer observer(model, levels, breaks, history.settings.tolerance);
  Observation observation;
  BoxPtr box;
  history.visit(model, times, [&](Index k, const Still& law, const Course& course) {
    if (std::exchange(box, law.box) != law.box || k % kTimesForDoubt == 0 || k + 1 == times.size())
      observation.error =
          std::max(observation.error, observer.calibrate(times[k], law, course.hazy));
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
                 kThinFloors * course.floors(law), history.cdf_error(time)};
        for (Index i = 0; i < model.dim(); ++i) {
          const Axis& axis = law.box->axes[i];
          if (axis.mesh)
            found.widths[i] = bulk_of(*axis.mesh, axis.to_states(law.masses.marginal(i))).width;
          if (!axis.is_open() || found.widths[i] > found.blurs[i]) found.blurs[i] = 0;
        }
      });
  return found;
}

}  // namespace mkvlevy::grid::box
