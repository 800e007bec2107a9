#include "mkvlevy/engines/grid/elements/landing_operator.hpp"

#include "mkvlevy/transform/inversion/tail_function.hpp"

namespace mkvlevy::grid {
namespace {

/// A map that has changed by less than this share of itself has only been rounded differently.
constexpr double kSameMap = 1e-14;

bool is_level(const MatrixView& values) { return (values.array() == values(0, 0)).all(); }

}  // namespace

Matrix moves_and_scales(const Vector& x, const MatrixView& map) {
  Matrix values = map;
  values.col(0) -= x;
  // A formula may be singular on a wall.
  return values.array().isFinite().select(values, 0);
}

Matrix landing_values(const Vector& x, const MatrixView& map, double offset) {
  const Index inner = x.size() - 2;
  if (!is_level(map.col(0).head(inner)) || !is_level(map.col(1).head(inner)))
    return moves_and_scales(x, map);
  // A frame that follows the landing has it at its origin.
  const double place = map(0, 0) - offset;
  const bool is_origin = offset != 0 && std::abs(place) <= kSameMap * largest(x);
  return Matrix{{is_origin ? 0 : place, map(0, 1)}};
}

bool is_same_map(const MatrixView& values, const MatrixView& others) {
  return values.rows() == others.rows() && largest(values - others) <= kSameMap * largest(values);
}

LandingOperator::LandingOperator(const Extent& extent, JumpTablePtr sizes, double tolerance)
    : extent_(extent),
      sizes_(sizes && !sizes->tail.empty() ? std::move(sizes) : nullptr),
      tolerance_(tolerance) {
  if (sizes_) uneven_.emplace(sizes_->tail, extent_);
}

void LandingOperator::set(const MeshPtr& mesh, const MatrixView& values) {
  if (is_set(mesh, values)) return;
  const bool had_blocks = matrix_.size() > 0;
  const MeshPtr last_mesh = std::exchange(mesh_, mesh);
  const Matrix before = std::exchange(values_, values);
  const Index nodes = mesh->basis().nodes;
  const Index elements = mesh->elements();
  const Piecewise* tail = sizes_ ? &sizes_->tail : nullptr;
  matrix_.resize(0, 0);
  common_.reset();
  if (values_.rows() == 1) {
    common_.emplace(*mesh, extent_, values_(0), values_(1), tail);
    return;
  }
  const auto inner = values_.topRows(nodes * elements);
  const bool moves = !inner.col(0).isZero(0);
  if (!moves && is_level(inner.col(1))) return set_even_scale(inner(0, 1));
  even_.reset();
  matrix_.setZero(mesh->size(), mesh->size());
  std::vector<Index> kept = had_blocks && last_mesh->dofs == mesh->dofs
                                ? same_elements(*mesh, *last_mesh)
                                : std::vector<Index>(elements, -1);
  std::vector<ElementMap> maps;
  for (Index e = 0; e < elements; ++e) {
    const auto own = values_.middleRows(e * nodes, nodes);
    if (kept[e] >= 0 && !is_same_map(own, before.middleRows(kept[e] * nodes, nodes))) kept[e] = -1;
    maps.emplace_back(mesh->edges[e], mesh->width(e), own);
    if (moves) add_move(maps.back(), e);
  }
  if (uneven_) uneven_->add_to(*mesh, maps, kept, matrix_);
  add_atom_columns();
}

void LandingOperator::set_even_scale(double scale) {
  if (!sizes_ || std::abs(scale) < kSmallestScale) return even_.reset();
  if (!even_ || even_->scale != scale) {
    const Piecewise tail = sizes_->tail.stretched(scale, scale > 0 ? 1 : -1);
    even_ = std::make_unique<EvenJumps>(
        extent_.periodic ? wrapped_tail_function(tail, extent_.period()) : tail, extent_, scale,
        tolerance_);
  }
  even_->jumps.set_mesh(mesh_);
}

// The element is cut where its image meets an edge, so that each piece lands in one element.
void LandingOperator::add_move(const ElementMap& map, Index source) {
  const Mesh& mesh = *mesh_;
  const Index dofs = mesh.dofs;
  const Index order = mesh.basis().nodes + dofs / 2;
  const auto [lowest, highest] = map.images(0);
  const int turns = turns_within(extent_, std::max(-lowest, highest) + std::abs(extent_.lo));
  std::vector<double> cuts;
  for (int turn = -turns; turn <= turns; ++turn) {
    for (const double edge : mesh.edges) {
      if (const double y = edge + turn * extent_.period(); y >= lowest && y <= highest)
        map.add_preimages(y, 0, true, cuts);
    }
  }
  const Quadrature rule = rule_between(std::move(cuts), order);
  const Vector y = mesh.edges[source] + mesh.width(source) * rule.nodes.array() +
                   map.at(rule.nodes).col(0).array();
  const Matrix masses =
      legendre_rows(dofs, rule.nodes, rule.weights.data()) * mesh.basis().norms.asDiagonal();
  auto column = matrix_.middleCols(source * dofs, dofs);
  column.middleRows(source * dofs, dofs).diagonal().array() -= 1;
  for (Index first = 0; first < y.size(); first += order) {
    const auto own = masses.middleRows(first, order);
    const double middle = y[first + order / 2];
    const double held = extent_.confined(middle);
    if (extent_.is_wall(held) && held == mesh.end(held == extent_.hi)) {
      column.row(mesh.slot(held == extent_.hi ? kAtHi : kAtLo)) += own.colwise().sum();
      continue;
    }
    const Index e = mesh.element_of(held);
    const double origin = mesh.edges[e] + (extent_.periodic ? middle - held : 0);
    const Vector s = ((y.segment(first, order).array() - origin) / mesh.width(e)).max(0.0).min(1.0);
    column.middleRows(e * dofs, dofs) += product(legendre(dofs, s), own);
  }
}

void LandingOperator::add_atom_columns() {
  for (const Slot slot : {kAtLo, kAtHi}) {
    const double wall = mesh_->end(slot == kAtHi);
    if (!extent_.is_wall(wall) || extent_.has_absorbed(wall)) continue;
    const auto own = values_.row(values_.rows() - 2 + slot);
    auto column = matrix_.col(mesh_->slot(slot));
    PointLanding(*mesh_, extent_, wall + own(0), own(1), sizes_ ? &sizes_->tail : nullptr)
        .add(1, [](Index) { return 0.5; }, column);
    column[mesh_->slot(slot)] -= 1;
  }
}

Matrix LandingOperator::changes(const Matrix& states) {
  if (matrix_.size() > 0) return product(matrix_, states);
  return even_ ? even_->jumps.rates(states) : Matrix::Zero(states.rows(), states.cols());
}

LandingOperator::NearPart LandingOperator::near() {
  const Index dofs = mesh_->dofs;
  const Index n = mesh_->elements();
  const Index inner = dofs * n;
  NearPart part{BlockTridiagonal::zero(dofs, n, extent_.periodic), Matrix::Zero(2, inner),
                Matrix::Zero(inner + 2, 2)};
  if (matrix_.size() == 0) {
    if (!even_) return part;
    static_cast<void>(changes(Vector::Zero(mesh_->size())));
    const JumpOperator& jumps = even_->jumps;
    return {jumps.near(), jumps.atom_rows().leftCols(inner), jumps.atom_columns()};
  }
  part.atom_rows = matrix_.block(inner, 0, 2, inner);
  part.atom_columns = matrix_.block(0, inner, inner + 2, 2);
  for (Index f = 0; f < n; ++f) {
    const auto block = [&](Index e) { return matrix_.block(e * dofs, f * dofs, dofs, dofs); };
    auto own = part.blocks.diagonal.middleCols(f * dofs, dofs);
    own = block(f);
    Eigen::RowVectorXd elsewhere = part.atom_rows.middleCols(f * dofs, dofs).colwise().sum();
    for (const auto& [step, blocks] :
         {std::pair(-1, &part.blocks.upper), std::pair(1, &part.blocks.lower)}) {
      if (!extent_.periodic && (f + step < 0 || f + step == n)) continue;
      const Index e = (f + step + n) % n;
      blocks->middleCols(e * dofs, dofs) = block(e);
      elsewhere += block(e).row(0);
    }
    // As in `JumpOperator`, what jumps further stays in its element, so that the mass is kept.
    if (sizes_) own.row(0) = -elsewhere;
  }
  return part;
}

}  // namespace mkvlevy::grid
