#include "mkvlevy/engines/grid/box/axis.hpp"

#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The exponential filter damps the highest mode by this many e-folds.
constexpr double kFilterStrength = 18;
/// A continued fraction for Bessel's functions starts this far above the order and the argument.
constexpr Index kBesselMargin = 24;

/// The spherical Bessel functions of the first orders.
Vector bessel(Index orders, double x) {
  Vector j = Vector::Unit(orders, 0);
  if (x == 0) return j;
  j[0] = std::sin(x) / x;
  j[1] = (j[0] - std::cos(x)) / x;
  if (std::abs(x) > static_cast<double>(orders)) {
    for (Index l = 1; l + 1 < orders; ++l)
      j[l + 1] = static_cast<double>(2 * l + 1) / x * j[l] - j[l - 1];
    return j;
  }
  const Index first = std::abs(x) > 1 && std::abs(j[1]) > std::abs(j[0]) ? 2 : 1;
  double ratio = 0;
  for (Index l = orders + kBesselMargin; l >= first; --l) {
    ratio = x / (static_cast<double>(2 * l + 1) - x * ratio);
    if (l < orders) j[l] = ratio;
  }
  for (Index l = first; l < orders; ++l) j[l] *= j[l - 1];
  return j;
}

/// Row j has the coefficients of the density that a unit of mass at node j stands for.
Matrix shapes_of(const Basis& basis) {
  return basis.weights.cwiseInverse().asDiagonal() * basis.to_masses;
}

/// An extent with the walls that an axis has.
Extent walls_of(const Axis& axis) {
  return {axis.has_atom[0] ? axis.lo : -kInfinity, axis.has_atom[1] ? axis.hi : kInfinity};
}

Matrix element_minus_derivative(const Axis& axis) {
  const Mesh& mesh = *axis.mesh;
  const Index dofs = mesh.dofs;
  const Matrix ends = legendre(dofs, Vector{{0, 1}});
  Matrix map = Matrix::Zero(axis.size(), axis.size());
  for (Index e = 0; e < mesh.elements(); ++e) {
    const auto block = [&](Index to, Index from) {
      return map.block(axis.first_of(to), axis.first_of(from), dofs, dofs);
    };
    const Basis& basis = mesh.basis(e);
    block(e, e) +=
        product(basis.to_masses, product(basis.derivative, basis.values)) / mesh.width(e);
    if (e + 1 == mesh.elements() && !axis.closed) break;
    const Index next = (e + 1) % mesh.elements();
    for (const auto& [from, trace] : {std::pair(e, kHiValue), std::pair(next, kLoValue)}) {
      // The wider side has more of the flux, as it is the less stiff.
      const Basis& source = mesh.basis(from);
      const Matrix flux =
          product(source.to_traces.row(trace), source.values) / (mesh.width(e) + mesh.width(next));
      block(e, from) -= product(product(basis.to_masses, ends.col(kHiValue)), flux);
      block(next, from) += product(product(mesh.basis(next).to_masses, ends.col(kLoValue)), flux);
    }
  }
  return map;
}

}  // namespace

Axis Axis::fourier(double lo, double hi, Index n) {
  const double spacing = (hi - lo) / static_cast<double>(n);
  return {Vector::LinSpaced(n, lo + spacing / 2, hi - spacing / 2), Vector::Constant(n, spacing),
          lo, hi};
}

Axis Axis::of_elements(Mesh mesh, const Extent& extent) {
  mesh.collocated = true;
  Axis axis{{}, {}, mesh.end(false), mesh.end(true)};
  axis.has_atom = {extent.is_wall(axis.lo), extent.is_wall(axis.hi)};
  axis.closed = extent.periodic && axis.lo == extent.lo && axis.hi == extent.hi;
  axis.weights.setZero(mesh.dofs * mesh.elements() + axis.has_atom[0] + axis.has_atom[1]);
  axis.nodes.setConstant(axis.weights.size(), axis.hi);
  axis.nodes[0] = axis.lo;
  for (Index e = 0, at = axis.has_atom[0]; e < mesh.elements(); ++e, at += mesh.dofs) {
    const Basis& basis = mesh.basis(e);
    axis.nodes.segment(at, mesh.dofs) = mesh.edges[e] + mesh.width(e) * basis.places.array();
    axis.weights.segment(at, mesh.dofs) = mesh.width(e) * basis.weights;
  }
  axis.mesh = std::make_shared<const Mesh>(std::move(mesh));
  return axis;
}

Axis Axis::of_rule(FrozenRulePtr rule) {
  const Vector& nodes = rule->nodes;
  const double room = 1 + largest(nodes);
  Axis axis{nodes, Vector::Ones(nodes.size()), nodes.minCoeff() - room, nodes.maxCoeff() + room};
  axis.rule = std::move(rule);
  return axis;
}

Axis Axis::with_wall_powers(std::array<double, 2> powers) const {
  Mesh own = *mesh;
  for (const bool upper : {false, true})
    own.wall_bases[upper] = wall_basis(mesh->basis(), powers[upper], upper);
  return of_elements(std::move(own), walls_of(*this));
}

Axis Axis::graded() const {
  return has_wall_power() ? of_elements(grid::graded(*mesh), walls_of(*this)) : *this;
}

Axis Axis::moved(double shift, double factor) const {
  Axis other = *this;
  other.nodes = shift + factor * nodes.array();
  other.weights *= factor;
  other.lo = shift + factor * lo;
  other.hi = shift + factor * hi;
  return other;
}

Matrix Axis::transform(const Vector& frequencies) const {
  if (has_wall_power()) {
    const Axis plain = graded();
    return product(plain.transform(frequencies), transfer(*this, plain));
  }
  Split waves = phases(frequencies, nodes);
  for (Index k = 0; k < frequencies.size() && is_fourier(); ++k) {
    if (std::abs(frequencies[k]) < band() * (1 - kSamePlace)) continue;
    waves.re.row(k).setZero();
    waves.im.row(k).setZero();
  }
  for (Index e = 0; mesh && e < mesh->elements(); ++e) {
    Split means(frequencies.size(), mesh->dofs);
    for (Index k = 0; k < frequencies.size(); ++k) {
      const Vector j = bessel(mesh->dofs, frequencies[k] * mesh->width(e) / 2);
      Complex turn = std::polar(1.0, frequencies[k] * (mesh->edges[e] + mesh->width(e) / 2));
      for (Index l = 0; l < mesh->dofs; ++l, turn = {-turn.imag(), turn.real()}) {
        means.re(k, l) = j[l] * turn.real();
        means.im(k, l) = j[l] * turn.imag();
      }
    }
    const Matrix shapes = shapes_of(mesh->basis()).transpose();
    waves.re.middleCols(first_of(e), mesh->dofs) = product(means.re, shapes);
    waves.im.middleCols(first_of(e), mesh->dofs) = product(means.im, shapes);
  }
  Matrix both(2 * frequencies.size(), size());
  both << waves.re, waves.im;
  return both;
}

Matrix Axis::density(const Vector& places) const {
  if (has_wall_power()) {
    const Axis plain = graded();
    return product(plain.density(places), transfer(*this, plain));
  }
  Matrix rows = Matrix::Zero(places.size(), size());
  if (rule) {
    for (Index i = 0; i < places.size(); ++i) {
      const Index node = rule->nearest(places[i]);
      if (std::abs(nodes[node] - places[i]) <= kSamePlace * length()) rows(i, node) = 1;
    }
    return rows;
  }
  if (!mesh) {
    // Dirichlet's kernel without the highest wave, by sin(a - b) so that each row needs few sines.
    const double unit = kPi / length();
    const auto odd = static_cast<double>(size() - 1);
    const Vector multiples{{unit, odd * unit}};
    const Split own = phases(places.array() - lo, multiples);
    const Split other = phases(nodes.array() - lo, multiples);
    for (Index j = 0; j < size(); ++j) {
      const auto sine = [&](Index i, Index k) {
        return own.im(i, k) * other.re(j, k) - own.re(i, k) * other.im(j, k);
      };
      for (Index i = 0; i < places.size(); ++i) {
        if (!closed && !(places[i] >= lo && places[i] <= hi)) continue;
        const double below = sine(i, 0);
        if (std::abs(below) > unit * spacing() / 2) {
          rows(i, j) = sine(i, 1) / (below * length());
        } else {
          const double gap = unit * std::remainder(places[i] - nodes[j], length());
          rows(i, j) = (gap == 0 ? odd : std::sin(odd * gap) / std::sin(gap)) / length();
        }
      }
    }
    return rows;
  }
  const Matrix shapes = shapes_of(mesh->basis());
  for (Index i = 0; i < places.size(); ++i) {
    if (!(places[i] >= lo && places[i] <= hi)) continue;
    const Index e = mesh->element_of(places[i]);
    const Vector s = Vector::Constant(1, (places[i] - mesh->edges[e]) / mesh->width(e));
    rows.row(i).segment(first_of(e), mesh->dofs) =
        product(shapes, legendre(mesh->dofs, s)).transpose() / mesh->width(e);
  }
  return rows;
}

Matrix Axis::multiplier(const std::function<Complex(double)>& of_share) const {
  const Index n = size();
  const Split turns = phases(harmonics(n, static_cast<double>(n)), Vector::Ones(1));
  Vector column = Vector::Zero(n);
  for (Index k = 0; k <= n / 2; ++k) {
    const Complex factor = of_share(static_cast<double>(2 * k) / static_cast<double>(n)) *
                           ((k == 0 || 2 * k == n ? 1 : 2) / static_cast<double>(n));
    for (Index j = 0, phase = 0; j < n; ++j, phase += phase + k < n ? k : k - n)
      column[j] += factor.real() * turns.re(phase) - factor.imag() * turns.im(phase);
  }
  Matrix map(n, n);
  for (Index j = 0; j < n; ++j) map.col(j) << column.tail(j), column.head(n - j);
  return map;
}

Matrix Axis::minus_derivative() const {
  if (mesh) return element_minus_derivative(*this);
  return multiplier([&](double share) { return Complex(0, -share * band()); });
}

Matrix Axis::to_states(const MatrixView& masses) const {
  const Index dofs = mesh->dofs;
  Matrix padded = Matrix::Zero(mesh->size(), masses.cols());
  padded.topRows(dofs * mesh->elements()) = masses.middleRows(has_atom[0], dofs * mesh->elements());
  Matrix states = mesh->mapped(&Basis::values, with_rows(padded, dofs));
  states.resize(mesh->size(), masses.cols());
  if (has_atom[0]) states.row(mesh->slot(kAtLo)) = masses.row(0);
  if (has_atom[1]) states.row(mesh->slot(kAtHi)) = masses.row(size() - 1);
  return states;
}

Matrix Axis::to_masses(const MatrixView& states) const {
  const Index inner = mesh->dofs * mesh->elements();
  Matrix masses(size(), states.cols());
  masses.middleRows(has_atom[0], inner) = node_masses(*mesh, states).topRows(inner);
  if (has_atom[0]) masses.row(0) = states.row(mesh->slot(kAtLo));
  if (has_atom[1]) masses.row(size() - 1) = states.row(mesh->slot(kAtHi));
  return masses;
}

Vector harmonics(Index n, double period) {
  return Vector::LinSpaced(n, 0, static_cast<double>(n - 1)) * (2 * kPi / period);
}

Matrix synthesis(const Axis& axis, Index n, double period, bool as_masses) {
  const Vector frequencies = harmonics(n, period);
  Matrix map;
  if (as_masses) {
    map = axis.weights.asDiagonal() * axis.transform(frequencies).transpose();
  } else {
    const Split waves = phases(axis.nodes, frequencies);
    map.resize(axis.size(), 2 * n);
    map << waves.re, waves.im;
  }
  map.col(0) /= 2;
  return map * (2 / period);
}

double filter_exponent(double share, bool weak) {
  return kFilterStrength * std::pow(share, weak ? kWeakFilterOrder : kSharpFilterOrder);
}

double filtered_share(double lost) {
  return std::pow(lost / kFilterStrength, 1.0 / kSharpFilterOrder);
}

Tensor with_mapped_lines(const Tensor& masses, Index axis,
                         const std::function<Matrix(const Matrix&)>& map) {
  const Lines lines(masses.shape, axis);
  if (lines.count() >= lines.length)
    return masses.mapped(axis, map(Matrix::Identity(lines.length, lines.length)));
  const Matrix columns = map(masses.lines(axis));
  Tensor mapped{masses.shape, Vector::Zero(columns.size())};
  mapped.shape[axis] = columns.rows();
  Lines(mapped.shape, axis).add(columns, 0, mapped.values.data());
  return mapped;
}

Matrix transferred(const Axis& from, const Axis& to, const Matrix& masses) {
  if (from.has_wall_power() && from.mesh->dofs != to.mesh->dofs)
    return transferred(from.graded(), to, transferred(from, from.graded(), masses));
  const Mesh same_edges{from.mesh->edges, to.mesh->dofs, true, from.mesh->wall_bases};
  const Matrix own = from.to_states(masses);
  const Index shared = std::min(from.mesh->dofs, same_edges.dofs);
  Matrix states = Matrix::Zero(same_edges.size(), masses.cols());
  for (Index e = 0; e <= same_edges.elements(); ++e)
    states.middleRows(e * same_edges.dofs, shared) = own.middleRows(e * from.mesh->dofs, shared);
  return to.to_masses(grid::transfer(same_edges, *to.mesh, states));
}

Matrix transfer(const Axis& from, const Axis& to) {
  if (from.rule && to.rule) {
    const Index terms = std::min(from.size(), to.size());
    return from.rule->is_exact() ? Matrix::Identity(to.size(), from.size())
                                 : product(to.rule->synthesis(terms), from.rule->analysis(terms));
  }
  if (from.mesh && to.mesh)
    return transferred(from, to, Matrix::Identity(from.size(), from.size()));
  if (to.mesh) {
    Matrix rows = from.density(to.nodes);
    // A Fourier axis that is not closed may still wind round a circle.
    const double period = to.length();
    const auto turns = [&](double y) {
      return static_cast<Index>(std::floor((y - to.lo) / period));
    };
    for (Index k = turns(from.lo); to.closed && !from.closed && k <= turns(from.hi); ++k) {
      if (k != 0) rows += from.density(to.nodes.array() + static_cast<double>(k) * period);
    }
    return to.weights.asDiagonal() * rows;
  }
  const Index n = to.size() / 2;
  const Vector frequencies = harmonics(n, to.length());
  Matrix means = from.transform(frequencies);
  const double band = from.mesh ? to.band() : std::min(from.band(), to.band());
  for (Index k = 0; k < 2 * n && to.weak; ++k)
    means.row(k) *= std::exp(-filter_exponent(frequencies[k % n] / band, true));
  return product(synthesis(to, n, to.length(), true), means);
}

}  // namespace mkvlevy::grid::box
