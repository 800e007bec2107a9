// From the panels of a spectrum to a plain rule, which also serves the laws nearby.
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/numeric/polynomial.hpp"
#include "mkvlevy/transform/cubature/spectrum.hpp"

namespace mkvlevy {
namespace {

/// A rule's highest Gauss order, and the phase across half a panel that it then integrates with the
/// polynomial. A lower order leaves this share of the tolerance on each panel.
constexpr Index kRuleOrder = 12;
constexpr double kRulePhase = 4;
constexpr double kRuleOrderShare = 0.01;
/// Across half a panel, the normal law at a pole bends like a wave of this phase for each
/// deviation.
constexpr double kPoleWaves = 2;
/// The phase's pieces may add this many for each panel, and a few more, before a rule is no gain.
constexpr Index kPiecesPerPanel = 3;
constexpr Index kSparePieces = 16;
/// Centres may move by the farthest one's distance over this, which the order's reserve covers.
constexpr double kSlackDivisor = 4;

}  // namespace

std::vector<Law> extremes(Laws laws) {
  Vector widths(count(laws));
  for (Index i = 0; i < widths.size(); ++i) widths[i] = spread(laws[i])(0);
  std::array<Index, 5> chosen{0, count(laws) / 2, count(laws) - 1};
  widths.minCoeff(&chosen[3]);
  widths.maxCoeff(&chosen[4]);
  std::vector<Law> result;
  for (Index i = 0; i < count(laws); ++i) {
    if (std::ranges::count(chosen, i) > 0) result.push_back(laws[i]);
  }
  return result;
}

// The coefficients of a product are bounded by the convolution of those of its factors. The wave's
// are below phase^k / (2k - 1)!!.
Index Spectrum::gauss_order(const Panel& panel, double phase, Index pieces) const {
  Eigen::Array<double, kPanelTerms, 1> sizes =
      panel.width() * panel.coefficients.cwiseAbs().rowwise().maxCoeff();
  // The rule also holds the normal law that took the pole out, times a wave that vanishes at zero.
  const double pole = std::abs(kernel_.pole) * std::exp(-std::pow(scale_ * panel.lo, 2) / 2) * 2 *
                      phase * static_cast<double>(pieces);
  phase += pole > kRuleOrderShare * tolerance_
               ? kPoleWaves * scale_ * panel.width() / static_cast<double>(pieces)
               : 0;
  sizes[0] += pole;
  std::array<double, 2 * kRuleOrder + 1> wave{1};
  for (Index k = 1; k < count(wave); ++k)
    wave[k] = wave[k - 1] * phase / static_cast<double>(2 * k - 1);
  Index order = kRuleOrder;
  for (; order > 1; --order) {
    const Index degree = 2 * order - 2;
    double missed = 0;
    for (Index k = 0; k < kPanelTerms; ++k)
      missed += sizes[k] * wave[std::max<Index>(degree - k, 0)];
    if (missed > kRuleOrderShare * tolerance_) break;
  }
  return order;
}

std::optional<Rule> Spectrum::rule(Laws laws) const {
  if (open_ || !positions_.empty() || corners_) return std::nullopt;
  const double farthest = kRuleMargin * largest(centers(laws)) + 1 / panels_.back().hi;
  if (!(farthest * panels_.back().hi <=
        2 * kRulePhase * static_cast<double>(kPiecesPerPanel * count(panels_) + kSparePieces))) {
    return std::nullopt;
  }
  std::vector<double> nodes;
  std::vector<double> weights;
  for (const Panel& panel : panels_) {
    const auto pieces = static_cast<Index>(farthest * panel.width() / (2 * kRulePhase)) + 1;
    const double phase =
        (1 + 1 / kSlackDivisor) * farthest * panel.width() / static_cast<double>(2 * pieces);
    const Quadrature own =
        composite_gauss(even_edges(panel.lo, panel.hi, pieces), gauss_order(panel, phase, pieces));
    nodes.insert(nodes.end(), own.nodes.begin(), own.nodes.end());
    weights.insert(weights.end(), own.weights.begin(), own.weights.end());
  }
  const Quadrature gauss{to_vector(nodes), to_vector(weights)};
  return Rule::scalar(gauss.nodes, kernel_.k(gauss.nodes).cwiseProduct(gauss.weights),
                      kernel_.constant, Matrix::Constant(1, 1, kSlackDivisor / farthest), error());
}

}  // namespace mkvlevy
