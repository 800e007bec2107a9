#include "mkvlevy/engines/grid/solve.hpp"

#include "mkvlevy/engines/grid/limits.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid {
namespace {

/// The second march has this share of the first's opening.
constexpr double kShorterOpening = 0.5;
/// The longest opening: results before it take a solve of their own.
constexpr double kOpeningShare = 1.0 / 2048;
/// The cdf may err by ten times `tol`, and is held to this many.
constexpr double kCdfSlack = 4;
/// Each further try divides the opening's windows, which no estimate controls.
constexpr int kOpeningDivision = 3;
/// Points of each element at which the marches' cdfs are compared.
constexpr std::array kComparedPlaces{0.0, 0.09, 0.31, 0.5, 0.72, 0.94};

/// How far two marches differ, relative to the largest size that each mean has had.
class Comparison {
 public:
  void add(March& coarse, March& fine, bool is_open);
  [[nodiscard]] double error() const {
    return std::max(cdf_ / kCdfSlack, largest(differences_.cwiseQuotient(sizes_)));
  }

 private:
  double cdf_ = 0;
  Vector differences_, sizes_;
};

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

void Comparison::add(March& coarse, March& fine, bool is_open) {
  const double time = coarse.window().end;
  const Still coarser_law = coarse.window().at(time);
  const Still finer_law = fine.window().at(time);
  const Mesh& mesh = *coarser_law.mesh;
  const Mesh& finer = *finer_law.mesh;
  const Vector& first = coarser_law.state;
  const Vector& second = finer_law.state;
  const Gauge& gauge = coarse.gauge();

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
  differences << own - coarse.means(time, coarser_law),
      moments.col(0) - moments_of(mesh, first, center, gauge.tail_reach()).col(0);
  for (int k = 0; k < 2; ++k) {
    // A moment that the ends decide may not exist.
    const double allowed = coarse.window().tolerance * std::max(std::abs(moments(k, 0)), 1.0);
    if (k >= coarse.gauge().power || (moments(k, 1) > allowed && is_open))
      differences[own.size() + k] = 0;
  }
  if (sizes_.size() == 0)
    std::tie(sizes_, differences_) =
        std::pair(Vector::Ones(values.size()), Vector::Zero(values.size()));
  sizes_ = sizes_.cwiseMax(values.cwiseAbs());
  differences_ = differences_.cwiseMax(differences.cwiseAbs());
}

Solution march_twice(const Model& model, const Start& start, const Start& rival,
                     const Settings& settings) {
  Settings finer = settings;
  finer.tolerance = std::max(kFinerShare * settings.tolerance, kTightestTolerance);
  finer.terms += 2;
  finer.opening *= kShorterOpening;
  const Start coarser = rival.coarser();
  March coarse(model, coarser, settings);
  March fine(model, start, finer);
  coarse.open();
  coarse.disturb(kDisturbance * settings.tolerance);
  fine.open();
  Solution solution{{finer}};
  solution.history.add(fine.window());
  Comparison comparison;
  while (true) {
    while (fine.window().end < coarse.window().end) {
      fine.advance();
      solution.history.add(fine.window());
    }
    const Mesh& mesh = *fine.window().mesh;
    if (coarse.window().end >= fine.window().start)
      comparison.add(coarse, fine,
                     model.is_open_end(mesh.end(false)) || model.is_open_end(mesh.end(true)));
    if (coarse.done()) break;
    report_progress(coarse.window().end / settings.horizon);
    coarse.advance();
  }
  solution.work = fine.work();
  solution.work.add(coarse.work());
  // Once a limit has loosened the second march, it is no better than the first.
  const double own = fine.window().tolerance * (fine.work().limited ? kTimeShare : 1);
  solution.error = comparison.error() + own + fine.work().shared_error + model.jumps.error;

  return solution;
}

Solution march_with_any_haze(const Model& model, const Start& start, const Start& rival,
                             Settings& settings) {
  try {
    return march_twice(model, start, rival, settings);
  } catch (const NeedsHaze&) {
    settings.hazy = true;
  }
  return march_twice(model, start, rival, settings);
}

Solution march_until_agreed(const Model& model, const Start& start, const Start& rival,
                            Settings settings) {
  return until_agreed<History>(settings.tolerance, [&](double tolerance, int tries) {
    settings.tolerance = tolerance;
    settings.terms = terms_for(tolerance);
    if (tries > 0) {
      settings.opening *= kTighteningMargin;
      settings.opening_windows *= kOpeningDivision;
    }
    return march_with_any_haze(model, start, rival, settings);
  });
}

}  // namespace

Solution solve(const Model& model, const Start& start, const Start& rival, double horizon,
               double tol, double max_step) {
  Settings settings{horizon, tol, max_step, terms_for(tol), kOpeningShare};
  settings.transports = model.is_noiseless() && !model.extent.periodic && !model.anchor;
  try {
    return march_until_agreed(model, start, rival, settings);
  } catch (const ConvergenceError&) {
    // At a break or a wall, a mesh at rest may do what a moving one cannot.
    if (!settings.transports || (model.extent.is_line() && model.breaks.empty())) throw;
  }
  settings.transports = false;
  return march_until_agreed(model, start, rival, settings);
}

}  // namespace mkvlevy::grid
