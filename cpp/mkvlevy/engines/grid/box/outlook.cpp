#include "mkvlevy/engines/grid/box/outlook.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A rule's error comes from the seam if it is below this many times what the last node adds. It
/// then counts as the next share of the tolerance, which asks for no more nodes.
constexpr double kSeamShare = 4;
constexpr double kMeansSlack = 0.1;
/// A circle's scale is at most this share of it.
constexpr double kCircleWidth = 1 / (2 * kPi);
/// The share of the last element by which the density at its far side counts.
constexpr double kEndDepth = 0.1;

Vector tail_weights(const Axis& axis, const Gauge& gauge) {
  if (axis.closed) return Vector::Ones(axis.size());
  return axis.nodes.unaryExpr([&](double y) { return gauge.tail_weight(y, y); });
}

}  // namespace

Vector slab_sizes(const Still& law, Index axis, const Vector& sizes) {
  const Vector masses =
      law.masses.mapped(axis, Matrix::Ones(1, law.masses.shape[axis])).values.cwiseAbs();
  return product(Tensor{law.masses.shape, sizes}.lines(axis), masses).cwiseMax(1);
}

double end_share(const Still& law, Index axis, const Vector& sizes, Index nodes, bool upper) {
  const Vector shares =
      Tensor{law.masses.shape, law.masses.values.cwiseProduct(sizes)}.marginal(axis);
  return std::abs(upper ? shares.tail(nodes).sum() : shares.head(nodes).sum());
}

Vector Outlook::weights(const Box& box) const {
  std::vector<Vector> factors;
  for (Index i = 0; i < box.dim(); ++i) {
    const Axis& axis = box.axes[i];
    const Gauge gauge =
        axes[i].elements ? axes[i].elements->gauge : Gauge{{moments.mean[i], widths[i]}, false, 2};
    Vector& own = factors.emplace_back(tail_weights(axis, gauge));
    for (Index e = 0; axis.mesh && e < axis.mesh->elements(); ++e)
      own.segment(axis.first_of(e), axis.mesh->terms) *=
          gauge.focus(axis.mesh->edges[e], axis.mesh->edges[e + 1]);
  }
  return outer_product(factors);
}

grid::Outlook Inspector::of_elements(const Still& law, Index i, const Vector& sizes,
                                     const Course& course, double smoothing) const {
  const Axis& axis = law.box->axes[i];
  const Mesh& mesh = *axis.mesh;
  const Coordinate& coordinate = model_.coordinates[i];
  const Matrix states = axis.to_states(law.masses.lines(i));
  const Vector marginal = states.rowwise().sum();
  const Vector gross = states.cwiseAbs().rowwise().sum();
  Bulk bulk = bulk_of(mesh, marginal);
  bulk.width = std::max({bulk.width, smoothing, course.least_widths[i]});
  const Gauge gauge{bulk, course.hazy && !model_.is_frozen[i],
                    axis.closed ? 0 : tail_power(model_.tail_index), smoothing};
  const Index elements = mesh.elements();
  grid::Outlook outlook{gauge,
                        Vector(elements),
                        gross_masses(mesh, marginal),
                        Vector(elements),
                        Vector::Zero(elements),
                        {}};
  for (Index e = 0; e < elements; ++e) {
    const double lo = mesh.edges[e];
    const double hi = mesh.edges[e + 1];
    const double importance = outlook.importance[e] =
        std::max(gauge.tail_weight(lo, hi), sizes.segment(axis.first_of(e), mesh.terms).mean());
    outlook.masses[e] *= importance;
    outlook.truncation[e] =
        importance * gauge.unresolved(&gross[e * mesh.terms], mesh.terms, lo, hi);
  }
  for (const bool upper : {false, true}) {
    const double x = mesh.end(upper);
    if (coordinate.extent.periodic || coordinate.extent.is_wall(x) ||
        (coordinate.is_break(x) && forward_.is_closed(i, upper)))
      continue;
    const Index e = upper ? elements - 1 : 0;
    const double density = mesh.basis()
                               .to_traces.row(upper ? kHiValue : kLoValue)
                               .dot(marginal.segment(e * mesh.terms, mesh.terms));
    const double pressure =
        std::min(outlook.masses[e], kEndDepth * std::abs(density) * outlook.importance[e]);
    const Vector weights = law.masses.values.cwiseAbs();
    const Index node = upper ? axis.size() - 1 : 0;
    const double drift =
        Tensor{law.masses.shape, weights.cwiseProduct(forward_.drift().col(i))}.marginal(i)[node] /
        (Tensor{law.masses.shape, weights}.marginal(i)[node] + kTiny);
    outlook.ends[upper] = {coordinate.is_break(x) ? pressure : outlook.masses[e], pressure,
                           (upper ? drift : -drift) / gauge.distance(x)};
  }
  return outlook;
}

Outlook Inspector::inspect(double time, const Still& law, const Course& course, double wave_slack) {
  const Box& box = *law.box;
  forward_.evaluate(time, law, true);
  const Vector sizes = forward_.coupling().sizes();
  const Vector errors = means_.errors(forward_.coupling().known(), law);
  const Vector smoothing =
      course.smoothing * std::sqrt(std::max(1 - time / (course.opening + kTiny), 0.0));
  const Vector rounded =
      inverse(box.frame).cwiseAbs() *
      (std::min(time * course.rate, 1.0) * law.offset.cwiseAbs() +
       std::min(time, course.opening) * (box.frame * forward_.mean_drift()).cwiseAbs());
  Outlook outlook{{box, law.masses}, Vector(box.dim()), {}};
  for (Index i = 0; i < box.dim(); ++i) {
    const Axis& axis = box.axes[i];
    const Vector own_sizes = slab_sizes(law, i, sizes);
    AxisOutlook& own = outlook.axes.emplace_back();
    own.means_error = own.rule_error = errors[i];
    if (axis.is_open() && errors[i] < kSeamShare * std::max(end_share(law, i, sizes, 1, false),
                                                            end_share(law, i, sizes, 1, true)))
      own.rule_error = std::min(errors[i], kMeansSlack * course.tolerance);
    double& width = outlook.widths[i];
    if (axis.mesh) {
      own.elements = of_elements(law, i, own_sizes, course, smoothing[i]);
      width = own.elements->gauge.bulk.width;
      outlook.worst =
          std::max(outlook.worst, own.elements->worst() / (kElementShare * course.tolerance));
    } else {
      width = std::max({std::sqrt(std::abs(outlook.moments.covariance(i, i))), smoothing[i],
                        course.least_widths[i]});
      const double center = outlook.moments.mean[i];
      const Vector importance = tail_weights(axis, {{center, width}, false, 2}).cwiseMax(own_sizes);
      own.waves =
          wave_outlook(law, i, importance, center, rounded[i], course.tolerance, wave_slack);
      outlook.worst = std::max({outlook.worst, own.waves.roughness, own.waves.spill});
    }
    if (axis.closed) width = std::min(width, kCircleWidth * axis.length());
  }
  return outlook;
}

}  // namespace mkvlevy::grid::box
