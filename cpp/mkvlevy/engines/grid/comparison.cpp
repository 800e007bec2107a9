#include "mkvlevy/engines/grid/comparison.hpp"

namespace mkvlevy::grid {
namespace {

/// The cdf may err by ten times `tol`, and is held to this many.
constexpr double kCdfSlack = 4;
/// Points of each element at which the marches' cdfs are compared.
constexpr std::array kComparedPlaces{0.0, 0.09, 0.31, 0.5, 0.72, 0.94};

/// E X and E X^2, and what the two end elements add to each. Far from `center` X levels off, as the
/// weight of the tails does.
Eigen::Matrix2d moments_of(const Mesh& mesh, const Vector& state, double center, double reach) {
  const Index nodes = mesh.basis().nodes;
  Vector x = mesh.nodes().array() + state[mesh.slot(kOffset)];
  x.tail(nodes).head(2) << mesh.end(false), mesh.end(true);
  x = center + (x.array() - center) * (1 + ((x.array() - center) / reach).square()).rsqrt();
  Vector part = node_masses(mesh, state);
  Eigen::Matrix2d moments;
  for (int k = 0; k < 2; ++k) {
    part.array() *= x.array();
    moments.row(k) << part.sum(),
        part.head(nodes).lpNorm<1>() + part.tail(2 * nodes).head(nodes).lpNorm<1>();
  }
  return moments;
}

/// The least of the elements at a point and beside it, for a mesh whose frame is `apart` lower.
double focus_at(const Gauge& gauge, const Mesh& mesh, double x, double apart) {
  const Index at = std::ranges::upper_bound(mesh.edges, x + apart) - mesh.edges.begin() - 1;
  double focus = 1;
  for (Index e = std::max<Index>(at - 1, 0); e <= std::min(at + 1, mesh.elements() - 1); ++e) {
    const double reach = std::max(mesh.width(e), gauge.finest());
    if (x + apart > mesh.edges[e] - reach && x + apart < mesh.edges[e + 1] + reach)
      focus = std::min(focus, gauge.focus(mesh.edges[e] - apart, mesh.edges[e + 1] - apart));
  }
  return focus;
}

}  // namespace

double Comparison::error() const {
  return std::max(cdf_ / kCdfSlack, largest(differences_.cwiseQuotient(sizes_)));
}

void Comparison::add(const Checkpoint& coarse, March& fine, bool is_open) {
  const double time = coarse.time;
  const Still finer_law = fine.window().at(time);
  const Mesh& mesh = *coarse.law.mesh;
  const Mesh& finer = *finer_law.mesh;
  const Vector& first = coarse.law.state;
  const Vector& second = finer_law.state;
  const Gauge& gauge = coarse.gauge;

  const double apart = first[mesh.slot(kOffset)] - second[finer.slot(kOffset)];
  Vector x(mesh.elements() * count(kComparedPlaces));
  Vector focus(x.size());
  for (Index i = 0; i < x.size(); ++i) {
    const Index e = i / count(kComparedPlaces);
    x[i] = mesh.edges[e] + kComparedPlaces[i % count(kComparedPlaces)] * mesh.width(e);
    focus[i] = std::min(focus_at(gauge, mesh, x[i], 0), focus_at(gauge, finer, x[i], apart));
  }
  cdf_ =
      std::max(cdf_, largest(focus.cwiseProduct(distribution(mesh, first, x) -
                                                distribution(finer, second, x.array() + apart))));

  const Vector own = fine.means(time, finer_law);
  const double center = first[mesh.slot(kOffset)] + gauge.bulk.median;
  const Eigen::Matrix2d moments = moments_of(finer, second, center, gauge.tail_reach());
  Vector values(own.size() + 2);
  Vector differences(values.size());
  values << own, moments.col(0);
  differences << own - coarse.means,
      moments.col(0) - moments_of(mesh, first, center, gauge.tail_reach()).col(0);
  for (int k = 0; k < 2; ++k) {
    // A moment that the ends decide may not exist.
    const double allowed = coarse.tolerance * std::max(std::abs(moments(k, 0)), 1.0);
    if (k >= coarse.gauge.power || (moments(k, 1) > allowed && is_open))
      differences[own.size() + k] = 0;
  }
  if (sizes_.size() == 0)
    std::tie(sizes_, differences_) =
        std::pair(Vector::Ones(values.size()), Vector::Zero(values.size()));
  sizes_ = sizes_.cwiseMax(values.cwiseAbs());
  differences_ = differences_.cwiseMax(differences.cwiseAbs());
}

}  // namespace mkvlevy::grid
