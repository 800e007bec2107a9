#include "mkvlevy/engines/grid/transition/laplace_inversion.hpp"

#include <map>
#include <numeric>

#include "mkvlevy/engines/grid/transition/parabola.hpp"
#include "mkvlevy/engines/grid/transition/resolvent.hpp"

namespace mkvlevy::grid::transition {
namespace {

/// The resolvent is held to this share of the tolerance, which leaves room for cancellation. It
/// cannot be held below kTightestResolvent.
constexpr double kResolventShare = 1e-5;
constexpr double kTightestResolvent = 2e-13;
/// A contour is shared if the terms exceed their sum by about this exponent at most.
constexpr double kMostCancellation = 7;
/// A contour serves times within this factor. Its nodes grow as the root of the factor.
constexpr double kTimeRange = 8;
/// A second try has this many times the nodes.
constexpr double kMoreNodes = 2.5;
/// A transition is tried on this many contours of others.
constexpr int kSharedTries = 3;
constexpr int kOwnTries = 2;
constexpr double kMostContourNodes = 4000;
/// The transitions of one contour are read in batches, which bounds the memory.
constexpr Index kMostTerms = 1 << 19;
/// A localised resolvent also serves what lies within this many deviations of its transition.
constexpr double kLocalDeviations = 2;

Interval hull_with(Interval hull, const Transition& own) {
  return {std::min({hull.lo, own.source, own.place}), std::max({hull.hi, own.source, own.place})};
}

/// Whether the tail that is asked for holds the source, so that it is one minus the other.
bool is_complement(const Transition& own) {
  return (own.reading == Reading::below && own.place > own.source) ||
         (own.reading == Reading::above && own.place < own.source);
}

LogValue complement(LogValue other) {
  const double rest = -std::expm1(other.log);
  if (!(rest > 0 && other.error < kInfinity)) return {};
  return {std::log(rest), other.error * std::exp(other.log) / rest};
}

/// Inverts for transitions that lie between the same two barriers. The latest one that is left gets
/// a contour, and shares it with all that it suits.
class ContourPlanner {
 public:
  ContourPlanner(const LineCoefficients& coefficients, Interval barriers,
                 const std::vector<Transition>& transitions, double tolerance)
      : coefficients_(coefficients),
        whole_(coefficients, barriers, std::max(kResolventShare * tolerance, kTightestResolvent)),
        transitions_(transitions),
        tolerance_(tolerance),
        order_(transitions.size()),
        tries_(transitions.size()),
        results_(transitions.size()) {
    for (const Transition& own : transitions) hull_ = hull_with(hull_, own);
    paths_ = lamperti_paths(coefficients, transitions, hull_);
    std::iota(order_.begin(), order_.end(), 0);
    std::ranges::stable_sort(order_, std::greater(), [&](Index i) { return elapsed(i); });
  }

  std::vector<LogValue> inverted() {
    const double eigenvalue = whole_.spectral_bound(hull_, elapsed(order_[0]));
    for (Index k = 0; k < count(order_); ++k) {
      const Index seed = order_[k];
      if (is_done(seed)) continue;
      const double bound = is_tail(seed) ? 0 : eigenvalue;
      const double cancellation = Parabola(elapsed(seed), paths_[seed], bound, tolerance_)
                                      .cancellation(elapsed(seed), paths_[seed]);
      const bool is_promising = is_tail(seed) || cancellation <= kMostCancellation;
      if (is_promising) share(whole_, hull_, bound, k);
      if (!is_tail(seed) && !is_done(seed)) localise(k);
      // Beside a singular wall the potential is large, but a path leaves there at once.
      if (!is_promising) share(whole_, hull_, bound, k);
    }
    return results_;
  }

 private:
  [[nodiscard]] double elapsed(Index i) const { return transitions_[i].elapsed; }
  [[nodiscard]] bool is_done(Index i) const { return results_[i].error <= tolerance_; }
  /// The transform of a tail has a pole at zero.
  [[nodiscard]] bool is_tail(Index i) const {
    return transitions_[i].reading == Reading::below || transitions_[i].reading == Reading::above;
  }

  /// For a saddle point that lies among the eigenvalues.
  void localise(Index k) {
    const Index seed = order_[k];
    const Interval own = hull_with({kInfinity, -kInfinity}, transitions_[seed]);
    const Eigen::ArrayXd room =
        (2 * elapsed(seed) * coefficients_.at(Vector{{own.lo, own.hi}}).diffusion).sqrt();
    const Interval hull{std::max(own.lo - kLocalDeviations * room[0], hull_.lo),
                        std::min(own.hi + kLocalDeviations * room[1], hull_.hi)};
    const Resolvent local = whole_.localised(hull, elapsed(seed), tolerance_, kTightestResolvent);
    share(local, hull, local.spectral_bound(hull, elapsed(seed)), k);
  }

  /// Tries the contour of the k-th transition in order, on it and on others within the hull. If
  /// that fails it tries one with more nodes, which is also better placed.
  void share(const Resolvent& resolvent, Interval hull, double bound, Index k) {
    for (int attempt = 0; attempt < kOwnTries && !is_done(order_[k]); ++attempt)
      share(resolvent, hull, bound, k, std::pow(kMoreNodes, attempt));
  }

  void share(const Resolvent& resolvent, Interval hull, double bound, Index k, double effort) {
    const Index seed = order_[k];
    Parabola contour(elapsed(seed), paths_[seed], bound, tolerance_);
    const double cancellation = contour.cancellation(elapsed(seed), paths_[seed]);
    std::vector<Index> members;
    for (const Index i : std::span(order_).subspan(k)) {
      if (kTimeRange * elapsed(i) < elapsed(seed)) break;
      const Interval wider = hull_with(hull, transitions_[i]);
      const bool suits =
          !is_done(i) && tries_[i] < kSharedTries && (is_tail(seed) || !is_tail(i)) &&
          wider.lo == hull.lo && wider.hi == hull.hi &&
          contour.cancellation(elapsed(i), paths_[i]) <= std::max(kMostCancellation, cancellation);
      if (i != seed && !suits) continue;
      contour.serve(elapsed(i), paths_[i]);
      members.push_back(i);
      ++tries_[i];
    }
    contour.multiply_nodes(effort);
    integrate(resolvent, contour, members);
  }

  void integrate(const Resolvent& resolvent, const Parabola& contour,
                 std::span<const Index> members) {
    if (!(contour.nodes() <= kMostContourNodes)) return;
    const ComplexVector lambdas = contour.lambdas();
    const Index most = kMostTerms / lambdas.size();
    for (Index first = 0; first < count(members); first += most) {
      const auto batch = members.subspan(first, std::min(most, count(members) - first));
      std::vector<Transition> served;
      for (const Index i : batch) served.push_back(transitions_[i]);
      Vector units;
      const auto terms = resolvent.integrands(served, lambdas, contour.vertex, units);
      for (Index k = 0; terms && k < count(batch); ++k) {
        LogValue own = contour.integral(terms->col(k), units[k], resolvent.tolerance());
        const double distance =
            contour.measured_distance(terms->col(k), served[k].elapsed, paths_[batch[k]]);
        if (own.error > tolerance_ && distance > paths_[batch[k]].distance / 2 &&
            distance < 2 * paths_[batch[k]].distance)
          paths_[batch[k]].distance = distance;
        if (is_complement(served[k])) own = complement(own);
        if (own.error < results_[batch[k]].error) results_[batch[k]] = own;
      }
    }
  }

  const LineCoefficients& coefficients_;
  Resolvent whole_;
  const std::vector<Transition>& transitions_;
  double tolerance_;
  Interval hull_{kInfinity, -kInfinity};
  std::vector<LampertiPath> paths_;
  std::vector<Index> order_;
  std::vector<int> tries_;
  std::vector<LogValue> results_;
};

bool is_homogeneous_diffusion(const line::LineSetup& setup) {
  return setup.is_linear_diffusion() && !setup.problem.traits.reads_time && !setup.extent.periodic;
}

/// What a barrier does to the transitions that start beside it.
struct BarrierKind {
  /// Whether no particle passes it; and whether the diffusion there can be told from a wall.
  bool is_closed, is_understood;
  bool is_singular, takes_mass;
};

BarrierKind kind_of(const LineCoefficients& coefficients, double place, bool upper, double scale) {
  if (!std::isfinite(place)) return {true, true, false, false};
  const IntervalEnd end = IntervalEnd::at_barrier(coefficients, place, upper, scale);
  const bool takes_mass = end.condition == IntervalEnd::Condition::absorbing;
  if (coefficients.setup.extent.is_wall(place)) return {true, true, end.gap > 0, takes_mass};
  // Noise that vanishes more slowly than the distance lets a particle through, and back.
  constexpr double kLinearOrder = 0.999;
  const bool is_understood = end.boundary.order >= kLinearOrder;
  const double drift = coefficients.at(Vector::Constant(1, place)).drift(0);
  return {is_understood && (upper ? drift <= 0 : drift >= 0), is_understood, true, takes_mass};
}

}  // namespace

Vector log_speed_density(const line::LineSetup& setup, const Vector& places, double tolerance) {
  if (!is_homogeneous_diffusion(setup)) return {};
  const LineCoefficients coefficients(setup, Vector::Zero(1));
  if (coefficients.barrier(places[0], true) < places[places.size() - 1]) return {};
  const FundamentalSolution u(coefficients, {places[0]}, true, places, {},
                              std::max(kResolventShare * tolerance, kTightestResolvent));
  if (!u.is_complete) return {};
  return u.log_scale.array() - coefficients.at(places).diffusion.log();
}

std::vector<LogValue> by_laplace(const line::LineSetup& setup,
                                 std::span<const Transition> transitions, double tolerance) {
  std::vector<LogValue> results(transitions.size());
  if (!is_homogeneous_diffusion(setup)) return results;
  const LineCoefficients coefficients(setup, Vector::Zero(1));
  std::map<Index, std::vector<Index>> between_breaks;
  for (Index i = 0; i < count(transitions); ++i) {
    if (!transitions[i].has_point_source()) continue;
    const double x = transitions[i].source;
    const auto next = x == setup.extent.hi ? std::ranges::lower_bound(setup.breaks, x)
                                           : std::ranges::upper_bound(setup.breaks, x);
    between_breaks[next - setup.breaks.begin()].push_back(i);
  }
  for (const auto& [next, rows] : between_breaks) {
    const double lo = std::max(next > 0 ? setup.breaks[next - 1] : -kInfinity, setup.extent.lo);
    const double hi =
        std::min(next < count(setup.breaks) ? setup.breaks[next] : kInfinity, setup.extent.hi);
    const double source = transitions[rows[0]].source;
    const double room = std::min(hi - lo, std::max(std::abs(source), 1.0)) / 2;
    const double inner = source == lo ? lo + room : source == hi ? hi - room : source;
    const Interval barriers{coefficients.barrier(inner, false), coefficients.barrier(inner, true)};
    const std::array kinds{kind_of(coefficients, barriers.lo, false, inner - barriers.lo),
                           kind_of(coefficients, barriers.hi, true, barriers.hi - inner)};
    if (!kinds[0].is_understood || !kinds[1].is_understood) continue;

    std::vector<Index> kept;
    std::vector<Transition> inside;
    for (const Index i : rows) {
      Transition own = transitions[i];
      if (is_flux(own.reading))
        own.place = own.reading == Reading::flux_hi ? setup.extent.hi : setup.extent.lo;
      const bool upper = own.place > inner;
      const double barrier = upper ? barriers.hi : barriers.lo;
      // A start on a zero of the noise may go to either side, or stay.
      if ((own.source == barriers.lo || own.source == barriers.hi) &&
          !setup.extent.is_wall(own.source))
        continue;
      if (own.place < barriers.lo || own.place > barriers.hi) {
        if (kinds[upper].is_closed) results[i] = {is_complement(own) ? 0 : -kInfinity, 0};
      } else if (own.place == barrier && kinds[upper].is_singular &&
                 own.reading == Reading::density) {
        continue;
      } else if (own.place == barrier && !kinds[upper].takes_mass &&
                 own.reading != Reading::density) {
        results[i] = {is_complement(own) ? 0 : -kInfinity, 0};
      } else {
        kept.push_back(i);
        inside.push_back(own);
      }
    }
    if (inside.empty()) continue;
    const std::vector<LogValue> found =
        ContourPlanner(coefficients, barriers, inside, tolerance).inverted();
    for (Index k = 0; k < count(kept); ++k) results[kept[k]] = found[k];
  }
  return results;
}

}  // namespace mkvlevy::grid::transition
