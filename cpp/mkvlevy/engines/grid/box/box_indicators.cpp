#include "mkvlevy/engines/grid/box/box_indicators.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A rule's error comes from the seam if it is below this many times what the end node adds.
constexpr double kSeamShare = 4;
/// Such an error counts as this share of the tolerance, which asks for no more nodes.
constexpr double kMeansSlack = 0.1;
/// A circle's scale is at most this share of it.
constexpr double kCircleWidth = 1 / (2 * kPi);

Vector tail_weights(const Axis& axis, const ErrorWeights& weighting) {
  if (axis.closed || axis.rule) return Vector::Ones(axis.size());
  return weighting.tail_weights(axis.nodes);
}

/// A rule integrates twice as many modes as it resolves, so its error lies as far below the last
/// ones as those lie below the first. `PhaseMixing` leaves a rational rule only the law of its own
/// coordinate to resolve.
double rule_error_of(const BoxDensity& law, Index i) {
  const FrozenRule& rule = *law.box->axes[i].rule;
  if (rule.is_exact()) return 0;
  if (rule.family == FrozenRule::Family::rational)
    return std::pow(product(rule.modes.bottomRows(2), rule.masses).lpNorm<1>(), 2);
  const double first = law.masses.mapped(i, rule.modes.middleRows(1, 2)).values.lpNorm<1>();
  const double last = law.masses.mapped(i, rule.modes.bottomRows(2)).values.lpNorm<1>();
  return last * last / (first + last + kTiny);
}

}  // namespace

Vector slab_sizes(const BoxDensity& law, Index axis, const Vector& sizes) {
  const Vector masses =
      law.masses.mapped(axis, Matrix::Ones(1, law.masses.shape[axis])).values.cwiseAbs();
  return product(Tensor{law.masses.shape, sizes}.lines(axis), masses).cwiseMax(1);
}

double end_share(const BoxDensity& law, Index axis, const Vector& sizes, Index nodes, bool upper) {
  const Vector shares =
      Tensor{law.masses.shape, law.masses.values.cwiseProduct(sizes)}.marginal(axis);
  return std::abs(upper ? shares.tail(nodes).sum() : shares.head(nodes).sum());
}

const char* BoxIndicators::cause(Index axis) const {
  const AxisIndicators& own = axes[axis];
  if (own.elements) return own.elements->cause();
  return own.fourier.seam_mass > own.fourier.roughness ? "mass near an end"
                                                       : "the truncation of the density";
}

Vector BoxIndicators::weights(const Box& box) const {
  std::vector<Vector> factors;
  for (Index i = 0; i < box.dim(); ++i) {
    const Axis& axis = box.axes[i];
    const ErrorWeights weighting = axes[i].elements
                                       ? axes[i].elements->weighting
                                       : ErrorWeights{{moments.mean[i], widths[i]}, false, 2};
    Vector& own = factors.emplace_back(tail_weights(axis, weighting));
    for (Index e = 0; axis.mesh && e < axis.mesh->elements(); ++e)
      own.segment(axis.first_of(e), axis.mesh->dofs) *=
          weighting.step_weight(axis.mesh->edges[e], axis.mesh->edges[e + 1]);
    // Whether mass rests on a wall or in the element there is a detail of that element.
    if (axis.has_atom[0]) own[0] = own[1];
    if (axis.has_atom[1]) own[own.size() - 1] = own[own.size() - 2];
  }
  return outer_product(factors);
}

// A wall from which the drift pushes the mass away has no singular density beside it.
std::array<double, 2> BoxInspector::singular_walls(const BoxDensity& law, Index i) const {
  const Coordinate& coordinate = setup_.coordinates[i];
  std::array<double, 2> walls = coordinate.singular_walls();
  for (const bool upper : {false, true}) {
    if (std::isinf(walls[upper]) || coordinate.diffusion_orders[upper] < 1 ||
        !law.box->axes[i].has_atom[upper])
      continue;
    const Matrix drift = Tensor{law.masses.shape, equation_.drift().col(i)}.lines(i);
    const double on_wall =
        drift.row(upper ? drift.rows() - 1 : 0).dot(law.masses.lines(i).colwise().sum());
    if (upper ? on_wall < 0 : on_wall > 0) walls[upper] = upper ? kInfinity : -kInfinity;
  }
  return walls;
}

ElementIndicators BoxInspector::of_elements(const BoxDensity& law, Index i, const Vector& sizes,
                                            const BoxControls& controls, double smoothing) const {
  const Axis& axis = law.box->axes[i];
  const Mesh& mesh = *axis.mesh;
  const Coordinate& coordinate = setup_.coordinates[i];
  const Matrix states = axis.to_states(law.masses.lines(i));
  const Vector marginal = states.rowwise().sum();
  const Vector gross = series_of(mesh, states).cwiseAbs().rowwise().sum();
  Bulk bulk = bulk_of(mesh, marginal);
  bulk.width = std::max({bulk.width, smoothing, controls.least_widths[i]});
  const ErrorWeights weighting{bulk, controls.weak && !setup_.is_frozen[i],
                               axis.closed ? 0 : tail_power(setup_.tail_index), smoothing,
                               singular_walls(law, i)};
  Vector element_sizes(mesh.elements());
  for (Index e = 0; e < mesh.elements(); ++e)
    element_sizes[e] = sizes.segment(axis.first_of(e), mesh.dofs).mean();
  ElementIndicators indicators(mesh, weighting, marginal, gross, element_sizes);
  for (const bool upper : {false, true}) {
    const double x = mesh.end(upper);
    if (coordinate.extent.periodic || coordinate.extent.is_wall(x) ||
        (coordinate.is_break(x) && equation_.is_closed(i, upper)))
      continue;
    const Vector weights = law.masses.values.cwiseAbs();
    const Index node = upper ? axis.size() - 1 : 0;
    const double drift =
        Tensor{law.masses.shape, weights.cwiseProduct(equation_.drift().col(i))}.marginal(i)[node] /
        (Tensor{law.masses.shape, weights}.marginal(i)[node] + kTiny);
    indicators.open_end(coordinate, mesh, marginal, upper, drift);
  }
  return indicators;
}

BoxIndicators BoxInspector::inspect(double time, const BoxDensity& law, const BoxControls& controls,
                                    double fourier_slack) {
  const Box& box = *law.box;
  equation_.evaluate(time, law, true);
  const Vector sizes = equation_.functionals().sizes();
  const Vector errors = means_.errors(equation_.functionals().values(), law);
  const Vector smoothing =
      controls.smoothing * std::sqrt(std::max(1 - time / (controls.initial_layer + kTiny), 0.0));
  const Vector rounded =
      inverse(box.frame).cwiseAbs() *
      (std::min(time * controls.rate, 1.0) * law.offset.cwiseAbs() +
       std::min(time, controls.initial_layer) * (box.frame * equation_.mean_drift()).cwiseAbs());
  BoxIndicators indicators{{box, law.masses}, Vector(box.dim()), {}};
  for (Index i = 0; i < box.dim(); ++i) {
    const Axis& axis = box.axes[i];
    const Vector own_sizes = slab_sizes(law, i, sizes);
    AxisIndicators& own = indicators.axes.emplace_back();
    own.means_error = own.rule_error = errors[i];
    if (axis.is_open() && errors[i] < kSeamShare * std::max(end_share(law, i, sizes, 1, false),
                                                            end_share(law, i, sizes, 1, true)))
      own.rule_error = std::min(errors[i], kMeansSlack * controls.tolerance);
    double& width = indicators.widths[i];
    if (axis.rule) {
      own.rule_excess = std::max(rule_error_of(law, i), errors[i]) / controls.tolerance;
      width = axis.rule->is_exact() ? axis.length() : axis.rule->scale;
    } else if (axis.mesh) {
      own.elements = of_elements(law, i, own_sizes, controls, smoothing[i]);
      own.elements->count_visits(time * controls.rate);
      width = own.elements->weighting.bulk.width;
      indicators.worst =
          std::max(indicators.worst, own.elements->worst() / (kElementShare * controls.tolerance));
    } else {
      width = std::max({std::sqrt(std::abs(indicators.moments.covariance(i, i))), smoothing[i],
                        controls.least_widths[i]});
      const double center = indicators.moments.mean[i];
      const Vector importance = tail_weights(axis, {{center, width}, false, 2}).cwiseMax(own_sizes);
      own.fourier = fourier_indicators(law, i, importance, center, rounded[i], controls.tolerance,
                                       fourier_slack);
      indicators.worst = std::max({indicators.worst, own.fourier.roughness, own.fourier.seam_mass});
    }
    if (axis.closed) width = std::min(width, kCircleWidth * axis.length());
  }
  return indicators;
}

}  // namespace mkvlevy::grid::box
