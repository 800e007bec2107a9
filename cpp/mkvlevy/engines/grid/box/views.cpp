#include "mkvlevy/engines/grid/box/views.hpp"

#include "mkvlevy/engines/grid/box/box_spectrum.hpp"
#include "mkvlevy/engines/grid/elements/error_weights.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/panels.hpp"

namespace mkvlevy::grid::box {
namespace {

/// An element of the highest degree resolves this many nodes of a Fourier axis, far below their
/// error.
constexpr Index kNodesForElement = 5;
/// Smoothing filters the modes as if the band were this share of itself.
constexpr double kBlurredBand = 0.8;
/// A projection of elements starts with this many Fourier modes, and doubles them.
constexpr Index kFirstProjectedWaves = 128;
/// It takes at most this many.
constexpr Index kMostProjectedWaves = 2048;
/// It has enough once the highest are below this.
constexpr double kDeadWave = 1e-12;
/// A polynomial in x follows one in log x over an element on which that rises by this much.
constexpr double kLongestLogarithm = 0.5;
/// Points whose density is taken at once.
constexpr Index kDensityRows = 256;

/// The law of map X.
BoxDensity under(const Matrix& map, const BoxDensity& law) {
  Box box = *law.box;
  box.frame = product(map, box.frame);
  return {std::make_shared<const Box>(std::move(box)), law.masses, product(map, law.offset)};
}

Axis elements_for(const Axis& axis, const Extent& extent, std::vector<double> places) {
  if (axis.mesh) {
    places.insert(places.end(), axis.mesh->edges.begin(), axis.mesh->edges.end());
    return Axis::of_elements({edges_within(axis.lo, axis.hi, places), axis.mesh->dofs}, extent);
  }
  for (const double edge : even_edges(axis.lo, axis.hi, axis.size() / kNodesForElement + 1))
    places.push_back(extent.confined(edge));
  const auto [lo, hi] =
      extent.periodic ? std::pair(extent.lo, extent.hi) : std::pair(axis.lo, axis.hi);
  return Axis::of_elements({edges_within(lo, hi, places), kMostDofs}, extent);
}

BoxDensity on_line(Axis axis, Vector masses) {
  const Shape shape{axis.size()};
  return {std::make_shared<const Box>(Box{{std::move(axis)}, Matrix::Ones(1, 1), {{}}}),
          {shape, std::move(masses)},
          Vector::Zero(1)};
}

/// The law of direction.(X - offset), on a Fourier axis.
BoxDensity fourier_projection(const BoxDensity& law, const Vector& direction,
                              const Vector& weights) {
  const Interval span = BoxDensity{law.box, {}, 0 * law.offset}.span(direction);
  double band = kInfinity;
  bool weak = false;
  for (Index j = 0; j < weights.size(); ++j) {
    const Axis& axis = law.box->axes[j];
    if (!axis.is_fourier() || !(axis.band() / std::abs(weights[j]) < band)) continue;
    band = axis.band() / std::abs(weights[j]);
    weak = axis.weak;
  }
  const double enough = band * (span.hi - span.lo) / kPi;
  for (Index n = kFirstProjectedWaves;; n *= 2) {
    Axis axis =
        Axis::fourier(span.lo, span.hi, fourier_size(std::min(enough, static_cast<double>(n))));
    axis.weak = weak || static_cast<double>(n) < enough;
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

ElementSnapshot snapshot_of(const BoxDensity& line) {
  const Axis& own = line.box->axes[0];
  const Axis axis = own.mesh ? own : elements_for(own, {}, {});
  const Matrix map = own.mesh ? Matrix::Identity(own.size(), own.size()) : transfer(own, axis);
  const Mesh& mesh = *axis.mesh;
  const Matrix state = axis.to_states(map * line.masses.values);
  ElementSnapshot law = grid::snapshot_of(mesh, state, false);
  if (own.mesh) return law;
  const Vector change = axis.to_states(map * (blurred(line, 0).masses.values - line.masses.values));
  const Vector gaps = distribution(mesh, change, axis.nodes);
  law.errors = with_rows(gaps, mesh.dofs).cwiseAbs().colwise().maxCoeff();
  return law;
}

}  // namespace

BoxDensity cut(const BoxDensity& law, const std::vector<Breaks>& breaks) {
  const Index d = law.box->dim();
  BoxDensity held = law;
  // Only Fourier axes can be sheared, so that comes first.
  for (const bool cuts : {false, true}) {
    for (const auto& [direction, places] : breaks) {
      Index i = d - 1;
      while (direction[i] == 0) --i;
      Matrix slant = Matrix::Identity(d, d);
      slant.row(i) = direction;
      // A rule's nodes stay where they are.
      bool may_cut = !law.box->axes[i].rule;
      for (Index j = 0; j <= i && !slant.isIdentity(0); ++j)
        may_cut = may_cut && (direction[j] == 0 ||
                              (law.box->axes[j].is_open() && !law.box->domain[j].periodic));
      if (!may_cut) continue;
      BoxDensity own = under(slant, held).aligned(i);
      if (cuts && largest(own.box->frame.row(i).transpose() - Vector::Unit(d, i)) == 0) {
        own = own.at_rest(i).graded(i);
        own = own.with(i, elements_for(own.box->axes[i], own.box->domain[i], places));
      }
      slant.row(i).head(i) *= -1;
      held = under(slant, own);
    }
  }
  return held;
}

BoxDensity wrapped(const BoxDensity& law) {
  BoxDensity held = law;
  for (Index i = 0; i < law.box->dim(); ++i) {
    const Extent& extent = law.box->domain[i];
    if (!extent.periodic || !law.box->axes[i].is_fourier()) continue;
    const Interval span = held.span(Vector::Unit(law.box->dim(), i));
    const double turns = std::floor((span.lo - extent.lo) / extent.period()) * extent.period();
    if (law.box->axes[i].closed || span.hi - turns > extent.hi) {
      held = cut(held.without_shear(), {{Vector::Unit(law.box->dim(), i), {}}});
    } else {
      held.offset[i] -= turns;
    }
  }
  return held;
}

BoxDensity exponentiated(const BoxDensity& given, Index i) {
  const BoxDensity law = given.without_shear().at_rest(i);
  const Axis& own = law.box->axes[i];
  const std::vector<double> edges = elements_for(own, {}, {}).mesh->edges;
  Mesh mesh{{std::exp(own.lo)}, kMostDofs};
  for (Index e = 0; e + 1 < count(edges); ++e) {
    const double width = edges[e + 1] - edges[e];
    const double parts = std::ceil(width / kLongestLogarithm);
    for (int k = 1; k <= parts; ++k) mesh.edges.push_back(std::exp(edges[e] + width * k / parts));
  }
  const Axis axis = Axis::of_elements(std::move(mesh), {});
  const Matrix map =
      axis.weights.cwiseQuotient(axis.nodes).asDiagonal() * own.density(axis.nodes.array().log());
  BoxDensity held = law.relabelled(i, axis);
  held.masses = law.masses.mapped(i, map);
  return held;
}

BoxDensity with_thin_elements(const BoxDensity& law, Index i) {
  // An atom gets an element of this share of its axis' length, with so few unknowns.
  constexpr double kThinShare = 1e-12;
  constexpr Index kThinDofs = 6;
  const Axis& own = law.box->axes[i];
  const Extent& extent = law.box->domain[i];
  const double half = kThinShare * own.length();
  std::vector<double> edges;
  for (const double place : own.nodes)
    edges.insert(edges.end(),
                 {std::max(place - half, extent.lo), std::min(place + half, extent.hi)});
  const Axis axis = Axis::of_elements({edges, kThinDofs}, {});
  Matrix map = Matrix::Zero(axis.size(), own.size());
  for (Index k = 0; k < own.size(); ++k)
    map.col(k).segment(axis.first_of(2 * k), kThinDofs) = axis.mesh->basis().weights;
  BoxDensity held = law.relabelled(i, axis);
  held.masses = law.masses.mapped(i, map);
  return held;
}

BoxDensity blurred(const BoxDensity& law, Index i) {
  const Axis& axis = law.box->axes[i];
  if (axis.rule) return law.truncated(i);
  if (!axis.mesh) {
    const Matrix blur = axis.multiplier([&](double share) {
      return std::exp(-filter_exponent(share / (axis.weak ? kBlurredBand : 1), axis.weak));
    });
    return {law.box, law.masses.mapped(i, blur), law.offset};
  }
  const auto without_top = [&axis, &mesh = *axis.mesh](const Matrix& masses) {
    Matrix states = axis.to_states(masses);
    const Matrix series = series_of(mesh, states);
    for (Index e = 0, top = mesh.dofs - 1; e < mesh.elements(); ++e) {
      states.row(e * mesh.dofs + top) -=
          series.row(e * mesh.dofs + top) / mesh.basis(e).to_series(top, top);
    }
    return axis.to_masses(states);
  };
  return {law.box, with_mapped_lines(law.masses, i, without_top), law.offset};
}

ElementSnapshot projected_exponential(const BoxDensity& law, Index i, double factor) {
  const Vector unit = Vector::Unit(law.box->dim(), i);
  const Vector weights = law.box->frame.row(i);
  BoxDensity line = weights == unit ? on_line(law.box->axes[i], law.masses.marginal(i))
                                    : fourier_projection(law, unit, weights);
  line.offset[0] = law.offset[i];
  return projected(exponentiated(line, 0), Vector::Constant(1, factor));
}

ElementSnapshot projected(const BoxDensity& given, const Vector& direction) {
  BoxDensity law = given;
  for (Index i = 0; i < direction.size(); ++i) {
    if (direction[i] != 0 && given.box->domain[i].periodic) law = wrapped(law);
  }
  const Vector weights = product(law.box->frame.transpose(), direction);
  Index axis = 0;
  weights.cwiseAbs().maxCoeff(&axis);
  const bool is_axis = (weights.array() != 0).count() == 1;
  ElementSnapshot line =
      snapshot_of(is_axis ? on_line(law.box->axes[axis], law.masses.marginal(axis))
                          : fourier_projection(law, direction, weights));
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

BoxDensity marginal(const BoxDensity& given, const std::vector<Index>& coordinates) {
  const auto is_kept = [&](Index i) { return std::ranges::binary_search(coordinates, i); };
  BoxDensity law = given;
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

Matrix density(const BoxDensity& law, const Matrix& x) {
  const Box& box = *law.box;
  BoxDensity blur = law;
  for (Index i = 0; i < box.dim(); ++i) blur = blurred(blur, i);
  const Tensor detail{law.masses.shape, law.masses.values - blur.masses.values};
  // The weak norm's filter rings, so that the error at a place may be far above what smoothing
  // changes there.
  const Eigen::ArrayXd volumes = box.volumes();
  const double ringing = std::ranges::any_of(box.axes, &Axis::weak)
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
