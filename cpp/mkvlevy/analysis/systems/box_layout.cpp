#include "mkvlevy/analysis/systems/box_layout.hpp"

#include "mkvlevy/analysis/systems/meshing.hpp"
#include "mkvlevy/engines/grid/box/regrid.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy::analysis {
namespace {

namespace box = grid::box;

/// A flat law on a circle needs no nodes, but the patterns that may grow from it do.
constexpr Index kFewestCircleNodes = 24;
/// A new Fourier axis has this much more band, and room on each side, than the law needs.
constexpr double kBandMargin = 1.06;
constexpr double kRoomMargin = 0.04;
/// A cut tail looks like a kink, so the band grows by at most this factor at once.
constexpr double kMostBandGrowth = 1.3;
/// It grows by this factor where the model's means are not resolved.
constexpr double kBandGrowthForMeans = 1.2;
/// A normal law needs a band and a length that grow as the root of the digits.
constexpr double kDigitsPower = 0.5;
/// Elements replace a Fourier axis where a tail reaches this many widths beyond any jumps.
constexpr double kLongTailWidths = 30;
/// They also do where the noise somewhere on the box is this many times its mean.
constexpr double kUnevenNoise = 25;
/// Elements that replace a Fourier axis have an unknown for this many of its nodes.
constexpr double kNodesPerTerm = 0.7;
/// The nodes in two dimensions and in three, and the entries of the factors.
constexpr std::array<double, 2> kMostSteadyNodes{120'000, 600'000};
constexpr double kMostFactorEntries = 6e7;

Index nodes_of(const AxisLayout& layout) {
  return layout.dofs > 0 ? layout.dofs * (count(layout.edges) - 1) : layout.nodes;
}

AxisLayout fourier_axis_over(Interval span, double band, const grid::Coordinate& coordinate) {
  const Extent& extent = coordinate.extent;
  if (extent.periodic) span = {extent.lo, extent.hi};
  const Index n = box::fourier_size((span.hi - span.lo) * band / kPi);
  return AxisLayout{{span.lo, span.hi}, 0, std::max(n, extent.periodic ? kFewestCircleNodes : 0)}
      .fitted(coordinate);
}

double band_of(const AxisLayout& layout) {
  return kPi * static_cast<double>(layout.nodes) / (layout.edges[1] - layout.edges[0]);
}

AxisLayout as_elements(const AxisLayout& own, Index dofs) {
  if (own.dofs > 0) return own;
  const auto pieces =
      std::lround(static_cast<double>(own.nodes) / (kNodesPerTerm * static_cast<double>(dofs)));
  return {even_edges(own.edges[0], own.edges[1], std::max<Index>(pieces, 3)), dofs, 0,
          own.fixed_points};
}

AxisLayout next_fourier_axis(const InspectedLaw& inspected, Index i, Accuracy accuracy,
                             bool trims) {
  const auto& [setup, equation, space, law, indicators, controls] = inspected;
  const AxisLayout& layout = space.axes[i];
  const box::Axis& axis = law.box->axes[i];
  const box::AxisIndicators& own = indicators.axes[i];
  const box::FourierIndicators& fourier = own.fourier;
  const bool is_frozen = setup.is_frozen[i];

  if (accuracy.tolerance < space.accuracy.tolerance) {
    // This law says little of what lies beyond its own accuracy.
    const double growth =
        std::pow(std::log(accuracy.tolerance) / std::log(space.accuracy.tolerance), kDigitsPower);
    const double more = is_frozen ? 0 : (growth - 1) * axis.length() / 2;
    return fourier_axis_over({axis.lo - more, axis.hi + more}, growth * axis.band(),
                             setup.coordinates[i]);
  }

  const box::BoxSettings settings{controls.initial_layer, accuracy.tolerance, kInfinity, 0, 1, {}};
  const auto [below, above] =
      box::Regridder(setup, settings).jump_room(law.box->frame, i, controls);
  const double tail =
      std::max(fourier.bulk.lo - fourier.held.lo, fourier.held.hi - fourier.bulk.hi);
  if (!axis.closed && !is_frozen &&
      (tail > kLongTailWidths * indicators.widths[i] + 2 * std::max(below, above) ||
       equation.unevenness(i) > kUnevenNoise))
    return as_elements(layout, accuracy.dofs());

  Interval span{std::min(fourier.held.lo, fourier.bulk.lo - below),
                std::max(fourier.held.hi, fourier.bulk.hi + above)};
  const bool has_room = axis.closed || is_frozen ||
                        (fourier.seam_mass <= 1 && fourier.bulk.lo - below >= axis.lo &&
                         fourier.bulk.hi + above <= axis.hi);
  const bool has_means = own.rule_error <= accuracy.tolerance;
  const bool serves = has_room && has_means && fourier.roughness <= 1;
  double band = std::min(kBandMargin * fourier.band,
                         (has_room ? kMostBandGrowth : kBandMargin) * axis.band());
  if (!has_means) band = std::max(band, kBandGrowthForMeans * axis.band());
  const double room = std::max(kRoomMargin * (span.hi - span.lo), axis.spacing());
  span = {span.lo - room, span.hi + room};
  // A law that spreads needs more room, and less band than its cut tails make it seem to.
  if (trims && !has_room)
    band = std::min(band, kMostBandGrowth * axis.band() * axis.length() / (span.hi - span.lo));
  if (!trims || is_frozen) {
    span = {std::min(span.lo, axis.lo), std::max(span.hi, axis.hi)};
    if (has_room) span = {axis.lo, axis.hi};
    band = std::max(band, (has_room ? kBandMargin : 1) * axis.band());
  }
  const AxisLayout next = fourier_axis_over(span, band, setup.coordinates[i]);
  const bool pays =
      static_cast<double>(next.nodes) < kWorthTrimming * static_cast<double>(layout.nodes);
  return serves && !pays ? layout : next;
}

AxisLayout next_rule(const InspectedLaw& inspected, Index i, Accuracy accuracy) {
  const box::FrozenLaw& law = *inspected.setup.frozen_laws[i];
  AxisLayout next = inspected.space.axes[i];
  if (law.family == box::FrozenRule::Family::atoms) return next;
  if (inspected.indicators.axes[i].rule_excess > 1.0) {
    next.nodes = box::larger_rule(next.nodes);
  } else if (accuracy.is_check && accuracy != inspected.space.accuracy) {
    next.nodes = box::checking_rule(next.nodes);
  }
  next.nodes = std::clamp(next.nodes, law.size_for(accuracy.tolerance),
                          box::checking_rule(box::kLargestFrozenRule) - 1);
  return next;
}

}  // namespace

box::Axis axis_of(const AxisLayout& layout, const box::BoxSetup& setup, Index i) {
  if (const auto& law = setup.frozen_laws[i]) return box::Axis::of_rule(law->rule(layout.nodes));
  const grid::Coordinate& coordinate = setup.coordinates[i];
  const AxisLayout own = layout.fitted(coordinate);
  if (own.dofs > 0) return box::Axis::of_elements({own.edges, own.dofs}, coordinate.extent);
  box::Axis axis = box::Axis::fourier(own.edges[0], own.edges[1], own.nodes);
  axis.closed = coordinate.extent.periodic;
  return axis;
}

AxisLayout layout_of(const box::Axis& axis, double offset, const grid::Coordinate& coordinate) {
  if (axis.rule) return AxisLayout{{0, 1}, 0, axis.size()}.fitted(coordinate);
  if (axis.mesh) return AxisLayout{axis.mesh->edges, axis.mesh->dofs}.fitted(coordinate);
  return fourier_axis_over({axis.lo + offset, axis.hi + offset}, axis.band(), coordinate);
}

AxisLayout joined_layout(const AxisLayout& first, const AxisLayout& second,
                         const grid::Coordinate& coordinate) {
  const AxisLayout a = first.fitted(coordinate);
  const AxisLayout b = second.fitted(coordinate);
  if (const Index dofs = std::max(a.dofs, b.dofs); dofs > 0)
    return {with_breaks(merged_edges(as_elements(a, dofs), as_elements(b, dofs)), coordinate), dofs,
            0, a.fixed_points};
  return fourier_axis_over({std::min(a.edges[0], b.edges[0]), std::max(a.edges[1], b.edges[1])},
                           std::max(band_of(a), band_of(b)), coordinate);
}

AxisLayout next_layout(const InspectedLaw& inspected, Index i, Accuracy accuracy, bool trims) {
  const box::Axis& axis = inspected.law.box->axes[i];
  if (axis.rule) return next_rule(inspected, i, accuracy);
  if (!axis.mesh) return next_fourier_axis(inspected, i, accuracy, trims);
  const box::BoxSetup& setup = inspected.setup;
  const box::AxisIndicators& own = inspected.indicators.axes[i];
  // A frozen axis keeps the degree that its start gave it.
  if (setup.is_frozen[i] && accuracy.dofs() < axis.mesh->dofs) return inspected.space.axes[i];
  const double slack =
      own.means_error > accuracy.tolerance ? box::kElementShare / 4 : box::kElementShare;
  const grid::Mesh mesh = next_mesh({setup.coordinates[i], setup.is_heavy[i],
                                     1 / inspected.controls.initial_layer, accuracy, slack},
                                    *axis.mesh, axis.to_states(inspected.law.masses.lines(i)),
                                    *own.elements, trims && !setup.is_frozen[i]);
  return {mesh.edges, mesh.dofs, 0, inspected.space.axes[i].fixed_points};
}

bool is_affordable(const Space& space) {
  double nodes = 1;
  double longest = 0;
  for (const AxisLayout& axis : space.axes) {
    nodes *= static_cast<double>(nodes_of(axis));
    longest = std::max(longest, static_cast<double>(nodes_of(axis)));
    if (!(axis.edges.back() - axis.edges.front() < kBlownUp)) return false;
  }
  return nodes <= kMostSteadyNodes[space.axes.size() > 2] && nodes * longest <= kMostFactorEntries;
}

}  // namespace mkvlevy::analysis
