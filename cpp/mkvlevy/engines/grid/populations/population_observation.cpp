#include "mkvlevy/engines/grid/populations/population_observation.hpp"

#include "mkvlevy/engines/grid/line/line_observation.hpp"

namespace mkvlevy::grid::populations {
namespace {

using line::LineDensity;

/// Edges of two meshes are one if they differ by less than this share of an element of either.
constexpr double kSameEdge = 1e-9;

/// Its mesh, without a frame.
Mesh resting_mesh(const LineDensity& law) {
  Mesh mesh = *law.mesh;
  for (double& edge : mesh.edges) edge += law.state[mesh.slot(kOffset)];
  return mesh;
}

Mesh common_refinement(const std::vector<LineDensity>& laws) {
  std::vector<double> all;
  double narrowest = kInfinity;
  for (const LineDensity& law : laws) {
    const Mesh own = resting_mesh(law);
    all.insert(all.end(), own.edges.begin(), own.edges.end());
    for (Index e = 0; e < own.elements(); ++e) narrowest = std::min(narrowest, own.width(e));
  }
  std::ranges::sort(all);
  Mesh mesh{{all.front()}, laws[0].mesh->dofs};
  for (const double edge : all) {
    if (edge - mesh.edges.back() > kSameEdge * narrowest) mesh.edges.push_back(edge);
  }
  mesh.edges.back() = all.back();
  return mesh;
}

/// An empty law, with elements on this mesh and a node for each label.
box::BoxDensity empty_law(const PopulationSetup& setup, const Mesh& mesh) {
  const Index d = setup.box.dim();
  box::Box own{{}, Matrix::Identity(d, d), setup.box.problem.domain};
  for (Index i = 0; i < d; ++i)
    own.axes.push_back(i == setup.axis ? box::Axis::of_elements(mesh, own.domain[i])
                                       : box::Axis::of_rule(setup.box.frozen_laws[i]->rule(0)));
  Tensor masses{own.shape(), Vector::Zero(own.size())};
  return {std::make_shared<const box::Box>(std::move(own)), std::move(masses), Vector::Zero(d)};
}

/// Adds one population's masses along the moving axis, times its share.
void add_population(const PopulationSetup& setup, Index k, const Vector& masses,
                    box::BoxDensity& law) {
  const Population& own = setup.populations[k];
  Index line = 0;
  for (Index i = law.box->dim() - 1; i >= 0; --i) {
    const box::Axis& axis = law.box->axes[i];
    if (i != setup.axis) line = line * axis.size() + axis.rule->nearest(own.labels[i]);
  }
  Lines(law.masses.shape, setup.axis).add(own.share * masses, line, law.masses.values.data());
}

box::BoxDensity joint_law(const PopulationSetup& setup, const PopulationHistory& history,
                          double time) {
  std::vector<LineDensity> laws;
  for (Index k = 0; k < count(history.lines); ++k)
    line::visit(
        setup.populations[k].setup, history.lines[k], Vector::Constant(1, time),
        [&](const line::LineWindow& window, Index, Index) { laws.push_back(window.at(time)); });
  const Mesh mesh = common_refinement(laws);
  box::BoxDensity joint = empty_law(setup, mesh);
  for (Index k = 0; k < count(laws); ++k)
    add_population(
        setup, k,
        joint.box->axes[setup.axis].to_masses(transfer(resting_mesh(laws[k]), mesh, laws[k].state)),
        joint);
  return joint;
}

/// The rates at which particles arrive are masses on the wall, beside one empty element.
void visit_arrivals(const PopulationSetup& setup, const PopulationHistory& history,
                    const Vector& times, const Flux& flux, const box::BoxLaws::UseLaw& use) {
  const Extent& extent = setup.box.problem.domain[setup.axis];
  const double room = 1 + std::abs(flux.place);
  const Mesh mesh{{std::max(extent.lo, flux.place - room), std::min(extent.hi, flux.place + room)},
                  history.lines[0].settings.dofs};
  box::BoxDensity law = empty_law(setup, mesh);
  const Index n = law.box->axes[setup.axis].size();
  std::vector<Matrix> rates;
  rates.reserve(history.lines.size());
  for (const line::LineHistory& own : history.lines)
    rates.push_back(wall_fluxes(own, times).values);
  for (Index j = 0; j < times.size(); ++j) {
    law.masses.values.setZero();
    for (Index k = 0; k < count(rates) && flux.axis == setup.axis; ++k)
      add_population(
          setup, k, rates[k](flux.upper ? 1 : 0, j) * Vector::Unit(n, flux.upper ? n - 1 : 0), law);
    use(j, law, {history.lines[0].settings.tolerance});
  }
}

/// Where the planes cross one population's line.
std::vector<double> crossings(const std::vector<box::Breaks>& breaks, Index axis,
                              const Vector& labels) {
  std::vector<double> all;
  for (const auto& [direction, places] : breaks) {
    if (direction[axis] == 0) continue;
    for (const double place : places)
      all.push_back((place - direction.dot(labels)) / direction[axis]);
  }
  return all;
}

}  // namespace

box::BoxLaws laws_of(const PopulationSetup& setup, const PopulationHistory& history) {
  const double tolerance = history.lines[0].settings.tolerance;
  const auto visit = [&, tolerance](const Vector& times, const box::BoxLaws::UseLaw& use,
                                    const std::optional<Flux>& arriving) {
    if (arriving) return visit_arrivals(setup, history, times, *arriving, use);
    const box::BoxControls controls{.tolerance = tolerance,
                                    .least_widths = Vector::Zero(setup.box.dim()),
                                    .weak = history.lines[0].settings.weak};
    for (Index j = 0; j < times.size(); ++j) use(j, joint_law(setup, history, times[j]), controls);
  };
  return {setup.box, tolerance, visit, [&](double, Index) { return history.cdf_error; }};
}

Observation observe(const PopulationSetup& setup, const PopulationHistory& history,
                    const Functionals& functionals, const std::vector<box::Breaks>& breaks,
                    const Vector& times, const std::optional<Flux>& arriving) {
  if (arriving || !functionals.has_only<Mean>())
    return observe(laws_of(setup, history), functionals, breaks, times, arriving);
  // Each mean may read the totals of those before it.
  line::SharedScalars totals{.latest = times.transpose()};
  std::vector<std::vector<Functionals::Part>> parts(setup.populations.size());
  double error = 0;
  for (const Mean& mean : functionals.all<Mean>()) {
    Matrix sums = Matrix::Zero(mean.outputs(), times.size());
    for (Index k = 0; k < count(parts); ++k) {
      const Population& own = setup.populations[k];
      parts[k].emplace_back(
          setup.restricted(mean, own.labels, crossings(breaks, setup.axis, own.labels)));
      const Observation found =
          line::observe(own.setup, history.lines[k], Functionals(parts[k]), times, &totals);
      sums += own.share * found.scalars.bottomRows(sums.rows());
      error = std::max(error, found.error);
    }
    totals.latest.conservativeResize(totals.latest.rows() + sums.rows(), Eigen::NoChange);
    totals.latest.bottomRows(sums.rows()) = sums;
  }
  return {std::move(totals.latest), error, error};
}

}  // namespace mkvlevy::grid::populations
