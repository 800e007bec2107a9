#include "mkvlevy/analysis/systems/wells.hpp"

#include "mkvlevy/engines/grid/forward.hpp"
#include "mkvlevy/engines/grid/remesh.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::analysis {
namespace {

/// It looks this many lengths of the mesh beyond each end.
constexpr double kSurveyedLengths = 30;
constexpr double kSurveyTolerance = 1e-6;
/// The density has passed a barrier once its logarithm has risen by this much.
constexpr double kRise = 1;

/// The mass of the nodes that lie beyond a barrier, over that of the mesh, going outwards from the
/// element `from`.
double mass_beyond(const grid::Mesh& wide, const grid::Fluxes& fluxes, const Vector& masses,
                   Index from, bool upper, double end) {
  const grid::Basis& basis = wide.basis();
  const Grid& rule = gauss_grid(basis.nodes);
  double potential = 0;
  double level = 0;
  double lowest = kInfinity;
  double hidden = 0;
  for (Index e = from; e >= 0 && e < wide.elements(); e += upper ? 1 : -1) {
    const auto diffusion = fluxes.diffusion().col(e);
    if (!(diffusion.minCoeff() > 0)) break;
    const Vector slopes = wide.width(e) * fluxes.drift().col(e).cwiseQuotient(diffusion);
    const double across = slopes.dot(rule.weights);
    const Eigen::ArrayXd logs = product(rule.running.transpose(), slopes).array() -
                                diffusion.array().log() + (upper ? potential : potential - across);
    potential += upper ? across : -across;
    if (e == from)
      level = std::log(masses[e] / (wide.width(e) *
                                    rule.weights.dot((logs - logs.maxCoeff()).exp().matrix()))) -
              logs.maxCoeff();
    if (upper ? wide.edges[e] < end : wide.edges[e + 1] > end) continue;
    for (Index k = 0; k < basis.nodes; ++k) {
      const Index j = upper ? k : basis.nodes - 1 - k;
      lowest = std::min(lowest, logs[j]);
      if (logs[j] > lowest + kRise)
        hidden += wide.width(e) * rule.weights[j] *
                  std::exp(std::min(logs[j] + level, -std::log(kSmallestScale)));
    }
  }
  return hidden;
}

/// A hump rises this far above the floor, which ringing does not.
constexpr double kHumpHeight = 30;
/// A box resolves a density down to e to minus this.
constexpr double kHighestBarrier = 23;

}  // namespace

bool has_high_barrier(const grid::box::Axis& axis, const Vector& masses, double floor) {
  const Index n = axis.size();
  Vector density = (axis.weights.array() > 0).select(masses.cwiseQuotient(axis.weights), 0);
  density /= density.maxCoeff();
  // A circle is cut where it is empty.
  Index first = 0;
  if (axis.closed && density.minCoeff(&first) > floor) return false;
  struct Hump {
    double lo, top, hi, height;
  };
  std::optional<Hump> last;
  Hump own{};
  for (Index k = first; k <= first + n; ++k) {
    const double x = axis.nodes[k % n] + (k < n ? 0 : axis.length());
    if (const double height = k < first + n ? density[k % n] : 0; height > floor) {
      own = {own.height > 0 ? own.lo : x, height > own.height ? x : own.top, x,
             std::max(own.height, height)};
      continue;
    }
    if (own.height > kHumpHeight * floor) {
      // The barrier of a quartic potential whose density is below the floor on that share.
      const double share = last ? (own.lo - last->hi) / (own.top - last->top) : 0;
      if (last && -std::log(floor) > kHighestBarrier * std::pow(1 - share * share, 2)) return true;
      last = own;
    }
    own = {};
  }
  return false;
}

double mass_in_other_wells(const grid::Model& model, const grid::Mesh& mesh, const Vector& state) {
  if (!model.jumps.empty()) return 0;
  const grid::Mesher mesher(model, false, false, 1);
  const double length = mesh.end(true) - mesh.end(false);
  const Vector own = gross_masses(mesh, state);
  Index peak = 0;
  own.maxCoeff(&peak);
  double hidden = 0;
  for (const bool upper : {false, true}) {
    if (!model.is_open_end(mesh.end(upper))) continue;
    auto wide = std::make_shared<grid::Mesh>(mesh);
    const double far = mesh.end(upper) + (upper ? 1 : -1) * kSurveyedLengths * length;
    mesher.cover(*wide, far);
    const Vector carried = transfer(mesh, *wide, state);
    grid::Forward forward(model, kSurveyTolerance, false);
    forward.set_mesh(wide);
    try {
      forward.evaluate(Vector::Zero(1), carried);
    } catch (const NotFinite&) {
      // Where a formula ends, so does the law.
      continue;
    }
    hidden += mass_beyond(*wide, forward.fluxes(), gross_masses(*wide, carried),
                          same_elements(mesh, *wide)[peak], upper, mesh.end(upper));
  }
  return hidden / (1 + hidden);
}

}  // namespace mkvlevy::analysis
