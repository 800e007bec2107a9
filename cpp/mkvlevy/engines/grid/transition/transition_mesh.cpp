#include "mkvlevy/engines/grid/transition/transition_mesh.hpp"

#include "mkvlevy/numeric/panels.hpp"
#include "mkvlevy/transform/inversion/line.hpp"

namespace mkvlevy::grid::transition {
namespace {

/// The unknowns of an element at the first level.
constexpr Index kFirstDofs = 12;
/// The density changes by this exponent over an element, which they follow to seven digits.
constexpr double kElementExponent = 5;
/// The mesh ends where a round trip has lost the first exponent, at a discount of the second over
/// the longest time. Each level adds the third.
constexpr double kMarginDecay = 28, kMarginDiscount = 8, kDecayPerLevel = 4;
/// A drift with the slope k squeezes a law as a rate of this many times k would.
constexpr double kSqueezeRate = 2;
/// The first level follows this share of the wavenumber |b| / a, as the rest comes with the rate.
/// Each level adds kClimbPerLevel.
constexpr double kFirstClimb = 0.5, kClimbPerLevel = 0.1;
/// The way back along the drift is taken in steps of this share of the start's scale, each longer
/// than the last by kUpstreamGrowth.
constexpr double kUpstreamStep = 0.1, kUpstreamGrowth = 1.1;
constexpr int kMostUpstreamSteps = 200;
/// It ends this many elements beyond.
constexpr double kRippleElements = 2;
/// The steepest part of a climb has at most this many times its mean slope.
constexpr double kSteepestClimb = 16;
/// Where only jumps lead, an element is this share of its distance from the transitions.
constexpr double kFarWidth = 1;
/// Jumps that come with this probability in the longest time may pass the end of the mesh.
constexpr double kStrayProbability = 1e-10;
/// An initial law is resolved within this many of its scales. Jumps spread it by as many of theirs.
constexpr double kBulkScales = 8;
/// A landing is followed for this many jumps beyond the level's number and their expected one.
constexpr double kFollowedJumps = 2, kMostFollowedJumps = 40;
/// The coefficients are sampled at this many nodes of an element, and resolved to this share.
constexpr Index kSampledNodes = 12;
constexpr double kCoefficientMisfit = 1e-6;
/// The diffusion and the wavenumber change by at most this factor over an element.
constexpr double kMostVariation = 4;
/// Towards a singular point, elements are halved down to this share of its distance from any
/// transition. Each level takes a tenth of that.
constexpr double kGradedShare = 1e-3;
constexpr int kMostBisections = 80;

Interval joined(Interval a, double x) { return {std::min(a.lo, x), std::max(a.hi, x)}; }

class TransitionMesher {
 public:
  TransitionMesher(const LineCoefficients& coefficients, std::span<const Transition> transitions,
                   const RefinementLevel& resolution, Index most_elements)
      : coefficients_(coefficients),
        setup_(coefficients.setup),
        resolution_(resolution),
        most_elements_(most_elements) {
    for (Index i = 0; i < count(transitions); ++i) {
      const Transition& own = transitions[i];
      action_ = std::max(action_, resolution.actions[i]);
      rate_ = std::max(rate_, resolution.actions[i] / own.elapsed);
      longest_ = std::max(longest_, own.elapsed);
      targets_ = joined(targets_, own.place);
      points_.push_back(own.place);
      if (own.has_point_source()) points_.push_back(own.source);
      has_initial_law_ |= !own.has_point_source();
    }
    for (const double x : points_) hull_ = joined(hull_, x);
    if (has_initial_law_) add_initial_law();
    for (const Reset& reset : setup_.problem.generator.all<Reset>()) {
      const Interval lands =
          landings(reset.landing.axes[0], reset.upper ? extent().hi : extent().lo);
      hull_ = joined(joined(hull_, confined(lands.lo)), confined(lands.hi));
    }
    std::erase_if(points_, [&](double x) { return extent().is_wall(x) || setup_.is_break(x); });
    std::ranges::sort(points_);
    least_length_ = setup_.jumps.smoothing(1 / rate_, 0);
    // A smooth start has no finer detail than its own tail.
    if (std::ranges::none_of(transitions, &Transition::has_point_source) &&
        setup_.start().singular_points.empty())
      least_length_ = std::max(least_length_, setup_.start().scale / std::sqrt(2 * action_));
    find_ends();
  }

  /// They are too many if it has given up.
  std::vector<double> edges() {
    std::vector<double> fixed = setup_.breaks;
    fixed.insert(fixed.end(), {core_.lo, core_.hi});
    fixed = edges_within(whole_.lo, whole_.hi, std::move(fixed));
    edges_ = {whole_.lo};
    for (Index k = 0; k + 1 < count(fixed); ++k) cover(fixed[k], fixed[k + 1], 0);
    return edges_;
  }

 private:
  [[nodiscard]] const Extent& extent() const { return setup_.extent; }
  [[nodiscard]] double confined(double x) const { return std::clamp(x, extent().lo, extent().hi); }

  void add_initial_law() {
    const InitialProjection& start = setup_.start();
    const double center = start.center - coefficients_.first_anchor();
    const std::array reach = start.reach(kStrayProbability);
    for (const bool upper : {false, true}) {
      const double side = upper ? 1 : -1;
      hull_ = joined(hull_,
                     confined(center + side * std::min(reach[upper], kBulkScales * start.scale)));
      whole_ = joined(whole_, confined(center + side * reach[upper]));
      if (std::isinf(start.support.end(upper)) && !extent().periodic)
        hull_ = joined(hull_, confined(upstream(upper)));
    }
  }

  /// The farthest place from which the drift carries the initial law's tail to a transition.
  [[nodiscard]] double upstream(bool upper) const {
    LineLaw law(setup_.problem.initial);
    const double side = upper ? 1 : -1;
    double x = targets_.end(upper);
    double step = kUpstreamStep * setup_.start().scale;
    double time = 0;
    for (int k = 0; k < kMostUpstreamSteps && time < longest_; ++k, step *= kUpstreamGrowth) {
      const Vector place = Vector::Constant(1, x);
      const double speed = (-side * coefficients_.at(place).drift).maxCoeff();
      const ScaledValue tail = law.read(upper ? Curve::sf : Curve::cdf,
                                        place.array() + coefficients_.first_anchor(), {1})[0];
      if (!(speed > 0 && std::log(tail.value) + tail.log_unit > -action_ - kMarginDecay)) break;
      const double way = std::min(step, speed * longest_ / 4);
      time += way / speed / 2;
      x += side * way;
    }
    // The end of the mesh sends ripples ahead of itself.
    return x + side * kRippleElements * kElementExponent * setup_.start().scale /
                   std::sqrt(2 * action_) * (time > 0 ? 1 : 0);
  }

  /// Where a jump from x may land.
  [[nodiscard]] Interval landings(const AxisLanding& landing, double x) const {
    Interval all{kInfinity, -kInfinity};
    for (const double time : coefficients_.times()) {
      const double anchor = coefficients_.anchor(time);
      const Matrix map = BoundProgram(landing.map, Vector::Constant(1, time))
                             .at(Matrix::Constant(1, 1, x + anchor));
      for (const bool upper : {false, true}) {
        const double size =
            landing.sizes ? landing.sizes->tail.reach(upper, kStrayProbability / longest_) : 0;
        const double place = map(0) + (upper ? size : -size) * map(1) - anchor;
        all = joined(all, std::abs(place) < kBlownUp ? place : x);
      }
    }
    return all;
  }

  void follow_state_jumps(const StateJumps& jumps) {
    const Vector ends{{hull_.lo, hull_.hi}};
    const JumpTablePtr& sizes = jumps.landing.axes[0].sizes;
    const double rate = largest(BoundProgram(jumps.rate, coefficients_.times().head(1)).at(ends)) *
                        (sizes ? sizes->tail.after(0) - sizes->tail.before(0) : 1);
    const double followed =
        std::min(kFollowedJumps + resolution_.level + 2 * rate * longest_, kMostFollowedJumps);
    for (int k = 0; k < followed; ++k) {
      for (const double x : {whole_.lo, whole_.hi}) {
        const Interval lands = landings(jumps.landing.axes[0], x);
        whole_ = joined(joined(whole_, confined(lands.lo)), confined(lands.hi));
      }
    }
  }

  void find_ends() {
    if (extent().periodic) {
      whole_ = core_ = hull_ = {extent().lo, extent().hi};
      return;
    }
    const double decay = kMarginDecay + kDecayPerLevel * resolution_.level;
    const auto end = [&](bool upper) {
      const double from = hull_.end(upper);
      const double limit = coefficients_.barrier(from, upper);
      if (from == limit) return from;
      return coefficients_.margin(from, limit,
                                  resolution_.needs_whole_tail ? 0 : kMarginDiscount / longest_,
                                  decay, decay + action_);
    };
    core_ = {end(false), end(true)};
    whole_ = joined(joined(whole_, core_.lo), core_.hi);
    const double spread =
        kBulkScales * setup_.jumps.scale * std::max(longest_, std::sqrt(longest_));
    for (const bool upper : {false, true}) {
      const double reach = setup_.jumps.reach(upper, kStrayProbability / longest_);
      const double room = resolution_.fineness() * (reach > 0 ? reach + spread : 0);
      whole_ = joined(whole_, confined(core_.end(upper) + (upper ? room : -room)));
    }
    for (const StateJumps& jumps : setup_.problem.generator.all<StateJumps>())
      follow_state_jumps(jumps);
  }

  /// The wavenumber that an element must follow at each of some places.
  [[nodiscard]] Eigen::ArrayXd wavenumbers(const Vector& x, const Eigen::ArrayXXd& b,
                                           const Eigen::ArrayXXd& a, double width) const {
    Eigen::ArrayXd found(x.size());
    const double slope = (b.colwise().maxCoeff() - b.colwise().minCoeff()).maxCoeff() / width;
    const double rate = rate_ + kSqueezeRate * slope * std::pow(resolution_.fineness(), 2);
    for (Index i = 0; i < x.size(); ++i) {
      const double beyond = std::max({hull_.lo - x[i], x[i] - hull_.hi, kTiny});
      const double far = kElementExponent * resolution_.fineness() / (kFarWidth * beyond);
      if (x[i] < core_.lo || x[i] > core_.hi) {
        found[i] = far;
        continue;
      }
      const double diffusion = a.row(i).minCoeff();
      const double length = std::max(std::sqrt(diffusion / rate), least_length_);
      const bool is_uphill = extent().periodic || x[i] < hull_.lo || x[i] > hull_.hi ||
                             (x[i] < targets_.hi && b.row(i).minCoeff() < 0) ||
                             (x[i] > targets_.lo && b.row(i).maxCoeff() > 0);
      // Downstream, a wall or a break still has a layer before it.
      double gap = std::min(x[i] - extent().lo, extent().hi - x[i]);
      for (const double place : setup_.breaks) gap = std::min(gap, std::abs(place - x[i]));
      const double layer = b.row(i).abs().maxCoeff() / (length * length * rate);
      // Jumps get there with less than the action that a long climb would take.
      const double climb = has_jumps(setup_)
                               ? std::min(layer, kSteepestClimb * action_ / (core_.hi - core_.lo))
                               : layer;
      found[i] =
          1 / length + std::max(is_uphill ? climb : 0, std::min(layer, kElementExponent / gap)) *
                           (kFirstClimb + kClimbPerLevel * resolution_.level);
    }
    return found;
  }

  [[nodiscard]] double distance_to_points(double lo, double hi) const {
    const auto next = std::ranges::lower_bound(points_, lo);
    return std::min(next == points_.end() ? whole_.hi - whole_.lo : std::max(*next - hi, 0.0),
                    next == points_.begin() ? kInfinity : lo - next[-1]);
  }

  void cover(double lo, double hi, int depth) {
    if (count(edges_) > most_elements_) return;
    const Grid& grid = gauss_grid(kSampledNodes);
    const double width = hi - lo;
    const Vector x = lo + width * grid.nodes.array();
    const auto [b, a] = coefficients_.at(x);
    const Eigen::ArrayXd k = wavenumbers(x, b, a, width);
    const auto misfit = [&](const Eigen::ArrayXXd& values) {
      return largest(product(grid.analysis.rightCols(2).transpose(), values.matrix()));
    };
    const bool is_core = lo >= core_.lo && hi <= core_.hi;
    const bool is_rough =
        is_core && ((a.colwise().maxCoeff() > kMostVariation * a.colwise().minCoeff()).any() ||
                    misfit(a) + width * misfit(b) >
                        kCoefficientMisfit * (a.maxCoeff() + width * b.abs().maxCoeff()));
    const double needed = width * k.maxCoeff() / kElementExponent;
    const bool is_least = depth == kMostBisections ||
                          width < kGradedShare * std::pow(0.1, resolution_.level) *
                                      std::min(distance_to_points(lo, hi), core_.hi - core_.lo);
    if (!is_least && (is_rough || (needed > 1 && k.maxCoeff() > 2 * k.minCoeff()))) {
      cover(lo, (lo + hi) / 2, depth + 1);
      cover((lo + hi) / 2, hi, depth + 1);
      return;
    }
    // A circle needs three elements, and no two levels may have the same ones.
    const double fewest = depth > 0 ? 1 : std::max(extent().periodic ? 3 : 1, resolution_.level);
    const double pieces = is_least ? 1 : std::max(std::ceil(needed), fewest);
    const std::vector<double> own = even_edges(
        lo, hi,
        pieces < static_cast<double>(most_elements_) ? std::lround(pieces) : most_elements_);
    edges_.insert(edges_.end(), own.begin() + 1, own.end());
  }

  const LineCoefficients& coefficients_;
  const line::LineSetup& setup_;
  const RefinementLevel& resolution_;
  Index most_elements_;
  double action_ = 0, rate_ = 0, longest_ = 0;
  /// The length below which the jumps smooth the law out at that rate, or the start is smooth.
  double least_length_ = 0;
  bool has_initial_law_ = false;
  /// Each holds the one before: the places that are read, those and the sources, what the diffusion
  /// links to them, and what the jumps do.
  Interval targets_{kInfinity, -kInfinity}, hull_ = targets_, core_ = targets_, whole_ = targets_;
  std::vector<double> points_, edges_;
};

}  // namespace

MeshPtr transition_mesh(const LineCoefficients& coefficients,
                        std::span<const Transition> transitions, const RefinementLevel& resolution,
                        Index most_unknowns) {
  const Index dofs = std::min(kFirstDofs + 2 * Index{resolution.level}, kMostDofs);
  const Index most = most_unknowns / dofs;
  std::vector<double> edges = TransitionMesher(coefficients, transitions, resolution, most).edges();
  for (Index i = 0; i < count(transitions) && count(edges) <= most; ++i) {
    for (int k = 0; k < resolution.halvings[i]; ++k) {
      const auto above = std::upper_bound(edges.begin() + 1, edges.end() - 1, transitions[i].place);
      edges.insert(above, (above[-1] + above[0]) / 2);
    }
  }
  const bool rises = std::ranges::adjacent_find(edges, std::greater_equal()) == edges.end();
  if (count(edges) > most || count(edges) < 2 || !rises) return nullptr;
  return std::make_shared<const Mesh>(Mesh{std::move(edges), dofs});
}

Vector point_state(const Mesh& mesh, double place) {
  const Index e = mesh.element_of(place);
  Vector state = Vector::Zero(mesh.size());
  state.segment(e * mesh.dofs, mesh.dofs) =
      legendre(mesh.dofs, Vector::Constant(1, (place - mesh.edges[e]) / mesh.width(e)));
  return state;
}

MeshValue read_state(const Mesh& mesh, const Eigen::Ref<const Vector>& state, Reading reading,
                     double place) {
  const Index e = mesh.element_of(place);
  const Basis& basis = mesh.basis();
  const Vector series = basis.norms.cwiseProduct(state.segment(e * mesh.dofs, mesh.dofs));
  const double s = (place - mesh.edges[e]) / mesh.width(e);
  if (reading == Reading::density) {
    return {series.dot(legendre(mesh.dofs, Vector::Constant(1, s)).col(0)) / mesh.width(e),
            largest(series.tail(2)) / mesh.width(e)};
  }
  const bool upper = reading == Reading::above;
  const double share = upper ? 1 - s : s;
  const Matrix values = legendre(mesh.dofs, (upper ? s : 0) + share * basis.places.array());
  double mass = state[mesh.slot(upper ? kAtHi : kAtLo)] +
                share * series.dot(product(values, basis.weights).col(0));
  for (Index other = upper ? e + 1 : 0; other < (upper ? mesh.elements() : e); ++other)
    mass += state[other * mesh.dofs];
  return {mass};
}

}  // namespace mkvlevy::grid::transition
