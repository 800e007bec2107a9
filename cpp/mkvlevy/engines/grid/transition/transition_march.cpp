#include "mkvlevy/engines/grid/transition/transition_march.hpp"

#include "mkvlevy/engines/grid/line/line_fokker_planck.hpp"
#include "mkvlevy/engines/grid/line/wall_fluxes.hpp"
#include "mkvlevy/transform/inversion/line.hpp"

namespace mkvlevy::grid::transition {
namespace {

/// Radau's method damps the roughness of a point mass by some thirty in a step. So the first
/// transition is this many steps away.
constexpr double kFirstSteps = 7;
/// The density changes by this exponent in a step, which its polynomial follows to seven digits.
constexpr double kStepExponent = 2;
/// Densities that are this exponent below the most likely path's need not be right.
constexpr double kIgnoredExponent = 25;
/// A step whose iteration fails is cut to this share, and no more than this often in a march.
constexpr double kCutShare = 0.25;
constexpr int kMostCuts = 40;
constexpr Index kMostMarchSteps = 5000;
/// Below this mass an element takes the initial law from its density, as its table ends not far
/// beyond. The density is asked for to kTailDensityError.
constexpr double kTabulatedMass = 1e-10, kTailDensityError = 1e-8;

/// Steps whose lengths differ by this share are equal but for rounding.
constexpr double kSameShift = 1e-12;

/// The initial law, with the digits of its far tails.
Vector initial_state(const line::LineSetup& setup, const Mesh& mesh, double offset) {
  const InitialProjection& start = setup.start();
  Vector state = start.on(mesh, offset);
  if (setup.extent.periodic || (start.support.lo > -kInfinity && start.support.hi < kInfinity))
    return state;
  const Basis& basis = mesh.basis();
  LineLaw law(setup.problem.initial);
  for (Index e = 0; e < mesh.elements(); ++e) {
    const double lo = offset + mesh.edges[e];
    const auto next = std::ranges::find_if(
        start.singular_points, [&](double x) { return x >= lo && x <= lo + mesh.width(e); });
    if (state[e * mesh.dofs] > kTabulatedMass || next != start.singular_points.end()) continue;
    const ScaledValues densities =
        law.read(Curve::pdf, lo + mesh.width(e) * basis.places.array(), {kTailDensityError});
    Vector masses = mesh.width(e) * basis.weights;
    for (Index i = 0; i < masses.size(); ++i) masses[i] *= densities[i].plain_value();
    state.segment(e * mesh.dofs, mesh.dofs) = product(basis.values, masses);
  }
  return state;
}

/// It keeps the factors of a system for as long as they serve.
class KeptFactors final : public StiffSystem {
 public:
  explicit KeptFactors(StiffSystem& system) : system_(system) {}

  void forget() { first_shift_ = 0; }
  [[nodiscard]] Matrix rates(const Vector& times, const Matrix& states) override {
    return system_.rates(times, states);
  }
  void factor(Index stage, const simd::Quartet& shifts) override {
    if (std::abs(shifts.re[0] - first_shift_) <= kSameShift * first_shift_) return;
    system_.factor(stage, shifts);
    first_shift_ = shifts.re[0];
  }
  void solve(simd::Quartet* b) override { system_.solve(b); }

 private:
  StiffSystem& system_;
  double first_shift_ = 0;
};

class TransitionMarch {
 public:
  TransitionMarch(const line::LineSetup& setup, MeshPtr mesh, Vector state, double tolerance)
      : setup_(setup),
        mesh_(std::move(mesh)),
        equation_(setup, tolerance, false, &past_),
        state_(std::move(state)),
        tolerance_(tolerance) {
    equation_.set_mesh(mesh_);
    past_.first = Vector::Zero(line::kWallRows);
  }

  /// Sizes below `floor` count as that. Returns whether the iteration converges.
  bool attempt(double start, double end, double floor) {
    using enum line::FrameMotion::Follows;
    start_ = start;
    length_ = end - start;
    equation_.set_motion(
        {setup_.anchor() ? anchor : nothing, 0, state_[mesh_->slot(kOffset)], length_, start});
    if (setup_.problem.traits.reads_time) factored_.forget();
    increments_.setZero(state_.size(), kStages);
    Vector weights = Vector::Ones(state_.size());
    try {
      // One sweep shows the sizes, and is the whole step if the Jacobian is exact.
      if (collocation_.solve(factored_, {start, end, state_, weights}, kInfinity, increments_) == 0)
        return false;
      if (setup_.is_diffusion() && !setup_.problem.traits.reads_time) return true;
      const Vector sizes = (increments_.colwise() + state_).cwiseAbs().rowwise().maxCoeff();
      for (Index e = 0; e < mesh_->elements(); ++e) {
        weights.segment(e * mesh_->dofs, mesh_->dofs)
            .setConstant(1 / std::max(largest(sizes.segment(e * mesh_->dofs, mesh_->dofs)), floor));
      }
      weights.tail(mesh_->dofs).setZero();
      return collocation_.solve(factored_, {start, end, state_, weights}, tolerance_, increments_) >
             0;
    } catch (const NotFinite&) {
      return false;
    }
  }

  /// Within the step that was tried last.
  [[nodiscard]] MeshValue read(Reading reading, double time, double place) const {
    const Vector share = Vector::Constant(1, (time - start_) / length_);
    if (is_flux(reading)) {
      const Matrix both =
          product(fluxes().rightCols(kStages), radau_grid(kStages).interpolation(share));
      return {both(reading == Reading::flux_hi ? 1 : 0, 0)};
    }
    const Matrix weights = product(radau_maps().analysis, legendre(kStages + 1, share));
    return read_state(*mesh_, state_ + product(increments_, weights), reading, place);
  }

  /// Returns the exponent by which the mass between the walls has fallen.
  double accept() {
    const Index through = line::flux_slot(*mesh_, false);
    if (setup_.reads_flux()) {
      Vector times(1 + kStages);
      times << start_, start_ + length_ * radau_grid(kStages).nodes.array();
      Matrix samples = Matrix::Zero(line::kWallRows, times.size());
      samples.block(line::kPassed, 1, 2, kStages) = increments_.middleRows(through, 2);
      samples.middleRows(line::kPassed, 2).colwise() +=
          line::wall_rows(past_.at(start_), line::kPassed);
      samples.middleRows(line::kFlux, 2) = fluxes();
      past_.add(times, samples);
    }
    const double before = inner_mass();
    state_ += increments_.rightCols(1);
    state_.segment<2>(through).setZero();
    return std::log(before / inner_mass());
  }

 private:
  [[nodiscard]] Matrix fluxes() const {
    return line::fluxes_of_step(increments_.middleRows(line::flux_slot(*mesh_, false), 2), length_);
  }
  [[nodiscard]] double inner_mass() const {
    return with_rows(state_, mesh_->dofs).row(0).head(mesh_->elements()).cwiseAbs().sum();
  }

  const line::LineSetup& setup_;
  MeshPtr mesh_;
  ScalarHistory past_;
  line::LineFokkerPlanck equation_;
  KeptFactors factored_{equation_};
  Collocation collocation_;
  Vector state_;
  Matrix increments_;
  double tolerance_, start_ = 0, length_ = 0;
};

}  // namespace

std::vector<MeshValue> marched_transitions(const LineCoefficients& coefficients,
                                           const MeshPtr& mesh, double start,
                                           std::span<const Transition> transitions,
                                           const RefinementLevel& resolution, double tolerance) {
  const line::LineSetup& setup = coefficients.setup;
  const Index n = count(transitions);
  const double offset = coefficients.anchor(start);
  Vector state = transitions[0].has_point_source() ? point_state(*mesh, transitions[0].source)
                                                   : initial_state(setup, *mesh, offset);
  state[mesh->slot(kOffset)] = offset;
  TransitionMarch march(setup, mesh, std::move(state), tolerance);

  // The fastest rise among the transitions from each one on.
  Vector rates = Vector::Zero(n + 1);
  for (Index i = n - 1; i >= 0; --i)
    rates[i] = std::max(rates[i + 1], resolution.actions[i] / transitions[i].elapsed);
  const std::vector<double>& breaks = setup.problem.traits.break_times;
  const double last = transitions[n - 1].elapsed;

  std::vector<MeshValue> values(n);
  double elapsed = 0, since_break = 0, longest = kInfinity;
  int cuts = 0;
  for (Index next = 0, steps = 0; next < n && cuts < kMostCuts && steps < kMostMarchSteps;
       ++steps) {
    const double ahead = transitions[next].elapsed - since_break;
    const double length = std::min(
        {ahead / (kFirstSteps * resolution.fineness()), kStepExponent / rates[next], longest});
    double end = elapsed + (last - elapsed) / std::ceil((last - elapsed) / length * (1 - 1e-9));
    const auto stop = std::ranges::upper_bound(breaks, (start + elapsed) * (1 + kRounding));
    const bool stops = stop != breaks.end() && *stop - start < end;
    if (stops) end = *stop - start;
    if (last - end <= kRounding * (start + last)) end = last;
    const double floor = std::exp(-rates[next] * end - kIgnoredExponent);
    if (!march.attempt(start + elapsed, start + end, std::max(floor, kTiny))) {
      longest = kCutShare * (end - elapsed);
      ++cuts;
      continue;
    }
    for (; next < n && transitions[next].elapsed <= end; ++next) {
      const Transition& own = transitions[next];
      values[next] = march.read(own.reading, start + own.elapsed, own.place);
    }
    const double fall = std::max(march.accept(), kTiny) * resolution.fineness();
    longest = std::min(2 * longest, std::max(kStepExponent / fall, kCutShare) * (end - elapsed));
    elapsed = end;
    if (stops) since_break = end;
  }
  return values;
}

}  // namespace mkvlevy::grid::transition
