#include "mkvlevy/engines/grid/jump_matrix.hpp"

#include <algorithm>

#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::grid {
namespace {

/// An element's Gauss rule integrates this many of a table's panels, if no break parts them.
constexpr Index kPanelsInOneRule = 3;

Index count_within(const std::vector<double>& places, double lo, double hi) {
  return std::max<Index>(
      std::ranges::lower_bound(places, hi) - std::ranges::upper_bound(places, lo), 0);
}

}  // namespace

Matrix Convolution::by_nodes(const Pair& pair, const Basis& basis) const {
  Matrix values(basis.nodes, basis.nodes);
  for (Index j = 0; j < basis.nodes; ++j)
    values.col(j) = (pair.nearest + pair.source * basis.places[basis.nodes - 1 - j]) +
                    pair.target * basis.places.array();
  kernel_.evaluate(values.data(), values.size());
  return basis.norms.cwiseInverse().asDiagonal() *
         product(basis.to_masses.transpose(), product(values, basis.to_masses));
}

// The distance runs over three stretches, on each of which the overlap of two polynomials is a
// polynomial. So the kernel's moments there give an exact rule, whatever its singularities.
Matrix Convolution::by_distance(const Pair& pair, Index terms) const {
  const Grid& outer = gauss_grid(2 * terms);
  const Grid& inner = gauss_grid(terms);
  const double small = std::min(pair.target, pair.source);
  const double large = std::max(pair.target, pair.source);
  const std::array starts{pair.nearest, std::min(pair.between_los, pair.between_his),
                          std::max(pair.between_los, pair.between_his)};
  const std::array lengths{small, large - small, small};
  Matrix sum = Matrix::Zero(terms, terms);
  Vector in_small(outer.size() * terms);
  Vector in_large(in_small.size());
  Vector weights(in_small.size());
  for (int stretch = 0; stretch < 3; ++stretch) {
    if (lengths[stretch] == 0) continue;
    const Vector moments = kernel_.moments(starts[stretch], lengths[stretch], outer.size());
    if (moments.isZero(0)) continue;
    const Vector rule = lengths[stretch] / large * product(outer.analysis, moments);
    for (Index i = 0; i < outer.size(); ++i) {
      const double along = outer.nodes[i];
      const double share = stretch == 0 ? along : stretch == 1 ? 1 : 1 - along;
      const double distance = (stretch == 0   ? 0
                               : stretch == 1 ? small
                                              : large) +
                              along * lengths[stretch];
      auto own = in_small.segment(i * terms, terms);
      own = (stretch == 2 ? along : 0) + share * inner.nodes.array();
      in_large.segment(i * terms, terms) = (distance - small * own.array()) / large;
      weights.segment(i * terms, terms) = rule[i] * share * inner.weights;
    }
    sum += product(legendre_rows(terms, in_small, weights.data()).transpose(),
                   legendre_rows(terms, in_large));
  }
  if (pair.target > pair.source) sum.transposeInPlace();
  const Basis& basis = basis_of(terms);
  return sum * basis.signs.cwiseProduct(basis.norms).asDiagonal();
}

Matrix Convolution::block(const Pair& pair, const Basis& basis, bool with_edge) const {
  const double farthest = pair.between_his + pair.source;
  const bool smooth = count_within(edges_, pair.nearest, farthest) < kPanelsInOneRule &&
                      count_within(breaks_, pair.nearest, farthest) == 0 &&
                      pair.nearest * farthest >= 0;
  Matrix values(basis.terms + (with_edge ? 1 : 0), basis.terms);
  values.topRows(basis.terms) = smooth ? by_nodes(pair, basis) : by_distance(pair, basis.terms);
  if (with_edge)
    values.row(basis.terms) = kernel_.moments(pair.between_his, pair.source, basis.terms)
                                  .cwiseProduct(basis.signs)
                                  .cwiseProduct(basis.norms);
  return values;
}

Matrix Convolution::on(const Mesh& mesh, bool with_edges) {
  const Basis& basis = mesh.basis();
  const Index terms = mesh.terms;
  const Index unknowns = terms * mesh.elements();
  Matrix all = Matrix::Zero(unknowns + (with_edges ? mesh.elements() + 1 : 0), mesh.size());
  if (kernel_.empty()) return all;
  std::map<Pair, Matrix> earlier = std::exchange(blocks_, {});
  const std::vector<double>& x = mesh.edges;
  for (Index f = 0; f < mesh.elements(); ++f) {
    poll();
    auto columns = all.middleCols(f * terms, terms);
    for (const double turn : extent_.turns()) {
      if (with_edges)
        columns.row(unknowns) += kernel_.moments(x[0] - x[f + 1] + turn, mesh.width(f), terms)
                                     .cwiseProduct(basis.signs)
                                     .cwiseProduct(basis.norms);
      for (Index e = 0; e < mesh.elements(); ++e) {
        const Pair pair{x[e] - x[f + 1] + turn, x[e] - x[f] + turn, x[e + 1] - x[f + 1] + turn,
                        mesh.width(e), mesh.width(f)};
        if (pair.nearest >= edges_.back() || pair.between_his + pair.source <= edges_.front())
          continue;
        blocks_.insert(earlier.extract(pair));
        Matrix& own = blocks_[pair];
        if (own.size() == 0) own = block(pair, basis, with_edges);
        columns.middleRows(e * terms, terms) += own.topRows(terms);
        if (with_edges) columns.row(unknowns + e + 1) += own.row(terms);
      }
    }
  }
  return all;
}

// The density's slope takes each edge's value from above, and the flux takes it from below. That
// pairing dissipates, with no penalty.
void JumpMatrix::subtract_spreading(const Mesh& mesh, Matrix& flux) {
  const Basis& basis = mesh.basis();
  const Index terms = mesh.terms;
  const Index last = mesh.elements() - 1;
  const Matrix of_slopes = spreading_.on(mesh, false);
  const auto slopes = [&](Index e) { return of_slopes.middleCols(e * terms, terms); };
  for (Index e = 0; e <= last; ++e) {
    auto own = flux.middleCols(e * terms, terms);
    const double scale = 1 / mesh.width(e);
    own += product(slopes(e), scale * basis.derivative);
    // Beyond a wall the density is zero, and beyond the mesh's end it goes on.
    if (e > 0 || !extent_.is_wall(mesh.end(false))) {
      Matrix step = product(slopes(e), basis.signs);
      if (e > 0 || extent_.periodic) step -= slopes(e > 0 ? e - 1 : last).rowwise().sum();
      own += product(step, scale * basis.to_traces.row(kLoValue));
    }
    if (e == last && !extent_.periodic && !extent_.is_wall(mesh.end(true)))
      own -= product(slopes(e).rowwise().sum(), scale * basis.to_traces.row(kHiValue));
  }
}

Matrix JumpMatrix::on(const Mesh& mesh) {
  const Basis& basis = mesh.basis();
  const Index terms = mesh.terms;
  const Index elements = mesh.elements();
  Matrix flux = crossing_.on(mesh, !spreads_);
  Matrix at_edges(elements + 1, mesh.size());
  if (spreads_) {
    subtract_spreading(mesh, flux);
    at_edges.row(0) = product(basis.to_traces.row(kLoValue), flux.topRows(terms));
    for (Index e = 0; e < elements; ++e)
      at_edges.row(e + 1) =
          product(basis.to_traces.row(kHiValue), flux.middleRows(e * terms, terms));
  } else {
    at_edges = flux.bottomRows(elements + 1);
  }
  Matrix rates = Matrix::Zero(mesh.size(), mesh.size());
  if (extent_.periodic) {
    at_edges.row(0) = at_edges.row(elements);
  } else {
    if (!extent_.has_absorbed(mesh.end(false))) at_edges.row(0).setZero();
    if (!extent_.has_absorbed(mesh.end(true))) at_edges.row(elements).setZero();
    rates.row(mesh.slot(kAtLo)) = -at_edges.row(0);
    rates.row(mesh.slot(kAtHi)) = at_edges.row(elements);
  }
  for (Index e = 0; e < elements; ++e) {
    rates.middleRows(e * terms, terms) =
        product(basis.derivative, flux.middleRows(e * terms, terms)) +
        product(basis.to_rates.middleCols(2 * basis.nodes, 2), at_edges.middleRows(e, 2));
  }
  return rates;
}

}  // namespace mkvlevy::grid
