#include "mkvlevy/analysis/systems/box_layout.hpp"

#include "mkvlevy/analysis/systems/meshing.hpp"
#include "mkvlevy/engines/grid/box/regrid.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy::analysis {
namespace {

namespace box = grid::box;

/// A flat law needs no waves, but those that may grow from it do.
constexpr Index kFewestRoundWaves = 24;
/// New waves have this much more band, and room on each side, than the law needs.
constexpr double kBandMargin = 1.06;
constexpr double kRoomMargin = 0.04;
/// A cut tail looks like a kink, so the band grows by at most this factor at once; and for the sake
/// of the model's means by the next.
constexpr double kMostBandGrowth = 1.3;
constexpr double kBandGrowthForMeans = 1.2;
/// A normal law needs a band and a length that grow as the root of the digits.
constexpr double kDigitsPower = 0.5;
/// Elements take over where a tail reaches this many widths beyond any jumps, or where the noise on
/// the box is the next number of times its mean.
constexpr double kLongTailWidths = 30;
constexpr double kUnevenNoise = 25;
/// The elements that take over have these many waves each, per unknown.
constexpr double kWavesPerTerm = 0.7;
/// The nodes in two dimensions and in three, and the entries of the factors.
constexpr std::array<double, 2> kMostSteadyNodes{120'000, 600'000};
constexpr double kMostFactorEntries = 6e7;

Index nodes_of(const Layout& layout) {
  return layout.terms > 0 ? layout.terms * (count(layout.edges) - 1) : layout.waves;
}

Layout waves_over(Interval span, double band, const grid::Coordinate& coordinate) {
  const Extent& extent = coordinate.extent;
  if (extent.periodic) span = {extent.lo, extent.hi};
  const Index n = box::wave_count((span.hi - span.lo) * band / kPi);
  return Layout{{span.lo, span.hi}, 0, std::max(n, extent.periodic ? kFewestRoundWaves : 0)}.fitted(
      coordinate);
}

double band_of(const Layout& waves) {
  return kPi * static_cast<double>(waves.waves) / (waves.edges[1] - waves.edges[0]);
}

Layout as_elements(const Layout& own, Index terms) {
  if (own.terms > 0) return own;
  const auto pieces =
      std::lround(static_cast<double>(own.waves) / (kWavesPerTerm * static_cast<double>(terms)));
  return {even_edges(own.edges[0], own.edges[1], std::max<Index>(pieces, 3)), terms, 0,
          own.fixtures};
}

Layout next_waves(const Survey& survey, Index i, Accuracy accuracy, bool trims) {
  const auto& [model, forward, space, law, outlook, course] = survey;
  const Layout& layout = space.axes[i];
  const box::Axis& axis = law.box->axes[i];
  const box::AxisOutlook& own = outlook.axes[i];
  const box::WaveOutlook& waves = own.waves;
  const bool is_frozen = model.is_frozen[i];

  if (accuracy.tolerance < space.accuracy.tolerance) {
    // This law says little of what lies beyond its own accuracy.
    const double growth =
        std::pow(std::log(accuracy.tolerance) / std::log(space.accuracy.tolerance), kDigitsPower);
    const double more = is_frozen ? 0 : (growth - 1) * axis.length() / 2;
    return waves_over({axis.lo - more, axis.hi + more}, growth * axis.band(), model.coordinates[i]);
  }

  const box::Settings settings{course.opening, accuracy.tolerance, kInfinity, 0, 1, {}};
  const auto [below, above] = box::Regridder(model, settings).jump_room(law.box->frame, i, course);
  const double tail = std::max(waves.bulk.lo - waves.held.lo, waves.held.hi - waves.bulk.hi);
  if (!axis.closed && !is_frozen &&
      (tail > kLongTailWidths * outlook.widths[i] + 2 * std::max(below, above) ||
       forward.unevenness(i) > kUnevenNoise))
    return as_elements(layout, accuracy.terms());

  Interval span{std::min(waves.held.lo, waves.bulk.lo - below),
                std::max(waves.held.hi, waves.bulk.hi + above)};
  const bool has_room =
      axis.closed || is_frozen ||
      (waves.spill <= 1 && waves.bulk.lo - below >= axis.lo && waves.bulk.hi + above <= axis.hi);
  const bool has_means = own.rule_error <= accuracy.tolerance;
  const bool serves = has_room && has_means && waves.roughness <= 1;
  double band =
      std::min(kBandMargin * waves.band, (has_room ? kMostBandGrowth : kBandMargin) * axis.band());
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
  const Layout next = waves_over(span, band, model.coordinates[i]);
  const bool pays =
      static_cast<double>(next.waves) < kWorthTrimming * static_cast<double>(layout.waves);
  return serves && !pays ? layout : next;
}

}  // namespace

box::Axis axis_of(const Layout& layout, const grid::Coordinate& coordinate) {
  const Layout own = layout.fitted(coordinate);
  if (own.terms > 0) return box::Axis::of_elements({own.edges, own.terms}, coordinate.extent);
  box::Axis axis = box::Axis::of_waves(own.edges[0], own.edges[1], own.waves);
  axis.closed = coordinate.extent.periodic;
  return axis;
}

Layout layout_of(const box::Axis& axis, double offset, const grid::Coordinate& coordinate) {
  if (axis.mesh) return Layout{axis.mesh->edges, axis.mesh->terms}.fitted(coordinate);
  return waves_over({axis.lo + offset, axis.hi + offset}, axis.band(), coordinate);
}

Layout joined_layout(const Layout& first, const Layout& second,
                     const grid::Coordinate& coordinate) {
  const Layout a = first.fitted(coordinate);
  const Layout b = second.fitted(coordinate);
  if (const Index terms = std::max(a.terms, b.terms); terms > 0)
    return {with_breaks(merged_edges(as_elements(a, terms), as_elements(b, terms)), coordinate),
            terms, 0, a.fixtures};
  return waves_over({std::min(a.edges[0], b.edges[0]), std::max(a.edges[1], b.edges[1])},
                    std::max(band_of(a), band_of(b)), coordinate);
}

Layout next_layout(const Survey& survey, Index i, Accuracy accuracy, bool trims) {
  const box::Axis& axis = survey.law.box->axes[i];
  if (!axis.mesh) return next_waves(survey, i, accuracy, trims);
  const box::Model& model = survey.model;
  const box::AxisOutlook& own = survey.outlook.axes[i];
  // A frozen axis keeps the degree that its start gave it.
  if (model.is_frozen[i] && accuracy.terms() < axis.mesh->terms) return survey.space.axes[i];
  const double slack =
      own.means_error > accuracy.tolerance ? box::kElementShare / 4 : box::kElementShare;
  const grid::Mesh mesh = next_mesh(
      {model.coordinates[i], model.is_heavy[i], 1 / survey.course.opening, accuracy, slack},
      *axis.mesh, axis.to_states(survey.law.masses.lines(i)), *own.elements,
      trims && !model.is_frozen[i]);
  return {mesh.edges, mesh.terms, 0, survey.space.axes[i].fixtures};
}

bool is_affordable(const Space& space) {
  double nodes = 1;
  double longest = 0;
  for (const Layout& axis : space.axes) {
    nodes *= static_cast<double>(nodes_of(axis));
    longest = std::max(longest, static_cast<double>(nodes_of(axis)));
    if (!(axis.edges.back() - axis.edges.front() < kBlownUp)) return false;
  }
  return nodes <= kMostSteadyNodes[space.axes.size() - 2] && nodes * longest <= kMostFactorEntries;
}

}  // namespace mkvlevy::analysis
