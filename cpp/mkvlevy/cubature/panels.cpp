#include "mkvlevy/cubature/panels.hpp"

#include <algorithm>

#include "mkvlevy/base/context.hpp"
#include "mkvlevy/base/polynomial.hpp"

namespace mkvlevy {
namespace {

/// Samples of a panel: its Gauss nodes, then two more that see a kink hiding next to an edge.
constexpr Index kSamples = kPanelTerms + 2;
constexpr double kEdgeInset = 1e-14;
constexpr double kNoisyInset = 1e-4;
/// Panel errors below this are rounding noise.
constexpr double kPanelNoise = 1e-14;

/// Takes a panel's samples to its coefficients, and then to the polynomial's misses at the lower
/// edge, at the upper edge, and at a noisy lower edge.
Matrix make_fitting() {
  const Grid& grid = gauss_grid(kPanelTerms);
  Matrix fitting = Matrix::Zero(kPanelTerms + 3, kSamples);
  fitting.topLeftCorner(kPanelTerms, kPanelTerms) = grid.analysis.transpose();
  fitting.bottomLeftCorner(3, kPanelTerms) =
      grid.interpolation(Vector{{kEdgeInset, 1 - kEdgeInset, kNoisyInset}}).transpose();
  fitting.bottomRightCorner(3, 2) = Matrix{{-1, 0}, {0, -1}, {-1, 0}};
  return fitting;
}

void fit(const Approximation& problem, std::vector<Panel>& panels) {
  const Grid& grid = gauss_grid(kPanelTerms);
  const auto noisy = [&](const Panel& panel) { return problem.noisy_at_zero && panel.lo == 0; };
  Vector x(count(panels) * kSamples);
  for (Index i = 0; i < count(panels); ++i) {
    const Panel& panel = panels[i];
    const double inset =
        std::max(kEdgeInset * panel.width(), kEpsilon * std::max(-panel.lo, panel.hi));
    x.segment(i * kSamples, kPanelTerms) = panel.lo + panel.width() * grid.nodes.array();
    x[i * kSamples + kPanelTerms] = panel.lo + (noisy(panel) ? kNoisyInset * panel.width() : inset);
    x[i * kSamples + kPanelTerms + 1] = panel.hi - inset;
  }
  const Matrix values = problem.sample(x);
  static const Matrix fitting = make_fitting();
  const Matrix fitted = product(fitting, with_rows(values, kSamples));
  Vector misfit(values.cols());
  for (Index i = 0; i < count(panels); ++i) {
    Panel& panel = panels[i];
    const auto inner = values.middleRows(i * kSamples, kPanelTerms);
    panel.coefficients.resize(kPanelTerms, values.cols());
    panel.edges = values.middleRows(i * kSamples + kPanelTerms, 2);
    // The edges' gaps are a hundredth of the panel. Rounding blurs both the values and the points.
    const double blur =
        std::min(8 * kEpsilon * std::max(-panel.lo, panel.hi) / panel.width(), 1e-6);
    for (Index k = 0; k < values.cols(); ++k) {
      const auto own = fitted.col(k * count(panels) + i);
      panel.coefficients.col(k) = own.head<kPanelTerms>();
      const double missed =
          std::abs(own[kPanelTerms + (noisy(panel) ? 2 : 0)]) + std::abs(own[kPanelTerms + 1]);
      const double rounding =
          blur * std::abs(own[1]) + 32 * kEpsilon * inner.col(k).cwiseAbs().maxCoeff();
      misfit[k] =
          std::max(own.segment<2>(kPanelTerms - 2).lpNorm<1>() + 0.01 * missed - rounding, 0.0);
    }
    panel.error =
        problem.judge ? problem.judge(panel, misfit) : 0.5 * panel.width() * misfit.maxCoeff();
    if (std::isnan(inner.sum() + panel.edges.sum())) panel.error = kInfinity;
  }
}

bool divisible(const Panel& panel) {
  return panel.width() > 16 * kEpsilon * std::max(-panel.lo, panel.hi) && panel.error < kInfinity;
}

}  // namespace

std::vector<Panel> adapt(const Approximation& problem, const std::vector<double>& edges,
                         double tolerance, Index most_panels) {
  std::vector<Panel> panels;
  for (Index i = 0; i + 1 < count(edges); ++i)
    panels.push_back({edges[i], edges[i + 1], {}, {}, 0});
  fit(problem, panels);
  for (int round = 0; round < 300 && total_error(panels) > tolerance; ++round) {
    poll();
    const double allowed = std::max(tolerance / static_cast<double>(count(panels)), kPanelNoise);
    const auto fine = std::ranges::partition(panels, [&](const Panel& panel) {
                        return panel.error <= allowed || !divisible(panel);
                      }).begin();
    const Index splits = std::min(panels.end() - fine, most_panels - count(panels));
    if (splits <= 0) break;
    std::ranges::sort(fine, panels.end(), {}, &Panel::error);
    std::vector<Panel> halves;
    for (Index k = 0; k < splits; ++k) {
      const double middle = (panels.back().lo + panels.back().hi) / 2;
      halves.push_back({panels.back().lo, middle, {}, {}, 0});
      halves.push_back({middle, panels.back().hi, {}, {}, 0});
      panels.pop_back();
    }
    fit(problem, halves);
    std::ranges::move(halves, std::back_inserter(panels));
  }
  std::ranges::sort(panels, {}, &Panel::lo);
  return panels;
}

double total_error(const std::vector<Panel>& panels) {
  double sum = 0;
  for (const Panel& panel : panels) sum += panel.error;
  return sum;
}

std::vector<double> coalesced_edges(const Approximation& problem, const std::vector<Panel>& panels,
                                    double tolerance) {
  std::vector<double> edges{panels.front().lo};
  for (Index first = 0; first < count(panels);) {
    std::vector<Panel> longer;
    for (Index last = first + 1; last < std::min(count(panels), first + 64); ++last) {
      if (panels[last].lo == 0) break;
      longer.push_back({panels[first].lo, panels[last].hi, {}, {}, 0});
    }
    if (!longer.empty()) fit(problem, longer);
    const auto too_long = std::ranges::find_if(
        longer, [&](const Panel& panel) { return panel.error > std::max(tolerance, kPanelNoise); });
    first += too_long - longer.begin();
    edges.push_back(panels[first++].hi);
  }
  return edges;
}

std::vector<double> edges_within(double lo, double hi, std::vector<double> candidates) {
  std::erase_if(candidates, [&](double x) { return !(x > lo && x < hi); });
  candidates.insert(candidates.end(), {lo, hi});
  std::ranges::sort(candidates);
  candidates.erase(std::unique(candidates.begin(), candidates.end()), candidates.end());
  return candidates;
}

}  // namespace mkvlevy
