#include "mkvlevy/engines/grid/transition/mesh_refinement.hpp"

#include <map>
#include <numeric>

#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/engines/grid/transition/semigroup.hpp"
#include "mkvlevy/engines/grid/transition/transition_march.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::grid::transition {
namespace {

/// The first level serves transitions up to this action, which is that of most.
constexpr double kFirstAction = 3;
/// Squares cost the cube of their unknowns, so they start lower.
constexpr double kFirstSquaredAction = 1.5;
/// Each further level serves kActionGrowth times the action of the one before, or kActionMargin
/// times what that one found. A mesh that is too coarse finds too little, so the margin is then
/// kBlindMargin.
constexpr double kActionGrowth = 2, kActionMargin = 1.3, kBlindMargin = 2;
/// From this action on, the steps and the elements shrink as it grows, and not only as its root.
constexpr double kLargeAction = 24;
/// A value that has settled to kKinkChange, while its element's series has not, lies beside a
/// kink. That element is then halved this often.
constexpr double kKinkChange = 1e-2;
constexpr int kKinkHalvings = 3;
/// Under jumps a fine mesh is dear, so none serves more than this many times the action. What is
/// still open then is rough, and better left to a mesh that adapts.
constexpr double kMostExcess = 12;
constexpr int kMostLevels = 10;
/// The finer of two levels is charged this share of their difference. It mostly errs by a
/// hundredth of that, but in a far tail by as much.
constexpr double kLevelShare = 0.5;
/// The iteration of a step and the jumps' integrals are held to this share of the tolerance.
constexpr double kStepShare = 1e-3;
/// One march serves times within this factor, as the shortest decides its mesh.
constexpr double kMarchRange = 16;
/// Coefficients that depend on time are looked at this often.
constexpr Index kSampledTimes = 7;
/// The limits on unknowns: of a march, of one with jumps, and of a dense matrix.
constexpr Index kMostMarched = 8000, kMostJumping = 3000, kMostDense = 2400;
/// Squaring a matrix of this many unknowns costs as much as one march, or as one with jumps.
constexpr double kSquaredPerMarch = 160, kSquaredPerJumping = 500;
/// A table of jumps was cut if, at these shares of its reach, it is below that share of its rate.
constexpr std::array kTableEnds{0.96, 0.975, 0.99, 0.999};
constexpr double kCutTable = 1e-9;
/// Under light jumps the action grows at most like this power of the distance.
constexpr double kActionPower = 1.5;
/// A step without digits whose logarithm seems to be below minus this is lost to any other method.
constexpr double kLostAction = 25;
constexpr Index kMarchesPerRound = 4;
/// Nanoseconds for a march, roughly.
constexpr double kMarchCost = 1e6;

/// The rate of the jumps that a table leaves out on one side. It is also the error of the rest.
double rate_beyond(const Piecewise& tail, bool upper) {
  const double end = (upper ? 1 : -1) * tail.reach(upper, 0);
  double rate = 0;
  for (const double share : kTableEnds) rate = std::max(rate, std::abs(tail.after(share * end)));
  return rate < kCutTable * std::abs(tail.after(end / 16)) ? rate : 0;
}

/// The rate at which the jumps that the tables leave out would bring about a transition of this
/// action. If it is longer than they are, the rest of the way is unlikely too.
double omitted_rate(const line::LineSetup& setup, const Transition& own, double action) {
  const double way = own.place - (own.has_point_source() ? own.source : setup.start().center);
  const double rest =
      std::max(1 - setup.jumps.tail.reach(way > 0, 0) / (std::abs(way) + kTiny), 0.0);
  double rate = rate_beyond(setup.jumps.tail, way > 0) *
                std::exp(-std::max(action, 0.0) * std::pow(rest, kActionPower));
  for (const AxisLanding& landing : setup.problem.landings()) {
    if (landing.sizes)
      rate += rate_beyond(landing.sizes->tail, false) + rate_beyond(landing.sizes->tail, true);
  }
  return rate;
}

enum class MeshMethod : std::uint8_t { march, squares, null_vector };

/// Refines some transitions together.
class LevelRefiner {
 public:
  LevelRefiner(const line::LineSetup& setup, double start, std::span<const Transition> all,
               double tolerance, double largest_action, std::vector<LogValue>& results)
      : setup_(setup),
        start_(start),
        all_(all),
        tolerance_(tolerance),
        largest_action_(largest_action),
        results_(results) {}

  /// The rows come in the order of their times. For a march they have one source. Squares
  /// end once marches would be cheaper. Returns the rows that are left.
  std::vector<Index> refine(std::vector<Index> rows, MeshMethod method) const {
    const double longest = all_[rows.back()].elapsed;
    const Vector shares =
        setup_.problem.traits.reads_time ? gauss_grid(kSampledTimes).nodes : Vector::Zero(1);
    Vector times = start_ + longest * shares.array();
    times[0] = start_ * (1 + kRounding) + kRounding * longest;
    const LineCoefficients coefficients(setup_, times);
    std::vector<Pending> left(rows.size());
    for (Index k = 0; k < count(rows); ++k)
      left[k] = {rows[k], method == MeshMethod::squares ? kFirstSquaredAction : kFirstAction};
    refine(coefficients, left, method, 0);
    rows.clear();
    for (const Pending& own : left) rows.push_back(own.row);
    return rows;
  }

 private:
  /// A transition that has not settled: what the next level is to serve, and its last value.
  struct Pending {
    Index row = 0;
    double action = kFirstAction;
    int halvings = 0;
    double value = std::numeric_limits<double>::quiet_NaN();
    bool is_over = false;
  };

  void refine(const LineCoefficients& coefficients, std::vector<Pending>& left, MeshMethod method,
              int level) const {
    for (; level < kMostLevels && !left.empty(); ++level) {
      RefinementLevel resolution{level, {}, {}};
      std::vector<Transition> transitions;
      for (const Pending& own : left) {
        resolution.actions.push_back(own.action);
        resolution.needs_whole_tail |=
            method == MeshMethod::null_vector && all_[own.row].reading != Reading::density;
        resolution.halvings.push_back(own.halvings);
        transitions.push_back(in_frame(coefficients, all_[own.row]));
      }
      const MeshPtr mesh = transition_mesh(coefficients, transitions, resolution,
                                           most_unknowns(method, count(left)));
      if (!mesh)
        return method == MeshMethod::squares ? void() : split(coefficients, left, method, level);
      const double inner = std::max(kStepShare * tolerance_, 100 * kTightestTolerance);
      const std::vector<MeshValue> values =
          method == MeshMethod::squares ? squared_transitions(setup_, mesh, transitions, inner)
          : method == MeshMethod::null_vector
              ? stationary_values(setup_, mesh, transitions, inner)
              : marched_transitions(coefficients, mesh, start_, transitions, resolution, inner);
      for (Index k = 0; k < count(left); ++k)
        judge(left[k], values[k], *mesh, transitions[k], method);
      std::erase_if(left, [](const Pending& own) { return own.is_over; });
    }
  }

  /// For transitions that no one mesh can hold. Those on each side of a middle place go on alone.
  void split(const LineCoefficients& coefficients, const std::vector<Pending>& left,
             MeshMethod method, int level) const {
    const auto key = [&](const Pending& own) {
      return is_flux(all_[own.row].reading) ? all_[own.row].elapsed : all_[own.row].place;
    };
    const auto [lowest, highest] = std::ranges::minmax(left, {}, key);
    if (!(key(lowest) < key(highest))) return;
    std::array<std::vector<Pending>, 2> halves;
    for (const Pending& own : left)
      halves[key(own) - key(lowest) > key(highest) - key(own)].push_back(own);
    for (std::vector<Pending>& half : halves) refine(coefficients, half, method, level);
  }

  [[nodiscard]] Index most_unknowns(MeshMethod method, Index transitions) const {
    if (method == MeshMethod::march) return has_jumps(setup_) ? kMostJumping : kMostMarched;
    if (method == MeshMethod::null_vector) return kMostDense;
    const double each = has_jumps(setup_) ? kSquaredPerJumping : kSquaredPerMarch;
    return std::min<Index>(kMostDense,
                           std::lround(each * std::cbrt(static_cast<double>(transitions))));
  }

  void judge(Pending& own, MeshValue found, const Mesh& mesh, const Transition& transition,
             MeshMethod method) const {
    const bool squares = method == MeshMethod::squares;
    const double size = std::abs(found.value);
    const double probability = size * unit_of(mesh, transition);
    const double action = std::min(-std::log(probability), largest_action_);
    const double difference = std::abs(found.value / std::exchange(own.value, found.value) - 1);
    const double change = kLevelShare * std::max(difference, found.truncation / size);
    const double omitted =
        omitted_rate(setup_, transition, action) * transition.elapsed / probability;
    const double error = found.value > 0 && change < 1 ? change + omitted : kInfinity;
    if (size > 0 && error <= results_[own.row].error) results_[own.row] = {std::log(size), error};

    const bool is_hopeless =
        std::isnan(size) || std::min(action, own.action) >= largest_action_ ||
        (has_jumps(setup_) && own.action > kMostExcess * std::max(action, kFirstAction));
    own.is_over =
        (found.value > 0 && change <= std::max(tolerance_, std::min(omitted, kKinkChange))) ||
        (is_hopeless && !squares);
    own.action *= own.action < kLargeAction ? kActionGrowth : kActionMargin;
    // Among many transitions, the few that are hard are left to their own marches.
    if (squares) return;
    if (change < kKinkChange && found.truncation > tolerance_ * size) own.halvings += kKinkHalvings;
    // A stationary law has no rise in time to follow, and what jumps bring has hardly any.
    if (method == MeshMethod::null_vector || (has_jumps(setup_) && !(difference > kKinkChange)))
      return;
    const double margin = change < 1 ? kActionMargin : kBlindMargin;
    own.action = std::max(own.action, std::min(margin * action, largest_action_));
  }

  [[nodiscard]] Transition in_frame(const LineCoefficients& coefficients, Transition own) const {
    own.source -= coefficients.anchor(start_);
    own.place = own.reading == Reading::flux_lo ? setup_.extent.lo
                : own.reading == Reading::flux_hi
                    ? setup_.extent.hi
                    : own.place - coefficients.anchor(start_ + own.elapsed);
    return own;
  }

  /// What makes a probability of a reading.
  static double unit_of(const Mesh& mesh, const Transition& own) {
    if (is_flux(own.reading)) return own.elapsed;
    if (own.reading != Reading::density) return 1;
    return mesh.width(mesh.element_of(own.place));
  }

  const line::LineSetup& setup_;
  double start_;
  std::span<const Transition> all_;
  double tolerance_, largest_action_;
  std::vector<LogValue>& results_;
};

}  // namespace

std::vector<LogValue> by_meshes(const line::LineSetup& setup, double start,
                                std::span<const Transition> transitions, double tolerance,
                                double largest_action) {
  std::vector<LogValue> results(transitions.size());
  const CoefficientTraits& traits = setup.problem.traits;
  // A frame cannot follow an anchor that jumps.
  if (setup.is_noiseless() || (setup.anchor() && !traits.break_times.empty())) return results;
  std::vector<Index> rows(transitions.size());
  std::iota(rows.begin(), rows.end(), 0);
  std::ranges::stable_sort(rows, {}, [&](Index i) { return transitions[i].elapsed; });
  const LevelRefiner refiner(setup, start, transitions, tolerance,
                             std::min(largest_action, kLargestAction), results);

  const bool has_wait = std::ranges::any_of(setup.problem.generator.all<Reset>(),
                                            [](const Reset& own) { return own.refractory > 0; });
  const bool has_many_sources = std::ranges::any_of(transitions,
                                                    [&](const Transition& own) {
                                                      return own.source != transitions[0].source;
                                                    }) &&
                                std::ranges::all_of(transitions, [](const Transition& own) {
                                  return own.has_point_source() && !is_flux(own.reading);
                                });
  if (has_many_sources && !traits.reads_time && !has_wait)
    rows = refiner.refine(rows, MeshMethod::squares);

  std::map<double, std::vector<std::vector<Index>>> by_source;
  for (const Index i : rows) {
    auto& groups = by_source[transitions[i].has_point_source() ? transitions[i].source : kInfinity];
    if (groups.empty() ||
        transitions[i].elapsed > kMarchRange * transitions[groups.back()[0]].elapsed)
      groups.emplace_back();
    groups.back().push_back(i);
  }
  std::vector<std::vector<Index>> marches;
  for (auto& [source, groups] : by_source) std::ranges::move(groups, std::back_inserter(marches));
  // In rounds of a fixed size, so that where it stops does not depend on the threads.
  for (Index first = 0; first < count(marches); first += kMarchesPerRound) {
    const auto round =
        std::span(marches).subspan(first, std::min(kMarchesPerRound, count(marches) - first));
    parallel_for(count(round),
                 setup.calls_back() ? 0 : kMarchCost * static_cast<double>(round.size()),
                 [&](Index k) { refiner.refine(round[k], MeshMethod::march); });
    const auto is_lost = [&](Index i) {
      return !(results[i].error < 1) && std::isfinite(results[i].log) &&
             results[i].log < -kLostAction;
    };
    if (has_many_sources && std::ranges::any_of(round, [&](const std::vector<Index>& own) {
          return std::ranges::any_of(own, is_lost);
        }))
      break;
  }
  return results;
}

std::vector<LogValue> stationary_by_meshes(const line::LineSetup& setup,
                                           std::span<const Transition> transitions,
                                           double tolerance) {
  std::vector<LogValue> results(transitions.size());
  std::vector<Index> rows(transitions.size());
  std::iota(rows.begin(), rows.end(), 0);
  LevelRefiner(setup, 0, transitions, tolerance, kLargestAction, results)
      .refine(rows, MeshMethod::null_vector);
  return results;
}

}  // namespace mkvlevy::grid::transition
