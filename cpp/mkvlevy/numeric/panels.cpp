#include "mkvlevy/numeric/panels.hpp"

#include <algorithm>

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy {
namespace {

/// Samples of a panel: its Gauss nodes, then two more that see a kink hiding next to an edge.
constexpr Index kSamples = kPanelTerms + 2;
/// Those two sit this share of the panel inside it, so that a break on the edge is not sampled.
constexpr double kEdgeInset = 1e-14;
/// Where the functions cancel next to zero, the inset leaves them twelve digits.
constexpr double kCancellingInset = 1e-4;
/// Panel errors below this are rounding.
constexpr double kPanelRounding = 1e-14;

/// The gap between an edge and the nearest node, as a share of the panel: what a miss there costs.
constexpr double kEdgeGap = 0.01;
/// Rounding moves a sample's point and its value by up to these shares of their sizes.
constexpr double kPointRounding = 8 * kEpsilon;
constexpr double kValueRounding = 32 * kEpsilon;
/// No more of a panel's slope is put down to rounding, or a break far from zero would pass for it.
constexpr double kLargestBlur = 1e-6;
/// The nodes of a panel narrower than this share of its place are no longer distinct.
constexpr double kNarrowestPanel = 16 * kEpsilon;
/// Bisections reach 1e-90 of the first panels, which settles any singularity of interest.
constexpr int kBisections = 300;
/// One chain of bisections towards a kink is no longer than this.
constexpr Index kLongestJoin = 64;

/// Takes a panel's samples to its coefficients, and then to the polynomial's misses at the lower
/// edge, at the upper edge, and at a cancelling lower edge.
Matrix make_fitting() {
  const Grid& grid = gauss_grid(kPanelTerms);
  Matrix fitting = Matrix::Zero(kPanelTerms + 3, kSamples);
  fitting.topLeftCorner(kPanelTerms, kPanelTerms) = grid.analysis.transpose();
  fitting.bottomLeftCorner(3, kPanelTerms) =
      grid.interpolation(Vector{{kEdgeInset, 1 - kEdgeInset, kCancellingInset}}).transpose();
  fitting.bottomRightCorner(3, 2) = Matrix{{-1, 0}, {0, -1}, {-1, 0}};
  return fitting;
}

void fit(const Approximation& problem, std::vector<Panel>& panels) {
  const Grid& grid = gauss_grid(kPanelTerms);
  const auto cancelling = [&](const Panel& panel) {
    return problem.cancels_at_zero && panel.lo == 0;
  };
  Vector x(count(panels) * kSamples);
  for (Index i = 0; i < count(panels); ++i) {
    const Panel& panel = panels[i];
    const double inset =
        std::max(kEdgeInset * panel.width(), kEpsilon * std::max(-panel.lo, panel.hi));
    x.segment(i * kSamples, kPanelTerms) = panel.lo + panel.width() * grid.nodes.array();
    x[i * kSamples + kPanelTerms] =
        panel.lo + (cancelling(panel) ? kCancellingInset * panel.width() : inset);
    x[i * kSamples + kPanelTerms + 1] = panel.hi - inset;
  }
  const Matrix values = problem.sample(x);
  static const Matrix& fitting = immortal<Matrix>(make_fitting());
  const Matrix fitted = product(fitting, with_rows(values, kSamples));
  Vector misfit(values.cols());
  for (Index i = 0; i < count(panels); ++i) {
    Panel& panel = panels[i];
    const auto inner = values.middleRows(i * kSamples, kPanelTerms);
    panel.coefficients.resize(kPanelTerms, values.cols());
    panel.edges = values.middleRows(i * kSamples + kPanelTerms, 2);
    const double blur =
        std::min(kPointRounding * std::max(-panel.lo, panel.hi) / panel.width(), kLargestBlur);
    for (Index k = 0; k < values.cols(); ++k) {
      const auto own = fitted.col(k * count(panels) + i);
      panel.coefficients.col(k) = own.head<kPanelTerms>();
      const double missed =
          std::abs(own[kPanelTerms + (cancelling(panel) ? 2 : 0)]) + std::abs(own[kPanelTerms + 1]);
      const double rounding =
          blur * std::abs(own[1]) + kValueRounding * inner.col(k).cwiseAbs().maxCoeff();
      misfit[k] =
          std::max(own.segment<2>(kPanelTerms - 2).lpNorm<1>() + kEdgeGap * missed - rounding, 0.0);
    }
    panel.error =
        problem.judge ? problem.judge(panel, misfit) : 0.5 * panel.width() * misfit.maxCoeff();
    if (std::isnan(inner.sum() + panel.edges.sum())) panel.error = kInfinity;
  }
}

bool divisible(const Panel& panel) {
  return panel.width() > kNarrowestPanel * std::max(-panel.lo, panel.hi) && panel.error < kInfinity;
}

}  // namespace

std::vector<Panel> adapt(const Approximation& problem, const std::vector<double>& edges,
                         double tolerance, Index most_panels) {
  std::vector<Panel> panels;
  for (Index i = 0; i + 1 < count(edges); ++i)
    panels.push_back({edges[i], edges[i + 1], {}, {}, 0});
  fit(problem, panels);
  for (int round = 0; round < kBisections && total_error(panels) > tolerance; ++round) {
    poll();
    const double allowed = std::max(tolerance / static_cast<double>(count(panels)), kPanelRounding);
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
    for (Index last = first + 1; last < std::min(count(panels), first + kLongestJoin); ++last) {
      if (panels[last].lo == 0) break;
      longer.push_back({panels[first].lo, panels[last].hi, {}, {}, 0});
    }
    if (!longer.empty()) fit(problem, longer);
    const auto too_long = std::ranges::find_if(longer, [&](const Panel& panel) {
      return panel.error > std::max(tolerance, kPanelRounding);
    });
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
