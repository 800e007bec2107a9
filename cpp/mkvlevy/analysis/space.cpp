#include "mkvlevy/analysis/space.hpp"

#include "mkvlevy/engines/grid/tries.hpp"
#include "mkvlevy/numeric/panels.hpp"

namespace mkvlevy::analysis {
namespace {

/// An edge that would cut less than this share off an element is left out.
constexpr double kSliverShare = 0.3;

}  // namespace

Index Accuracy::terms() const {
  return is_check ? grid::terms_for(tolerance / grid::kFinerShare) + 2 : grid::terms_for(tolerance);
}

Layout Layout::fitted(const grid::Coordinate& coordinate) const {
  Layout moved = *this;
  moved.fixtures = edges_within(coordinate.extent.lo, coordinate.extent.hi, coordinate.breaks);
  if (moved.fixtures == fixtures || moved.fixtures.size() != fixtures.size()) return moved;
  std::vector<double> from;
  std::vector<double> to;
  for (Index k = 0; k < count(fixtures); ++k) {
    if (!std::ranges::binary_search(edges, fixtures[k]) || std::isinf(moved.fixtures[k])) continue;
    from.push_back(fixtures[k]);
    to.push_back(moved.fixtures[k]);
  }
  if (from.empty()) return moved;
  for (double& edge : moved.edges) {
    const Index k = std::max<Index>(std::ranges::upper_bound(from, edge) - from.begin() - 1, 0);
    const bool is_between = edge > from[k] && k + 1 < count(from);
    const double stretch = is_between ? (to[k + 1] - to[k]) / (from[k + 1] - from[k]) : 1;
    edge = to[k] + stretch * (edge - from[k]);
  }
  return moved;
}

std::vector<double> merged_edges(const Layout& first, const Layout& second) {
  std::vector<double> edges = first.edges;
  const std::vector<double>& more = second.edges;
  for (Index k = 0; k < count(more); ++k) {
    const double own = std::min(k > 0 ? more[k] - more[k - 1] : kInfinity,
                                k + 1 < count(more) ? more[k + 1] - more[k] : kInfinity);
    const auto above = std::ranges::lower_bound(edges, more[k]);
    const double gap = std::min(above == edges.end() ? kInfinity : *above - more[k],
                                above == edges.begin() ? kInfinity : more[k] - above[-1]);
    const bool is_fixed = std::ranges::binary_search(second.fixtures, more[k]);
    if (gap > (is_fixed ? 0 : kSliverShare * own)) edges.insert(above, more[k]);
  }
  return edges;
}

std::vector<double> with_breaks(std::vector<double> edges, const grid::Coordinate& coordinate) {
  const double lo = std::max(edges.front(), coordinate.extent.lo);
  const double hi = std::min(edges.back(), coordinate.extent.hi);
  edges.insert(edges.end(), coordinate.breaks.begin(), coordinate.breaks.end());
  return edges_within(lo, hi, std::move(edges));
}

}  // namespace mkvlevy::analysis
