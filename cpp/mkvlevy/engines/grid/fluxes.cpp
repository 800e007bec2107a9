#include "mkvlevy/engines/grid/fluxes.hpp"

namespace mkvlevy::grid {
namespace {

/// The penalty over the square of an element's unknowns. Two makes the form coercive.
constexpr double kPenalty = 3;
/// A diffusion that extrapolates to less than this share of its value at the far end vanishes.
constexpr double kVanishing = 1e-11;
/// At a break, a diffusion or an outward drift below this share of the element's largest is none:
/// a root or a logarithm extrapolates no better.
constexpr double kClosedShare = 0.02;

/// A trap's diffusion fades out once one side's drift is this many times the other's.
constexpr double kLopsidedTrap = 8;

double penalty_of(const Mesh& mesh) {
  return kPenalty * static_cast<double>(mesh.terms * mesh.terms);
}

/// Without the rounding that a large constant part would cause.
Matrix fit_of(const Basis& basis, const Matrix& values) {
  Matrix fit = product(basis.fit, values.rowwise() - values.row(0));
  fit.topRows(2).rowwise() += values.row(0);
  return fit;
}

/// The flux and the level that the source's unknowns give at one of its ends, for a target there.
Matrix end_loads(const Mesh& mesh, const EdgeRule::Part& part, Index source, bool upper,
                 Index target) {
  const Matrix& traces = mesh.basis().to_traces;
  const double scale = 1 / mesh.width(source);
  const auto value = scale * traces.row(upper ? kHiValue : kLoValue);
  Matrix loads(2, mesh.terms);
  loads.row(0) = part.flux_by_value * value +
                 part.flux_by_slope * scale * scale * traces.row(upper ? kHiSlope : kLoSlope);
  loads.row(1) = part.level_by_value / mesh.width(target) * value;
  return loads;
}

}  // namespace

void Fluxes::set_mesh(MeshPtr mesh) {
  mesh_ = std::move(mesh);
  broken_edges_.clear();
  for (Index edge = 1; edge < mesh_->elements(); ++edge) {
    if (coordinate_.is_break(mesh_->edges[edge])) broken_edges_.push_back(edge);
  }
}

void Fluxes::set_coefficients(Matrix drift, Matrix diffusion) {
  drift_ = std::move(drift);
  diffusion_ = std::move(diffusion);
  drift_fit_ = fit_of(mesh_->basis(), drift_);
  diffusion_fit_ = fit_of(mesh_->basis(), diffusion_);
  for (Index j = 0; j < drift_.cols() / count(mesh_->edges); ++j) soften_traps(j);
}

// Where the drift points at a break from both sides, too little noise leaves an atom or a spike,
// which no element can hold. So those two elements get the diffusion that makes it a layer.
void Fluxes::soften_traps(Index state) {
  layers_.setZero(mesh_->elements());
  const Index first = state * count(mesh_->edges);
  for (const Index edge : broken_edges_) {
    const std::array speeds{drift_fit_(kHiValue, first + edge - 1),
                            -drift_fit_(kLoValue, first + edge)};
    for (const Index e : {edge - 1, edge}) {
      const bool below = e < edge;
      const double speed = std::min(speeds[below ? 0 : 1], kLopsidedTrap * speeds[below ? 1 : 0]);
      const double layer = mesh_->width(e) / static_cast<double>(mesh_->terms);
      const double added = speed * layer - diffusion_fit_(below ? kHiValue : kLoValue, first + e);
      if (speed <= 0 || added <= 0) continue;
      // It fades out within the element, or its far edge would be a trap too.
      const Vector& places = mesh_->basis().places;
      const Eigen::ArrayXd away = below ? Vector(places.reverse()) : places;
      diffusion_.col(first + e).array() += added * (1 - away.square()).square();
      diffusion_fit_.col(first + e) = fit_of(mesh_->basis(), diffusion_.col(first + e));
      layers_[e] += added / std::max(speed, largest(drift_.col(first + e)));
    }
  }
}

Side Fluxes::side(Index state, Index element, bool upper) const {
  const Index column = state * count(mesh_->edges) + element;
  const double width = mesh_->width(element);
  const double diffusion = diffusion_fit_(upper ? kHiValue : kLoValue, column);
  const bool vanishes =
      diffusion <= kVanishing * diffusion_(upper ? 0 : diffusion_.rows() - 1, column);
  return {drift_fit_(upper ? kHiValue : kLoValue, column), vanishes ? 0 : diffusion,
          diffusion_fit_(upper ? kHiSlope : kLoSlope, column) / width, width};
}

EdgeRule Fluxes::rule(Index state, Index edge) const {
  const Index elements = mesh_->elements();
  if (coordinate_.extent.periodic || (edge > 0 && edge < elements)) {
    const Side below = side(state, (edge > 0 ? edge : elements) - 1, true);
    const Side above = side(state, edge < elements ? edge : 0, false);
    // The small jumps take their flux from below, and the parts of one flux must agree.
    const double lean =
        coordinate_.jumps.spreading.empty() ? below.width / (below.width + above.width) : 1;
    return between(below, above, lean, penalty_of(*mesh_));
  }
  const bool upper = edge > 0;
  const double outward = upper ? 1 : -1;
  const Side own = side(state, upper ? elements - 1 : 0, upper);
  EdgeRule::Part part{.level_by_value = own.diffusion};
  if (coordinate_.extent.has_absorbed(mesh_->end(upper))) {
    part = outflow(own, outward, penalty_of(*mesh_));
  } else if (own.diffusion == 0 && coordinate_.extent.is_wall(mesh_->end(upper))) {
    part.flux_by_value = outward * std::max(outward * own.drift, 0.0);
  }
  return upper ? EdgeRule{part, {}} : EdgeRule{{}, part};
}

bool Fluxes::is_closed(Index state, bool upper) const {
  const Index column = state * count(mesh_->edges) + (upper ? mesh_->elements() - 1 : 0);
  const Trace trace = upper ? kHiValue : kLoValue;
  return coordinate_.is_break(mesh_->end(upper)) && coordinate_.jumps.reach(upper, 0) == 0 &&
         diffusion_fit_(trace, column) <= kClosedShare * largest(diffusion_.col(column)) &&
         (upper ? 1 : -1) * drift_fit_(trace, column) <= kClosedShare * largest(drift_.col(column));
}

double Fluxes::release(Index state, bool upper) const {
  const double end = mesh_->end(upper);
  if (!coordinate_.extent.is_wall(end) || coordinate_.extent.has_absorbed(end)) return 0;
  const Side own = side(state, upper ? mesh_->elements() - 1 : 0, upper);
  const double scale = penalty_of(*mesh_) / own.width;
  return scale * (std::max(upper ? -own.drift : own.drift, 0.0) + scale * own.diffusion);
}

Matrix Fluxes::rates(const Matrix& states, const Matrix& node_masses) const {
  const Basis& basis = mesh_->basis();
  const Index nodes = basis.nodes;
  const Index elements = mesh_->elements();
  const auto masses = with_rows(node_masses, nodes);
  Matrix traces = product(basis.to_traces, with_rows(states, mesh_->terms));
  Matrix loads(2 * nodes + 4, masses.cols());
  Matrix atom_rates = Matrix::Zero(2, states.cols());
  for (Index j = 0; j < states.cols(); ++j) {
    const Index first = j * (elements + 1);
    for (Index e = 0, c = first; e < elements; ++e, ++c) {
      const double scale = 1 / mesh_->width(e);
      loads.col(c).head(nodes) = scale * drift_.col(c).cwiseProduct(masses.col(c));
      loads.col(c).segment(nodes, nodes) =
          (scale * scale) * diffusion_.col(c).cwiseProduct(masses.col(c));
      traces.col(c).head<2>() *= scale;
      traces.col(c).tail<2>() *= scale * scale;
    }
    loads.col(first + elements).setZero();
    for (Index edge = 0; edge <= elements; ++edge) {
      const auto [below, above] = rule(j, edge);
      const Index lower = first + (edge > 0 ? edge : elements) - 1;
      const Index upper = first + (edge < elements ? edge : 0);
      double flux = below.flux_by_value * traces(kHiValue, lower) +
                    above.flux_by_value * traces(kLoValue, upper) +
                    below.flux_by_slope * traces(kHiSlope, lower) +
                    above.flux_by_slope * traces(kLoSlope, upper);
      const double level = below.level_by_value * traces(kHiValue, lower) +
                           above.level_by_value * traces(kLoValue, upper);
      if (!coordinate_.extent.periodic && (edge == 0 || edge == elements)) {
        const Slot slot = edge == 0 ? kAtLo : kAtHi;
        const double outward = edge == 0 ? -1 : 1;
        flux -= outward * release(j, edge > 0) * states(mesh_->slot(slot), j);
        atom_rates(slot, j) = outward * flux;
      }
      if (edge > 0) {
        loads(2 * nodes + 1, lower) = flux;
        loads(2 * nodes + 3, lower) = level / mesh_->width(edge - 1);
      }
      if (edge < elements) {
        loads(2 * nodes, upper) = flux;
        loads(2 * nodes + 2, upper) = level / mesh_->width(edge);
      }
    }
  }
  Matrix result = product(basis.to_rates, loads);
  result.resize(states.rows(), states.cols());
  result.middleRows(mesh_->slot(kAtLo), 2) = atom_rates;
  return result;
}

BlockTridiagonal Fluxes::jacobian(Index state) const {
  const Basis& basis = mesh_->basis();
  const Index terms = mesh_->terms;
  const Index nodes = basis.nodes;
  const Index elements = mesh_->elements();
  auto blocks = BlockTridiagonal::zero(terms, elements, coordinate_.extent.periodic);

  const auto ends = [&](Index end) {
    return Matrix(basis.to_rates(Eigen::all, Eigen::seqN(2 * nodes + end, 2, 2)));
  };
  const Matrix from_lo = ends(0);
  const Matrix from_hi = ends(1);
  Matrix loads(2 * nodes, terms);
  for (Index e = 0; e < elements; ++e) {
    const Index column = state * (elements + 1) + e;
    const double scale = 1 / mesh_->width(e);
    loads << (scale * drift_.col(column)).asDiagonal() * basis.to_masses,
        (scale * scale * diffusion_.col(column)).asDiagonal() * basis.to_masses;
    const EdgeRule lo = rule(state, e);
    const EdgeRule hi = rule(state, e + 1);
    blocks.diagonal.middleCols(e * terms, terms) =
        product(basis.to_rates.leftCols(2 * nodes), loads) +
        product(from_lo, end_loads(*mesh_, lo.above, e, false, e)) +
        product(from_hi, end_loads(*mesh_, hi.below, e, true, e));
    blocks.lower.middleCols(e * terms, terms) =
        product(from_lo, end_loads(*mesh_, lo.below, (e + elements - 1) % elements, true, e));
    blocks.upper.middleCols(e * terms, terms) =
        product(from_hi, end_loads(*mesh_, hi.above, (e + 1) % elements, false, e));
  }
  return blocks;
}

Matrix Fluxes::atom_rows(Index state) const {
  const Index terms = mesh_->terms;
  const Index elements = mesh_->elements();
  Matrix rows = Matrix::Zero(2, terms * elements);
  for (const Slot slot : {kAtLo, kAtHi}) {
    const bool upper = slot == kAtHi;
    if (!coordinate_.extent.is_wall(mesh_->end(upper))) continue;
    const Index e = upper ? elements - 1 : 0;
    const EdgeRule own = rule(state, upper ? elements : 0);
    rows.row(slot).segment(e * terms, terms) =
        (upper ? 1 : -1) * end_loads(*mesh_, upper ? own.below : own.above, e, upper, e).row(0);
  }
  return rows;
}

}  // namespace mkvlevy::grid
