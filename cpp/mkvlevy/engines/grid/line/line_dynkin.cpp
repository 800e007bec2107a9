#include "mkvlevy/engines/grid/line/line_dynkin.hpp"

#include "mkvlevy/engines/grid/elements/test_function.hpp"
#include "mkvlevy/engines/grid/line/dynkin_events.hpp"
#include "mkvlevy/engines/grid/line/line_functionals.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"
#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid::line {
namespace {

/// The test function's scale is this many widths of the widest law, so that every mesh resolves it.
constexpr double kTestWidths = 3;
/// Gauss's rule in time, which is exact well beyond the degree of a window's polynomials.
constexpr Index kTimeNodes = 6;
/// If the model breaks in time, that rule is used on pieces of at most this share of the horizon,
/// so that a pulse which the list of breaks lacks may show.
constexpr double kLongestPiece = 1.0 / 128;
/// The integrals of a field, or of jumps that depend on the state, cost as much as all else on a
/// mesh, so only this many windows get them.
constexpr Index kWindowsWithFields = 3;

Bulk bulk_at_end(const LineWindow& window) {
  const LineDensity law = window.at(window.end);
  const Bulk bulk = bulk_of(*law.mesh, law.state);
  const double median = bulk.median + law.state[law.mesh->slot(kOffset)];
  // A moving mesh may hold a point, whose place is only right relative to its size.
  return {median, window.moves_mesh() ? std::max({bulk.width, std::abs(median), 1.0}) : bulk.width};
}

/// The same law on elements of half the width, which have other nodes.
MeshPtr halved(const Mesh& mesh) {
  Mesh finer{{mesh.end(false)}, mesh.dofs};
  for (Index e = 0; e < mesh.elements(); ++e) {
    const double middle = mesh.edges[e] + mesh.width(e) / 2;
    if (middle > mesh.edges[e] && middle < mesh.edges[e + 1]) finer.edges.push_back(middle);
    finer.edges.push_back(mesh.edges[e + 1]);
  }
  return std::make_shared<const Mesh>(std::move(finer));
}

TestFunction test_function_for(const LineSetup& model, const LineHistory& history) {
  double widest = 0;
  Interval medians{kInfinity, -kInfinity};
  for (const LineWindow& window : history.kept) {
    const Bulk bulk = bulk_at_end(window);
    widest = std::max(widest, bulk.width);
    medians = {std::min(medians.lo, bulk.median), std::max(medians.hi, bulk.median)};
  }
  const Extent& extent = model.extent;
  // One function serves all windows, so it must suit the law that comes nearest to a wall.
  const double nearest = medians.lo - extent.lo < extent.hi - medians.hi ? medians.lo : medians.hi;
  const double scale =
      std::max({kTestWidths * widest, model.jumps.scale, kSmallestScale,
                extent.is_line() || extent.periodic ? 0 : medians.hi - medians.lo});
  return {extent, nearest, scale,
          !model.jumps.empty() || model.problem.generator.find<StateJumps>() != nullptr};
}

class DynkinCheck {
 public:
  DynkinCheck(const LineSetup& model, const LineHistory& history);

  /// Adds the miss over one window. `before` is the window that it follows, if that is known.
  void add(const LineWindow& window, const LineWindow* before);
  /// For a stationary law: E L f over E |L f|.
  [[nodiscard]] double imbalance(const LineWindow& window);
  /// Rounding and every other error of the law add to the misses for as long as L f is active.
  [[nodiscard]] double residual() const { return misses_ / std::max(activity_, 1.0); }

 private:
  /// The mean of L f, and the sum of the sizes of its parts.
  struct Rate {
    double value = 0, size = 0;
  };

  /// Returns the centre of the test function on a window, as a polynomial in time.
  [[nodiscard]] Matrix path_of_center(const LineWindow& window) const;
  [[nodiscard]] double mean_of_test(const LineDensity& law, double center) const;
  /// Puts the test function on the nodes of a mesh, with this centre in the frame.
  void use(const MeshPtr& mesh, double center);
  /// For states that are columns, while the centre has these velocities.
  [[nodiscard]] std::vector<Rate> rates(const Vector& times, const Matrix& states,
                                        const Vector& velocities);

  const LineSetup& model_;
  const LineSettings& settings_;
  TestFunction test_;
  LineFunctionals functionals_;
  BoundProgram drift_, diffusion_;
  DynkinEvents events_;
  /// The jumps' part of L f, unless the domain is a circle.
  Piecewise jumped_;
  MeshPtr mesh_;
  double center_ = 0;
  TestFunction::Values values_;
  /// The rows that take a state, and the masses of its nodes, to the jumps' part of E L f.
  Vector jump_row_, jumps_at_nodes_;
  double misses_ = 0, activity_ = 0;
};

DynkinCheck::DynkinCheck(const LineSetup& model, const LineHistory& history)
    : model_(model),
      settings_(history.settings),
      test_(test_function_for(model, history)),
      functionals_(
          model.problem.functionals, model.extent, kIntegralShare * settings_.tolerance,
          !model.extent.periodic &&
              std::min(model.jumps.tail_index, model.problem.initial.tail_index()) < kInfinity),
      drift_(model.problem.generator.get<Drift>().vector,
             Vector::Zero(model.problem.functionals.scalars())),
      diffusion_(model.problem.generator.get<Diffusion>().matrix,
                 Vector::Zero(model.problem.functionals.scalars())),
      events_(model, test_, kIterationShare * settings_.tolerance) {
  functionals_.delays() = {settings_.horizon > 0 ? &history.past : nullptr,
                           model.problem.traits.break_times};
  functionals_.share(settings_.shared.get());
  if (model.jumps.empty() || model.extent.periodic) return;
  Interval range{kInfinity, -kInfinity};
  for (const LineWindow& window : history.kept) {
    const double center =
        path_of_center(window)(0) - window.coefficients(window.mesh->slot(kOffset), 0);
    range = {std::min(range.lo, window.mesh->end(false) - center),
             std::max(range.hi, window.mesh->end(true) - center)};
  }
  jumped_ = test_.after_jumps(model.jumps, range,
                              std::max(kIterationShare * settings_.tolerance, kRounding));
}

Matrix DynkinCheck::path_of_center(const LineWindow& window) const {
  Matrix path = Matrix::Zero(1, window.coefficients.cols());
  if (test_.is_tied() || model_.extent.periodic) {
    path(0) = test_.center();
  } else if (const Vector& masses = window.carried.masses; window.moves_mesh()) {
    Index heaviest = 0;
    masses.maxCoeff(&heaviest);
    path = window.coefficients.row(heaviest);
    path(0) += window.carried.offset;
  } else {
    path = window.coefficients.row(window.mesh->slot(kOffset));
    path(0) += bulk_of(*window.mesh, window.coefficients.col(0)).median;
  }
  return path;
}

double DynkinCheck::mean_of_test(const LineDensity& law, double center) const {
  const double shift = law.state[law.mesh->slot(kOffset)] - center;
  return node_masses(*law.mesh, law.state)
      .col(0)
      .dot(test_.at(law.mesh->nodes_and_atoms().array() + shift).value.matrix());
}

void DynkinCheck::use(const MeshPtr& mesh, double center) {
  functionals_.set_mesh(mesh_ = mesh);
  center_ = center;
  const Eigen::ArrayXd y = mesh->nodes_and_atoms().array() - center;
  values_ = test_.at(y);
  const JumpKernel& kernel = model_.jumps;
  const Index inner = mesh->basis().nodes * mesh->elements();
  if (model_.extent.periodic) {
    jumps_at_nodes_ = test_.after_process(model_.problem.generator.get<LevyJumps>().law, y);
  } else {
    jumps_at_nodes_ = kernel.drift * values_.slope + kernel.diffusion * values_.curvature;
    jumps_at_nodes_[inner + kAtLo] += jumped_.after(y[inner + kAtLo]);
    jumps_at_nodes_[inner + kAtHi] += jumped_.before(y[inner + kAtHi]);
  }
  jump_row_ = mean_row(jumped_, *mesh, center);
  for (const Slot slot : {kAtLo, kAtHi}) {
    if (model_.extent.has_absorbed(mesh->end(slot == kAtHi)))
      values_.slope[inner + slot] = values_.curvature[inner + slot] =
          jumps_at_nodes_[inner + slot] = 0;
  }
}

std::vector<DynkinCheck::Rate> DynkinCheck::rates(const Vector& times, const Matrix& states,
                                                  const Vector& velocities) {
  functionals_.evaluate(
      times, states,
      settings_.horizon > 0 ? Matrix() : states.middleRows(mesh_->slot(kThroughLo), 2).eval());
  std::vector<Rate> all(times.size());
  for (Index j = 0; j < times.size(); ++j) {
    const auto masses = functionals_.masses().col(j).array();
    const auto add = [&, &rate = all[j]](const Eigen::ArrayXd& values) {
      // A formula may be singular on a wall.
      const Eigen::ArrayXd parts = values.isFinite().select(values * masses, 0);
      rate = {rate.value + parts.sum(), rate.size + parts.abs().sum()};
    };
    drift_.bind(&functionals_.scalars()(0, j));
    diffusion_.bind(&functionals_.scalars()(0, j));
    add(drift_.at(functionals_.columns(j)).array() * values_.slope);
    add(diffusion_.at(functionals_.columns(j)).array() * values_.curvature);
    add(jumps_at_nodes_);
    add(-velocities[j] * values_.slope);
    const Vector of_events = events_.parts(functionals_.values(), j, center_);
    all[j] = {all[j].value + of_events.sum(), all[j].size + of_events.lpNorm<1>()};
    all[j].value += jump_row_.dot(states.col(j));
    all[j].size += jump_row_.cwiseProduct(states.col(j)).lpNorm<1>();
  }
  return all;
}

void DynkinCheck::add(const LineWindow& window, const LineWindow* before) {
  const double length = window.end - window.start;
  const Matrix path = path_of_center(window);
  const double longest =
      model_.problem.traits.break_times.empty() ? length : kLongestPiece * settings_.horizon;
  const auto pieces = static_cast<Index>(std::ceil(length / longest));
  const Quadrature rule = composite_gauss(even_edges(0.0, 1.0, pieces), kTimeNodes);
  const Matrix polynomials = legendre(path.cols(), rule.nodes);
  const Vector times = window.start + length * rule.nodes.array();
  const Vector centers = (path * polynomials).transpose();
  const Vector velocities =
      (2 / length * path * legendre_derivative(path.cols()) * polynomials).transpose();
  events_.open_window({window.start, window.end}, rule, functionals_.delays());
  std::vector<Rate> all;
  for (Index j = 0; j < times.size() && window.moves_mesh(); ++j) {
    const LineDensity law = window.at(times[j]);
    use(law.mesh, centers[j] - window.carried.offset);
    all.push_back(rates(times.segment(j, 1), law.state, velocities.segment(j, 1))[0]);
  }
  if (!window.moves_mesh()) {
    const MeshPtr mesh =
        model_.problem.functionals.fields() > 0 ? window.mesh : halved(*window.mesh);
    use(mesh, path(0) - window.coefficients(window.mesh->slot(kOffset), 0));
    all = rates(times, transfer(*window.mesh, *mesh, window.values(times)), velocities);
  }
  // From the law on the mesh before, so that what a new mesh has lost counts too.
  const Matrix ends = path * legendre(path.cols(), Vector{{0, 1}});
  double miss = mean_of_test(window.at(window.end), ends(1)) -
                mean_of_test((before != nullptr ? *before : window).at(window.start), ends(0));
  for (Index j = 0; j < times.size(); ++j) {
    miss -= length * rule.weights[j] * all[j].value;
    activity_ += length * rule.weights[j] * all[j].size;
  }
  misses_ += std::max(std::abs(miss) - kSamePlace * largest(ends) * largest(values_.slope), 0.0);
}

double DynkinCheck::imbalance(const LineWindow& window) {
  const MeshPtr mesh = model_.problem.functionals.fields() > 0 ? window.mesh : halved(*window.mesh);
  use(mesh, path_of_center(window)(0) - window.coefficients(window.mesh->slot(kOffset), 0));
  const Rate rate = rates(Vector::Zero(1), transfer(*window.mesh, *mesh, window.coefficients),
                          Vector::Zero(1))[0];
  // Mass that rests on a wall has no rate, so the rest counts by its share.
  const double moving = with_rows(window.coefficients, window.mesh->dofs)
                            .row(0)
                            .head(window.mesh->elements())
                            .lpNorm<1>();
  return std::min(moving, 1.0) * std::abs(rate.value) / (rate.size + kTiny);
}

/// How far the tables of the jumps, which the marches and the check share, are from the exponent.
double kernel_mismatch(const LineSetup& model) {
  const Law& process = model.problem.generator.get<LevyJumps>().law;
  if (model.extent.periodic || process.sources.empty()) return 0;
  const Vector u = Vector::Constant(1, model.jumps.scale > 0 ? 1 / model.jumps.scale : 1);
  const Complex exact = exponent(process, u)[0];
  return std::abs(model.jumps.exponent(u)[0] - exact) / std::max(std::abs(exact), 1.0);
}

}  // namespace

double start_mismatch(const LineSetup& model, const LineDensity& projected,
                      const LineHistory& history) {
  const Mesh& mesh = *projected.mesh;
  const double offset = projected.state[mesh.slot(kOffset)];
  const Bulk own = bulk_of(mesh, projected.state);
  const double width = std::max({own.width, bulk_at_end(history.kept[0]).width, kSmallestScale});
  return projection_mismatch(model.problem.initial, model.extent,
                             mesh.nodes_and_atoms().array() + offset,
                             node_masses(mesh, projected.state), {own.median + offset, width});
}

double dynkin_residual(const LineSetup& model, const LineHistory& history) {
  const std::vector<LineWindow>& kept = history.kept;
  DynkinCheck check(model, history);
  if (history.settings.horizon == 0)
    return check.imbalance(kept[0]) / kRateGain + kernel_mismatch(model);
  const bool is_costly = model.problem.functionals.fields() > 0 ||
                         model.problem.generator.find<StateJumps>() != nullptr;
  const Index stride = is_costly ? count(kept) / kWindowsWithFields + 1 : 1;
  for (Index k = count(kept) - 1; k > 0; k -= stride) {
    poll();
    at_time(kept[k].start,
            [&] { check.add(kept[k], kept[k - 1].end == kept[k].start ? &kept[k - 1] : nullptr); });
  }
  return check.residual() + kernel_mismatch(model);
}

}  // namespace mkvlevy::grid::line
