#include "mkvlevy/engines/grid/box/views.hpp"

#include "mkvlevy/engines/grid/box/spectrum.hpp"
#include "mkvlevy/engines/grid/gauge.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/panels.hpp"

namespace mkvlevy::grid::box {
namespace {

/// An element of the highest degree holds the waves across this many nodes, far below their tail.
constexpr Index kNodesForElement = 5;
/// A blur fades waves as if the band were this share of itself.
constexpr double kBlurredBand = 0.8;
/// The waves of a projection of elements double from the first number up to the second, until the
/// highest are below the third.
constexpr Index kFirstProjectedWaves = 128;
constexpr Index kMostProjectedWaves = 2048;
constexpr double kDeadWave = 1e-12;
/// Points whose density is taken at once.
constexpr Index kDensityRows = 256;

/// The same law with a coordinate's part of the offset moved into its waves.
Still at_rest(const Still& law, Index i) {
  if (law.offset[i] == 0) return law;
  Still still = law.relabelled(i, law.box->axes[i].moved(law.offset[i]));
  still.offset -= law.offset[i] * law.box->frame.col(i);
  return still;
}

/// The law of map X.
Still under(const Matrix& map, const Still& law) {
  Box box = *law.box;
  box.frame = product(map, box.frame);
  return {std::make_shared<const Box>(std::move(box)), law.masses, product(map, law.offset)};
}

Axis elements_for(const Axis& axis, const Extent& extent, std::vector<double> places) {
  if (axis.mesh) {
    places.insert(places.end(), axis.mesh->edges.begin(), axis.mesh->edges.end());
    return Axis::of_elements({edges_within(axis.lo, axis.hi, places), axis.mesh->terms}, extent);
  }
  for (const double edge : even_edges(axis.lo, axis.hi, axis.size() / kNodesForElement + 1))
    places.push_back(extent.confined(edge));
  const auto [lo, hi] =
      extent.periodic ? std::pair(extent.lo, extent.hi) : std::pair(axis.lo, axis.hi);
  return Axis::of_elements({edges_within(lo, hi, places), kMostTerms}, extent);
}

Interval span_of(const Still& law, const Vector& weights, double shift) {
  Interval span{shift, shift};
  for (Index j = 0; j < weights.size(); ++j) {
    const auto [least, most] =
        std::minmax({weights[j] * law.box->axes[j].lo, weights[j] * law.box->axes[j].hi});
    span = {span.lo + least, span.hi + most};
  }
  return span;
}

Still on_line(Axis axis, Vector masses) {
  const Shape shape{axis.size()};
  return {std::make_shared<const Box>(Box{{std::move(axis)}, Matrix::Ones(1, 1), {{}}}),
          {shape, std::move(masses)},
          Vector::Zero(1)};
}

/// The law of direction.(X - offset), as waves.
Still projected_waves(const Still& law, const Vector& direction, const Vector& weights) {
  const Interval span = span_of(law, weights, 0);
  double band = kInfinity;
  bool hazy = false;
  for (Index j = 0; j < weights.size(); ++j) {
    const Axis& axis = law.box->axes[j];
    if (axis.mesh || !(axis.band() / std::abs(weights[j]) < band)) continue;
    band = axis.band() / std::abs(weights[j]);
    hazy = axis.hazy;
  }
  const double enough = band * (span.hi - span.lo) / kPi;
  for (Index n = kFirstProjectedWaves;; n *= 2) {
    Axis axis =
        Axis::of_waves(span.lo, span.hi, wave_count(std::min(enough, static_cast<double>(n))));
    axis.hazy = hazy || static_cast<double>(n) < enough;
    const Index half = axis.size() / 2;
    const ComplexVector waves =
        law.transform(product(harmonics(half, axis.length()), direction.transpose()));
    if (static_cast<double>(n) < enough && n < kMostProjectedWaves &&
        waves.tail(half / 2).cwiseAbs().maxCoeff() > kDeadWave)
      continue;
    Vector both(2 * half);
    both << waves.real(), waves.imag();
    Vector masses = synthesis(axis, half, axis.length(), true) * both;
    return on_line(std::move(axis), std::move(masses));
  }
}

Snapshot snapshot_of(const Still& line) {
  const Axis& own = line.box->axes[0];
  const Axis axis = own.mesh ? own : elements_for(own, {}, {});
  const Matrix map = own.mesh ? Matrix::Identity(own.size(), own.size()) : transfer(own, axis);
  const Mesh& mesh = *axis.mesh;
  const Matrix state = axis.to_states(map * line.masses.values);
  Snapshot law = grid::snapshot_of(mesh, state, false);
  if (own.mesh) return law;
  const Vector change = axis.to_states(map * (blurred(line, 0).masses.values - line.masses.values));
  const Vector gaps = distribution(mesh, change, axis.nodes);
  law.errors = with_rows(gaps, mesh.terms).cwiseAbs().colwise().maxCoeff();
  return law;
}

}  // namespace

Still cut(const Still& law, const std::vector<Breaks>& breaks) {
  const Index d = law.box->dim();
  Still still = law;
  // Only waves can be sheared, so that comes first.
  for (const bool cuts : {false, true}) {
    for (const auto& [direction, places] : breaks) {
      Index i = d - 1;
      while (direction[i] == 0) --i;
      Matrix slant = Matrix::Identity(d, d);
      slant.row(i) = direction;
      bool may_cut = true;
      for (Index j = 0; j <= i && !slant.isIdentity(0); ++j)
        may_cut = may_cut && (direction[j] == 0 ||
                              (law.box->axes[j].is_open() && !law.box->domain[j].periodic));
      if (!may_cut) continue;
      Still own = under(slant, still).aligned(i);
      if (cuts && largest(own.box->frame.row(i).transpose() - Vector::Unit(d, i)) == 0) {
        own = at_rest(own, i);
        own = own.with(i, elements_for(own.box->axes[i], own.box->domain[i], places));
      }
      slant.row(i).head(i) *= -1;
      still = under(slant, own);
    }
  }
  return still;
}

Still wrapped(const Still& law) {
  Still still = law;
  for (Index i = 0; i < law.box->dim(); ++i) {
    const Extent& extent = law.box->domain[i];
    if (!extent.periodic || law.box->axes[i].mesh) continue;
    const Interval span = span_of(still, still.box->frame.row(i), still.offset[i]);
    const double turns = std::floor((span.lo - extent.lo) / extent.period()) * extent.period();
    if (law.box->axes[i].closed || span.hi - turns > extent.hi) {
      still = cut(still.without_shear(), {{Vector::Unit(law.box->dim(), i), {}}});
    } else {
      still.offset[i] -= turns;
    }
  }
  return still;
}

Still blurred(const Still& law, Index i) {
  const Axis& axis = law.box->axes[i];
  if (!axis.mesh) {
    const Matrix blur = axis.multiplier([&](double share) {
      return std::exp(-fading(share / (axis.hazy ? kBlurredBand : 1), axis.hazy));
    });
    return {law.box, law.masses.mapped(i, blur), law.offset};
  }
  Matrix states = axis.to_states(Matrix::Identity(axis.size(), axis.size()));
  for (Index e = 1; e <= axis.mesh->elements(); ++e) states.row(e * axis.mesh->terms - 1).setZero();
  return {law.box, law.masses.mapped(i, axis.to_masses(states)), law.offset};
}

Snapshot projected(const Still& given, const Vector& direction) {
  Still law = given;
  for (Index i = 0; i < direction.size(); ++i) {
    if (direction[i] != 0 && given.box->domain[i].periodic) law = wrapped(law);
  }
  const Vector weights = product(law.box->frame.transpose(), direction);
  Index axis = 0;
  weights.cwiseAbs().maxCoeff(&axis);
  const bool is_axis = (weights.array() != 0).count() == 1;
  Snapshot line = snapshot_of(is_axis ? on_line(law.box->axes[axis], law.masses.marginal(axis))
                                      : projected_waves(law, direction, weights));
  line.offset = direction.dot(law.offset);
  if (!is_axis) return line;
  line.edges *= weights[axis];
  if (weights[axis] > 0) return line;
  line.edges.reverseInPlace();
  line.errors.reverseInPlace();
  line.unknowns =
      (basis_of(line.unknowns.rows(), true).signs.asDiagonal() * line.unknowns.rowwise().reverse())
          .eval();
  std::swap(line.atoms[0], line.atoms[1]);
  return line;
}

Still marginal(const Still& given, const std::vector<Index>& coordinates) {
  const auto is_kept = [&](Index i) { return std::ranges::binary_search(coordinates, i); };
  Still law = given;
  for (const Index i : coordinates) {
    for (Index j = 0; j < law.box->dim(); ++j) {
      if (!is_kept(j) && law.box->frame(i, j) != 0) law = law.aligned(i);
      if (!is_kept(j) && law.box->frame(i, j) != 0) return {};
    }
  }
  Box box{{}, law.box->frame(coordinates, coordinates), {}};
  for (Index i = 0; i < law.box->dim(); ++i) {
    if (is_kept(i)) {
      box.axes.push_back(law.box->axes[i]);
      box.domain.push_back(law.box->domain[i]);
    } else {
      law.masses = law.masses.mapped(i, Matrix::Ones(1, law.masses.shape[i]));
    }
  }
  const Shape shape = box.shape();
  return {std::make_shared<const Box>(std::move(box)),
          {shape, law.masses.values},
          law.offset(coordinates)};
}

Matrix density(const Still& law, const Matrix& x) {
  const Box& box = *law.box;
  Still blur = law;
  for (Index i = 0; i < box.dim(); ++i) blur = blurred(blur, i);
  const Tensor detail{law.masses.shape, law.masses.values - blur.masses.values};
  // A haze rings, so that its error at a place may be far above what a blur changes there.
  const Eigen::ArrayXd volumes = box.volumes();
  const double ringing = std::ranges::any_of(box.axes, &Axis::hazy)
                             ? largest((volumes > 0).select(detail.values.array() / volumes, 0))
                             : 0;
  const Matrix turn = inverse(box.frame).transpose();
  Matrix values(x.rows(), 2);
  parallel_for(
      (x.rows() + kDensityRows - 1) / kDensityRows,
      kMultiplyCost * static_cast<double>(x.rows() * box.size()), [&](Index task) {
        const Index first = task * kDensityRows;
        const Index n = std::min(kDensityRows, x.rows() - first);
        const Matrix y = product(x.middleRows(first, n).rowwise() - law.offset.transpose(), turn);
        std::vector<Matrix> rows;
        rows.reserve(box.dim());
        for (Index i = 0; i < box.dim(); ++i) rows.push_back(box.axes[i].density(y.col(i)));
        values.col(0).segment(first, n) = law.masses.contracted(rows);
        values.col(1).segment(first, n) = detail.contracted(rows).cwiseAbs().cwiseMax(ringing);
      });
  return values / std::abs(determinant(box.frame));
}

}  // namespace mkvlevy::grid::box
