#include "mkvlevy/engines/grid/box/carried_nodes.hpp"

#include "mkvlevy/engines/grid/box/box_dynkin.hpp"
#include "mkvlevy/engines/grid/march_pair.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/structure.hpp"

namespace mkvlevy::grid::box {
namespace {

constexpr int kCarriedWindowSteps = 16;
/// The limit on nodes, at which a march takes some 100 MiB.
constexpr double kMostCarriedNodes = 1e6;
/// The lightest nodes are left out, as far as they hold this share of the tolerance together. They
/// lie far out, where the drift is fastest.
constexpr double kLeftOutShare = 1e-3;
/// Each node counts as if the nodes held this many tolerances in equal parts, so that none strays.
constexpr double kLeastCarriedTolerances = 1e3;
/// The trapezoidal rule needs this share of the nodes with which a Fourier axis holds a density.
constexpr double kRuleShare = 0.5;
/// A step's error is that of a lower order, summed without signs, so it may be this many
/// tolerances.
constexpr double kCarriedStepShare = 10;
/// An element below this share of its axis holds an atom or an edge, and is not divided.
constexpr double kAtomShare = 1e-9;
/// A step on which a formula is not finite is cut to this share.
constexpr double kFailedStepShare = 0.25;
/// The first step is this share of the horizon.
constexpr double kFirstStepShare = 1e-3;

/// The problem in which nothing moves, whose first box is a rule for the initial law.
Problem without_motion(Problem problem, const Law& initial) {
  const Index d = problem.dim();
  const Index parameters = problem.functionals.scalars();
  const auto zero = std::make_shared<const Program>(d, parameters, std::vector{Instruction{}},
                                                    std::vector<Index>(d, d + parameters));
  problem.generator =
      Generator{Drift{zero}, problem.generator.get<Diffusion>(), LevyJumps{Law::zero(d)}};
  problem.initial = initial;
  problem.traits.reads_time = false;
  for (CoordinateTraits& own : problem.traits.coordinates)
    own = {.has_drift = false, .has_sigma = false};
  return problem;
}

/// Returns the law on this many times the nodes along an axis that a rule for it needs.
BoxDensity resampled(const BoxDensity& law, Index i, double factor) {
  const Axis& axis = law.box->axes[i];
  if (!axis.mesh) {
    // The weak norm's masses are a rule already, and no samples of a density.
    const double share = axis.weak ? std::max(factor, 1.0) : kRuleShare * factor;
    Axis other =
        Axis::fourier(axis.lo, axis.hi, fourier_size(share * static_cast<double>(axis.size())));
    const Matrix map = other.weights.asDiagonal() * axis.density(other.nodes);
    return {law.relabelled(i, std::move(other)).box, law.masses.mapped(i, map), law.offset};
  }
  const Mesh& mesh = *axis.mesh;
  Mesh finer{{axis.lo}, mesh.dofs};
  for (Index e = 0; e < mesh.elements(); ++e) {
    const double parts = mesh.width(e) > kAtomShare * axis.length() ? std::ceil(factor) : 1;
    for (int k = 1; k < parts; ++k)
      finer.edges.push_back(mesh.edges[e] + mesh.width(e) * k / parts);
    finer.edges.push_back(mesh.edges[e + 1]);
  }
  return law.with(i, Axis::of_elements(std::move(finer), law.box->domain[i]));
}

}  // namespace

CarriedNodes::CarriedNodes(const BoxSetup& setup, Law initial, const CarriedSettings& settings,
                           CarriedHistory* history, Logger log)
    : setup_(setup),
      initial_(std::move(initial)),
      settings_(settings),
      history_(history),
      log_(log),
      functionals_(setup.problem.functionals, settings.tolerance),
      drift_(setup.problem.generator.get<Drift>().vector, functionals_.scalars().size()) {}

DriverSettings CarriedNodes::driver_settings() const {
  return grid::driver_settings(setup_.problem, settings_.horizon, settings_.max_step, {}, log_);
}

Work CarriedNodes::work() const {
  return {.unknowns = masses_.size(), .sweeps = stepper_.evaluations(), .limited = is_limited_};
}

Matrix CarriedNodes::nodes_of_density(const BoxLayout* given) {
  const BoxSetup at_rest(without_motion(setup_.problem, initial_));
  const BoxProjection start(at_rest, initial_);
  std::vector<bool> elements = at_rest.has_elements;
  for (Index i = 0; i < at_rest.dim() && start.origin(); ++i)
    elements[i] = elements[i] || start.origin()->box->axes[i].mesh;
  for (Index i = 0; i < at_rest.dim() && given != nullptr; ++i)
    elements[i] = given->box->axes.at(i).mesh != nullptr;
  std::optional<BoxDiscretisation> march;
  while (true) {
    try {
      march.emplace(at_rest, &start,
                    BoxSettings{settings_.horizon, settings_.tolerance, kInfinity, settings_.dofs,
                                1, elements});
      march->start(given);
      break;
    } catch (const NeedsElements& need) {
      elements[need.axis] = true;
    }
  }
  layout_ = march->layout();
  BoxDensity law = march->law();
  start_error_ = std::max({march->quadrature_error(),
                           start_mismatch(initial_, law, march->indicators().widths),
                           march->tolerance() - settings_.tolerance});

  for (Index i = 0; i < at_rest.dim(); ++i) {
    if (start.scales()[i] > 0) continue;
    // A coordinate that starts at a point needs one node.
    const Vector place = Vector::Constant(1, start.center()[i] - law.offset[i]);
    law = {law.relabelled(i, {place, Vector::Ones(1)}).box,
           law.masses.mapped(i, Matrix::Ones(1, law.masses.shape[i])), law.offset};
  }
  double wide = 0;
  auto nodes = static_cast<double>(law.box->size());
  for (Index i = 0; i < at_rest.dim(); ++i) {
    const Axis& axis = law.box->axes[i];
    if (start.scales()[i] > 0) wide += 1;
    if (start.scales()[i] > 0 && !axis.mesh && !axis.weak) nodes *= kRuleShare;
  }
  const double most = settings_.room * std::pow(kMostCarriedNodes / nodes, 1 / wide);
  is_limited_ = settings_.refinement > most;
  for (Index i = 0; i < at_rest.dim(); ++i) {
    if (start.scales()[i] > 0) law = resampled(law, i, std::min(settings_.refinement, most));
  }

  const Vector& all = law.masses.values;
  std::vector<Index> kept;
  for (Index j = 0; j < all.size(); ++j) {
    if (std::abs(all[j]) * static_cast<double>(all.size()) > kLeftOutShare * settings_.tolerance)
      kept.push_back(j);
  }
  masses_ = all(kept);
  masses_ /= masses_.sum();
  return law.box->places()(kept, Eigen::all).rowwise() + law.offset.transpose();
}

MarchPosition CarriedNodes::start(const BoxLayout* given) {
  std::optional<WeightedPoints> sample = points_of(initial_);
  if (sample) masses_ = std::move(sample->weights);
  prepare(0, sample ? sample->places : nodes_of_density(given));
  if (history_ != nullptr) history_->masses = masses_;
  log_("it starts with ", masses_.size(), " nodes that move with the drift, and a tolerance of ",
       settings_.tolerance);
  return {0, kFirstStepShare * settings_.horizon};
}

MarchPosition CarriedNodes::resume(const CarriedWindow& window, const Vector& masses) {
  masses_ = masses;
  prepare(window.start, window.places);
  return {window.start, window.step};
}

void CarriedNodes::prepare(double time, const MatrixView& places) {
  const Vector gross = masses_.cwiseAbs();
  const Vector mean = product(places.transpose(), masses_);
  const Vector deviations =
      product((places.rowwise() - mean.transpose()).cwiseAbs2().transpose(), gross).cwiseSqrt();
  // A law that collapses, or that starts thin, keeps a share of its largest width as its scale.
  const double least = kCollapse * std::max(largest(widths_), largest(deviations));
  widths_ = deviations.cwiseMax(least + kSmallestScale);
  const Vector scales = widths_.cwiseMin(mean.cwiseAbs().cwiseMax(1));
  const Vector allowed =
      (kCarriedStepShare * settings_.tolerance * scales).cwiseMax(kRounding * mean.cwiseAbs());
  weights_ = outer_product({gross.cwiseMax(kLeastCarriedTolerances * settings_.tolerance /
                                           static_cast<double>(gross.size())),
                            allowed.cwiseInverse()});
  window_ = {time, time, 0, places};
  steps_ = 0;
  at_time(time, [&] { stepper_.start(*this, time, window_.places.reshaped(), 0); });
}

void CarriedNodes::rates(double time, const Vector& state, Vector& out) {
  functionals_.evaluate(time, as_places(state), masses_, setup_.problem.domain);
  drift_.bind(functionals_.scalars().data());
  out.resize(state.size());
  Eigen::Map<Matrix> velocities(out.data(), masses_.size(), setup_.dim());
  drift_.for_values(functionals_.values(), [&](Index first, const Eigen::Map<Matrix>& values) {
    for (Index i = 0; i < values.cols(); ++i)
      velocities.col(i).segment(first, values.rows()) =
          values.col(i).array() + setup_.jumps().center[i];
  });
  if (!std::isfinite(simd::kernels().total(out.data(), out.size())))
    require_finite(drift_.bound(), functionals_.columns());
}

void CarriedNodes::open_window(const BoxLayout* /*given*/) {
  if (steps_ > 0) prepare(time(), Matrix(places()));
}

Attempt CarriedNodes::attempt(const Step& step) {
  if (!(largest(stepper_.state()) <= kBlownUp)) throw_blow_up(step.start);
  if (steps_ == 0) window_.step = step.length();
  try {
    return stepper_.attempt(*this, step, [&](const Vector& error) {
      const double size = error.cwiseAbs().dot(weights_);
      return std::isfinite(size) ? size : kInfinity;
    });
  } catch (const NotFinite&) {
    // A stage may be at fault, unless the step is very short.
    if (step.length() < kBlamelessStep * step.start) at_time(step.start, [] { throw; });
    return Attempt::failure("a formula is not finite at one of its stages", kFailedStepShare);
  }
}

bool CarriedNodes::accept_step() {
  stepper_.accept();
  return ++steps_ >= kCarriedWindowSteps;
}

WindowCheck CarriedNodes::close_window() {
  window_.end = time();
  if (history_ != nullptr) history_->add(window_);
  return {};
}

void CarriedNodes::disturb(double size) {
  const Vector mean = product(places().transpose(), masses_);
  const Eigen::ArrayXXd angles =
      (places().rowwise() - mean.transpose()) * widths_.cwiseInverse().asDiagonal();
  prepare(0, places() + size * (angles + 1).cos().matrix() * widths_.cwiseMin(1).asDiagonal());
}

}  // namespace mkvlevy::grid::box
