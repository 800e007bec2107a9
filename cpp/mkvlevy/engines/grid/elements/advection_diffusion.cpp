#include "mkvlevy/engines/grid/elements/advection_diffusion.hpp"

namespace mkvlevy::grid {
namespace {

/// The penalty over the square of an element's unknowns. Two makes the form coercive.
constexpr double kPenalty = 3;
/// A diffusion that extrapolates to less than this share of its value at the far end vanishes.
constexpr double kVanishing = 1e-11;
/// A drift extrapolates to a wall no better than this many times its last coefficients.
constexpr double kExtrapolationGain = 10;
/// At a break, a diffusion or an outward drift below this share of the element's largest is none:
/// a root or a logarithm extrapolates no better.
constexpr double kClosedShare = 0.02;

/// A density's power at a wall goes into the basis if it lies between these. Below, the law is all
/// but an atom there. Above, it is smooth enough for plain elements.
constexpr double kLeastPower = -0.999;
constexpr double kSmoothPower = 6;
/// A power this near to a whole number is that number.
constexpr double kWholePower = 1e-9;

/// A trap's diffusion fades out once one side's drift is this many times the other's.
constexpr double kLopsidedSink = 8;

double penalty_of(const Mesh& mesh) {
  return kPenalty * static_cast<double>(mesh.dofs * mesh.dofs);
}

/// Applies `Basis::fit`, without the rounding that a large constant part would cause.
Matrix fit_of(const Mesh& mesh, const Matrix& values) {
  Matrix fit = mesh.mapped(&Basis::fit, values.rowwise() - values.row(0));
  fit.topRows(2).rowwise() += values.row(0);
  return fit;
}

/// The parts of the flux and of the value of a p that an element's unknowns give at one of its
/// ends, in the units of the target element.
Matrix end_loads(const Mesh& mesh, const EdgeRule::Part& part, Index source, bool upper,
                 Index target) {
  const Matrix& traces = mesh.basis(source).to_traces;
  const double scale = 1 / mesh.width(source);
  const auto value = scale * traces.row(upper ? kHiValue : kLoValue);
  Matrix loads(2, mesh.dofs);
  loads.row(0) = part.flux_by_value * value +
                 part.flux_by_slope * scale * scale * traces.row(upper ? kHiSlope : kLoSlope);
  loads.row(1) = part.ap_by_value / mesh.width(target) * value;
  return loads;
}

}  // namespace

void AdvectionDiffusion::set_mesh(MeshPtr mesh) {
  mesh_ = std::move(mesh);
  broken_edges_.clear();
  for (Index edge = 1; edge < mesh_->elements(); ++edge) {
    if (coordinate_.is_break(mesh_->edges[edge])) broken_edges_.push_back(edge);
  }
}

void AdvectionDiffusion::set_coefficients(Matrix drift, Matrix diffusion) {
  drift_ = std::move(drift);
  diffusion_ = std::move(diffusion);
  drift_fit_ = fit_of(*mesh_, drift_);
  diffusion_fit_ = fit_of(*mesh_, diffusion_);
  for (Index j = 0; j < drift_.cols() / count(mesh_->edges); ++j) regularise_sinks(j);
}

// Where the drift points at a break from both sides, too little noise leaves an atom or a spike,
// which no element can hold. So those two elements get the diffusion that makes it a layer.
void AdvectionDiffusion::regularise_sinks(Index state) {
  layers_.setZero(mesh_->elements());
  const Index first = state * count(mesh_->edges);
  for (const Index edge : broken_edges_) {
    const std::array speeds{drift_fit_(kHiValue, first + edge - 1),
                            -drift_fit_(kLoValue, first + edge)};
    for (const Index e : {edge - 1, edge}) {
      const bool below = e < edge;
      const double speed = std::min(speeds[below ? 0 : 1], kLopsidedSink * speeds[below ? 1 : 0]);
      const double layer = mesh_->width(e) / static_cast<double>(mesh_->dofs);
      const double added = speed * layer - diffusion_fit_(below ? kHiValue : kLoValue, first + e);
      if (speed <= 0 || added <= 0) continue;
      // It fades out within the element, or its far edge would be a trap too.
      const Basis& basis = mesh_->basis(e);
      const Eigen::ArrayXd away = below ? Vector(1 - basis.places.array()) : basis.places;
      const Vector fading = added * (1 - away.square()).square();
      diffusion_.col(first + e) += fading;
      diffusion_fit_.col(first + e) += product(basis.fit, fading);
      layers_[e] += added / std::max(speed, largest(drift_.col(first + e)));
    }
  }
}

Side AdvectionDiffusion::side(Index state, Index element, bool upper) const {
  const Index column = state * count(mesh_->edges) + element;
  const double width = mesh_->width(element);
  const double diffusion = diffusion_fit_(upper ? kHiValue : kLoValue, column);
  const double drift = drift_fit_(upper ? kHiValue : kLoValue, column);
  const double order = coordinate_.diffusion_orders[upper];
  if (order > 1 && element == (upper ? mesh_->elements() - 1 : 0) &&
      coordinate_.extent.is_wall(mesh_->end(upper))) {
    // No polynomial follows a fractional power to the wall, so its slope is that at the first node.
    const double nearest = diffusion_(upper ? diffusion_.rows() - 1 : 0, column);
    const double slope = order < 2 ? order * nearest / (mesh_->basis().places[0] * width) : 0;
    return {drift, 0, upper ? -slope : slope, width};
  }
  const bool vanishes =
      (order == 1 && coordinate_.extent.is_wall(mesh_->edges[element + (upper ? 1 : 0)])) ||
      diffusion <= kVanishing * diffusion_(upper ? 0 : diffusion_.rows() - 1, column);
  return {drift, vanishes ? 0 : diffusion,
          diffusion_fit_(upper ? kHiSlope : kLoSlope, column) / width, width};
}

// The small jumps take their flux from below, and the parts of one flux must agree.
double AdvectionDiffusion::lean(const Side& below, const Side& above) const {
  return coordinate_.jumps.integrated_tail.empty() ? below.width / (below.width + above.width) : 1;
}

double AdvectionDiffusion::share_above(Index state, Index edge) const {
  const Index elements = mesh_->elements();
  const Side below = side(state, (edge + elements - 1) % elements, true);
  const Side above = side(state, edge % elements, false);
  if (below.diffusion > 0 && above.diffusion > 0) return lean(below, above);
  // Without noise all goes downwind. Where the drift rests, the mass stays beside the edge.
  const double rounding =
      kVanishing * largest(drift_.col(state * (elements + 1) + edge % elements));
  const double rises = above.velocity() > rounding ? above.velocity() : 0;
  const double falls = below.velocity() < -rounding ? -below.velocity() : 0;
  return rises + falls > 0 ? rises / (rises + falls) : 0.5;
}

EdgeRule AdvectionDiffusion::rule(Index state, Index edge) const {
  const Index elements = mesh_->elements();
  if (coordinate_.extent.periodic || (edge > 0 && edge < elements)) {
    const Side below = side(state, (edge > 0 ? edge : elements) - 1, true);
    const Side above = side(state, edge < elements ? edge : 0, false);
    return between(below, above, lean(below, above), penalty_of(*mesh_));
  }
  const bool upper = edge > 0;
  const double outward = upper ? 1 : -1;
  const Side own = side(state, upper ? elements - 1 : 0, upper);
  EdgeRule::Part part{.ap_by_value = own.diffusion};
  if (coordinate_.extent.has_absorbed(mesh_->end(upper)) || holds(state, upper))
    part = outflow(own, outward, penalty_of(*mesh_));
  return upper ? EdgeRule{part, {}} : EdgeRule{{}, part};
}

bool AdvectionDiffusion::is_closed(Index state, bool upper) const {
  const Index column = state * count(mesh_->edges) + (upper ? mesh_->elements() - 1 : 0);
  const Trace trace = upper ? kHiValue : kLoValue;
  return coordinate_.is_break(mesh_->end(upper)) && coordinate_.jumps.reach(upper, 0) == 0 &&
         diffusion_fit_(trace, column) <= kClosedShare * largest(diffusion_.col(column)) &&
         (upper ? 1 : -1) * drift_fit_(trace, column) <= kClosedShare * largest(drift_.col(column));
}

bool AdvectionDiffusion::reflects(bool upper) const {
  const double end = mesh_->end(upper);
  return coordinate_.extent.is_wall(end) && !coordinate_.extent.has_absorbed(end);
}

bool AdvectionDiffusion::pushes_in(Index state, bool upper) const {
  const Index column = state * count(mesh_->edges) + (upper ? mesh_->elements() - 1 : 0);
  const double noise = kVanishing * largest(drift_.col(column)) +
                       kExtrapolationGain * drift_fit_.col(column).tail(2).lpNorm<1>();
  return (upper ? -drift_fit_(kHiValue, column) : drift_fit_(kLoValue, column)) > noise;
}

bool AdvectionDiffusion::holds(Index state, bool upper) const {
  return reflects(upper) && coordinate_.jumps.has_finite_variation() &&
         side(state, upper ? mesh_->elements() - 1 : 0, upper).diffusion == 0 &&
         !pushes_in(state, upper);
}

std::array<double, 2> AdvectionDiffusion::singular_walls(Index state) const {
  std::array<double, 2> walls = coordinate_.singular_walls();
  for (const bool upper : {false, true}) {
    if (coordinate_.diffusion_orders[upper] > 1 && pushes_in(state, upper))
      walls[upper] = upper ? kInfinity : -kInfinity;
  }
  return walls;
}

// No mass passes the wall, so b p = (a p)' there, while a is its slope times the distance.
double AdvectionDiffusion::wall_power(bool upper, const Vector& weights) const {
  if (!reflects(upper) || coordinate_.diffusion_orders[upper] != 1) return 0;
  double drift = 0, slope = 0;
  for (Index j = 0; j < weights.size(); ++j) {
    if (weights[j] > 0 && !pushes_in(j, upper)) return 0;
    const Side own = side(j, upper ? mesh_->elements() - 1 : 0, upper);
    drift += weights[j] * own.drift;
    slope += weights[j] * own.diffusion_slope;
  }
  const double power = drift / slope - 1;
  if (!(power > kLeastPower && power < kSmoothPower) ||
      std::abs(power - std::round(power)) < kWholePower)
    return 0;
  // The polynomial holds any whole power.
  return power < 0 ? power : power - std::floor(power);
}

// The mass goes over to the element at a rate on the penalty's scale. Meanwhile the drift acts on
// it as on any other, so that the means of smooth functions do not feel the delay.
Vector AdvectionDiffusion::release(Index state, bool upper) const {
  const Basis& basis = mesh_->basis();
  const Side own = side(state, upper ? mesh_->elements() - 1 : 0, upper);
  const double scale = penalty_of(*mesh_) / own.width;
  const double inward = std::max(upper ? -own.drift : own.drift, 0.0);
  const Vector values = upper ? Vector::Ones(basis.dofs) : basis.signs;
  return scale * (inward + scale * own.diffusion) * values +
         (upper ? -inward : inward) / own.width * (basis.derivative * values);
}

Matrix AdvectionDiffusion::atom_columns(Index state) const {
  Matrix columns = Matrix::Zero(mesh_->slot(kOffset), 2);
  for (const Slot slot : {kAtLo, kAtHi}) {
    const bool upper = slot == kAtHi;
    if (!reflects(upper) || holds(state, upper)) continue;
    const Vector own = release(state, upper);
    columns.col(slot).segment(upper ? mesh_->slot(kAtLo) - own.size() : 0, own.size()) = own;
    columns(mesh_->slot(slot), slot) = -own[0];
  }
  return columns;
}

void AdvectionDiffusion::reflect(Index state, Eigen::Ref<Vector> rates) const {
  const Index dofs = mesh_->dofs;
  if (reflects(false) && !holds(state, false))
    rates.head(dofs) += std::exchange(rates[mesh_->slot(kAtLo)], 0) * mesh_->basis().signs;
  if (reflects(true) && !holds(state, true))
    rates.segment(mesh_->slot(kAtLo) - dofs, dofs).array() +=
        std::exchange(rates[mesh_->slot(kAtHi)], 0);
}

void AdvectionDiffusion::reflect(Matrix& rates) const {
  for (Index j = 0; j < rates.cols(); ++j) reflect(j, rates.col(j));
}

Matrix AdvectionDiffusion::rates(const Matrix& states, const Matrix& node_masses) const {
  const Basis& basis = mesh_->basis();
  const Index nodes = basis.nodes;
  const Index elements = mesh_->elements();
  const auto masses = with_rows(node_masses, nodes);
  Matrix traces = mesh_->mapped(&Basis::to_traces, with_rows(states, mesh_->dofs));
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
      const double flux = below.flux_by_value * traces(kHiValue, lower) +
                          above.flux_by_value * traces(kLoValue, upper) +
                          below.flux_by_slope * traces(kHiSlope, lower) +
                          above.flux_by_slope * traces(kLoSlope, upper);
      const double ap =
          below.ap_by_value * traces(kHiValue, lower) + above.ap_by_value * traces(kLoValue, upper);
      if (!coordinate_.extent.periodic && (edge == 0 || edge == elements))
        atom_rates(edge == 0 ? kAtLo : kAtHi, j) = edge == 0 ? -flux : flux;
      if (edge > 0) {
        loads(2 * nodes + 1, lower) = flux;
        loads(2 * nodes + 3, lower) = ap / mesh_->width(edge - 1);
      }
      if (edge < elements) {
        loads(2 * nodes, upper) = flux;
        loads(2 * nodes + 2, upper) = ap / mesh_->width(edge);
      }
    }
  }
  Matrix result = mesh_->mapped(&Basis::to_rates, loads);
  result.resize(states.rows(), states.cols());
  result.middleRows(mesh_->slot(kAtLo), 2) = atom_rates;
  for (Index j = 0; j < states.cols() && (reflects(false) || reflects(true)); ++j) {
    const Eigen::Vector2d atoms = states.col(j).segment<2>(mesh_->slot(kAtLo));
    if (!atoms.isZero(0)) result.col(j).head(mesh_->slot(kOffset)) += atom_columns(j) * atoms;
  }
  return result;
}

BlockTridiagonal AdvectionDiffusion::jacobian(Index state) const {
  const Basis& basis = mesh_->basis();
  const Index dofs = mesh_->dofs;
  const Index nodes = basis.nodes;
  const Index elements = mesh_->elements();
  auto blocks = BlockTridiagonal::zero(dofs, elements, coordinate_.extent.periodic);

  const auto ends = [&](Index end) {
    return Matrix(basis.to_rates(Eigen::all, Eigen::seqN(2 * nodes + end, 2, 2)));
  };
  const Matrix from_lo = ends(0);
  const Matrix from_hi = ends(1);
  Matrix loads(2 * nodes, dofs);
  for (Index e = 0; e < elements; ++e) {
    const Index column = state * (elements + 1) + e;
    const double scale = 1 / mesh_->width(e);
    const Basis& own = mesh_->basis(e);
    loads << (scale * drift_.col(column)).asDiagonal() * own.to_masses,
        (scale * scale * diffusion_.col(column)).asDiagonal() * own.to_masses;
    const EdgeRule lo = rule(state, e);
    const EdgeRule hi = rule(state, e + 1);
    blocks.diagonal.middleCols(e * dofs, dofs) =
        product(own.to_rates.leftCols(2 * nodes), loads) +
        product(from_lo, end_loads(*mesh_, lo.above, e, false, e)) +
        product(from_hi, end_loads(*mesh_, hi.below, e, true, e));
    blocks.lower.middleCols(e * dofs, dofs) =
        product(from_lo, end_loads(*mesh_, lo.below, (e + elements - 1) % elements, true, e));
    blocks.upper.middleCols(e * dofs, dofs) =
        product(from_hi, end_loads(*mesh_, hi.above, (e + 1) % elements, false, e));
  }
  return blocks;
}

void AdvectionDiffusion::add_field_jacobian(const Vector& node_masses, const Matrix& slopes,
                                            const MatrixView& map, BlockTridiagonal& blocks) const {
  const Basis& basis = mesh_->basis();
  const Index dofs = mesh_->dofs, nodes = basis.nodes, elements = mesh_->elements();
  const auto exists = [&](Index e) {
    return coordinate_.extent.periodic || (e >= 0 && e < elements);
  };
  // The change of b times the masses, over the width.
  const auto loads = [&](Index e, Index source) -> Matrix {
    e = (e + elements) % elements;
    return (node_masses.segment(e * nodes, nodes).cwiseProduct(slopes.col(e)) / mesh_->width(e))
               .asDiagonal() *
           map.block(e * nodes, (source + elements) % elements * dofs, nodes, dofs);
  };
  const Matrix halves = basis.fit.topRows(2) * (0.5 * basis.weights.cwiseInverse()).asDiagonal();
  for (Index e = 0; e < elements; ++e) {
    for (const auto& [source, block] :
         {std::pair(e - 1, &blocks.lower), std::pair(e, &blocks.diagonal),
          std::pair(e + 1, &blocks.upper)}) {
      if (!exists(source)) continue;
      Matrix all = Matrix::Zero(2 * nodes + 2, dofs);
      const Matrix own = all.topRows(nodes) = loads(e, source);
      for (const auto& [near, far, beside] :
           {std::tuple(kLoValue, kHiValue, e - 1), std::tuple(kHiValue, kLoValue, e + 1)}) {
        if (exists(beside))
          all.row(2 * nodes + near) =
              product(halves.row(near), own) + product(halves.row(far), loads(beside, source));
      }
      block->middleCols(e * dofs, dofs) += product(basis.to_rates.leftCols(all.rows()), all);
    }
  }
}

Matrix AdvectionDiffusion::atom_rows(Index state) const {
  const Index dofs = mesh_->dofs;
  const Index elements = mesh_->elements();
  Matrix rows = Matrix::Zero(2, dofs * elements);
  for (const Slot slot : {kAtLo, kAtHi}) {
    const bool upper = slot == kAtHi;
    if (!coordinate_.extent.is_wall(mesh_->end(upper))) continue;
    const Index e = upper ? elements - 1 : 0;
    const EdgeRule own = rule(state, upper ? elements : 0);
    rows.row(slot).segment(e * dofs, dofs) =
        (upper ? 1 : -1) * end_loads(*mesh_, upper ? own.below : own.above, e, upper, e).row(0);
  }
  return rows;
}

}  // namespace mkvlevy::grid
