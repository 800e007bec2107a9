#include "mkvlevy/engines/grid/line/line_fokker_planck.hpp"

#include "mkvlevy/engines/grid/line/wall_fluxes.hpp"

namespace mkvlevy::grid::line {

namespace {

constexpr int kLanes = kStages / 2;

/// The step of a difference quotient in a flux, as a share of max(1, that flux).
constexpr double kFluxDifference = 1e-6;

/// The step of a difference quotient in a field, as a share of that field's size.
constexpr double kFieldDifference = 1e-6;

bool has_wall(const Extent& extent, const Mesh& mesh) {
  return extent.is_wall(mesh.end(false)) || extent.is_wall(mesh.end(true));
}

}  // namespace

LineFokkerPlanck::LineFokkerPlanck(const LineSetup& setup, double tolerance, bool heavy_tails,
                                   const ScalarHistory* past)
    : setup_(setup),
      functionals_(setup.problem.functionals, setup.extent, tolerance, heavy_tails),
      drift_(setup.problem.generator.get<Drift>().vector, setup.problem.functionals.scalars()),
      diffusion_(setup.problem.generator.get<Diffusion>().matrix,
                 setup.problem.functionals.scalars()),
      fluxes_(setup),
      terms_(line_terms(setup, tolerance)) {
  functionals_.delays() = {past, setup.problem.traits.break_times};
  for (const Reset& reset : setup.problem.generator.all<Reset>())
    resets_.emplace_back(setup, reset);
  // A stationary law has no lags.
  if (past != nullptr ? setup.problem.flux_feeds_back()
                      : setup.problem.functionals.find<Flux>() != nullptr)
    last_.emplace();
  if (setup.anchor())
    anchor_.emplace(setup.anchor(), Vector::Zero(setup.problem.functionals.scalars()));
}

void LineFokkerPlanck::set_mesh(MeshPtr mesh) {
  if (mesh == mesh_) return;
  mesh_ = std::move(mesh);
  fluxes_.set_mesh(mesh_);
  functionals_.set_mesh(mesh_);
  for (const auto& term : terms_) term->set_mesh(mesh_);
}

double LineFokkerPlanck::anchor(Index state) {
  if (!anchor_) return 0;
  anchor_->bind(&functionals_.scalars()(0, state));
  return anchor_->finite_at(Matrix::Zero(1, 1))(0);
}

double LineFokkerPlanck::bulk_velocity(const Matrix& drift, Index state) const {
  const Basis& basis = mesh_->basis();
  double moved = 0;
  double total = kTiny;
  for (Index e = 0; e < mesh_->elements(); ++e) {
    const auto squares =
        functionals_.masses().col(state).segment(e * basis.nodes, basis.nodes).array().square() /
        basis.weights.array();
    moved += (squares * drift.col(state * count(mesh_->edges) + e).array()).sum() / mesh_->width(e);
    total += squares.sum() / mesh_->width(e);
  }
  return moved / total;
}

void LineFokkerPlanck::find_velocities(Matrix& drift) {
  const Index columns = count(mesh_->edges);
  for (Index j = 0; j < velocities_.size(); ++j) {
    if (motion_.follows == FrameMotion::Follows::bulk)
      velocities_[j] = bulk_velocity(drift, j) + motion_.bias;
    if (motion_.follows == FrameMotion::Follows::origin) {
      const Index edge = std::ranges::lower_bound(mesh_->edges, 0.0) - mesh_->edges.begin();
      const auto own = drift.col(j * columns + edge).array();
      velocities_[j] = own[0] + mesh_->basis().fit.row(kLoValue).dot((own - own[0]).matrix()) +
                       setup_.jumps.drift;
    }
    drift.middleCols(j * columns, columns).array() += setup_.jumps.drift - velocities_[j];
  }
}

std::pair<Matrix, Matrix> LineFokkerPlanck::coefficients(const Vector& times, const Matrix& states,
                                                         const Matrix& wall_fluxes) {
  const Basis& basis = mesh_->basis();
  const Index n = states.cols();
  const Index nodes = basis.nodes * count(mesh_->edges);
  functionals_.evaluate(times, states, wall_fluxes);
  velocities_.setZero(n);
  if (motion_.follows == FrameMotion::Follows::anchor) {
    // The frame goes to the anchor at once, which lets the iteration converge.
    Matrix moves(1, n);
    for (Index j = 0; j < n; ++j) {
      const double place = anchor(j);
      moves(j) = place - motion_.offset;
      functionals_.shift_nodes(j, place - states(mesh_->slot(kOffset), j));
    }
    if (n == kStages)
      first_velocity_ = product(moves, radau_maps().first_slope)(0) / motion_.length;
    velocities_.setConstant(first_velocity_);
    if (n == kStages)
      velocities_ = product(moves, radau_maps().slopes).transpose() / motion_.length;
  }
  const auto at_nodes = [&](NodalProgram& coefficient) {
    Matrix values(basis.nodes, n * count(mesh_->edges));
    for (Index j = 0; j < n; ++j) {
      coefficient.run(&functionals_.scalars()(0, j), functionals_.columns(j), nodes - basis.nodes,
                      values.data() + j * nodes, nodes);
      values.col((j + 1) * count(mesh_->edges) - 1).setZero();
    }
    return values;
  };
  Matrix drift = at_nodes(drift_);
  Matrix diffusion = at_nodes(diffusion_);
  diffusion.array() += setup_.jumps.diffusion;
  find_velocities(drift);
  return {std::move(drift), std::move(diffusion)};
}

void LineFokkerPlanck::evaluate(const Vector& times, const Matrix& states,
                                const Matrix& wall_fluxes) {
  auto [drift, diffusion] = coefficients(times, states, wall_fluxes);
  fluxes_.set_coefficients(std::move(drift), std::move(diffusion));
}

TermMisfits LineFokkerPlanck::term_misfits() {
  TermMisfits misfits{Vector::Zero(mesh_->elements()), Vector::Zero(mesh_->elements())};
  for (const auto& term : terms_) term->inspect(functionals_.values(), misfits);
  return misfits;
}

Matrix LineFokkerPlanck::free_rates(const Vector& times, const Matrix& states,
                                    const Matrix& wall_fluxes) {
  evaluate(times, states, wall_fluxes);
  Matrix result = fluxes_.rates(states, functionals_.masses());
  result.row(mesh_->slot(kOffset)) = velocities_;
  if (!terms_.empty()) {
    Matrix added = Matrix::Zero(result.rows(), result.cols());
    for (const auto& term : terms_) term->add_rates(states, functionals_.values(), fluxes_, added);
    fluxes_.reflect(added);
    result += added;
  }
  for (const bool upper : {false, true}) {
    if (setup_.absorbs(upper) && wall_fluxes.size() > 0)
      result.row(flux_slot(*mesh_, upper)) = result.row(mesh_->slot(upper ? kAtHi : kAtLo));
  }
  return result;
}

Eigen::Vector2d LineFokkerPlanck::consistent_fluxes(double time, const Vector& state,
                                                    std::array<bool, 2> touches) {
  Eigen::Vector2d fluxes = Eigen::Vector2d::Zero();
  for (int k = 0; k < (last_ ? kMostFluxIterations : 1); ++k) {
    const Matrix all = free_rates(Vector::Constant(1, time), state, fluxes);
    const Matrix own = fluxes_.rates(state, functionals_.masses());
    Eigen::Vector2d next = all.middleRows(flux_slot(*mesh_, false), 2);
    for (const Slot slot : {kAtLo, kAtHi}) {
      if (setup_.absorbs(slot == kAtHi) && !touches[slot]) next[slot] -= own(mesh_->slot(slot));
    }
    const double change = largest(next - std::exchange(fluxes, next.cwiseMax(0)));
    if (change <= kRounding * largest(fluxes) || largest(fluxes) > kBlownUp) break;
  }
  return fluxes;
}

// A single state of a march is at the start of the step whose stages were seen last.
Matrix LineFokkerPlanck::wall_fluxes_of(const Matrix& states) {
  const auto slots = states.middleRows(flux_slot(*mesh_, false), 2);
  if (past() == nullptr) return setup_.reads_flux() ? Matrix(slots) : Matrix();
  if (!setup_.absorbs()) return {};
  if (states.cols() == 1) return step_fluxes_.leftCols(1);
  step_fluxes_ = fluxes_of_step(passed_ = slots, motion_.length);
  return step_fluxes_.rightCols(kStages);
}

// For a stationary law an exponential wait holds as much mass as the refractory time does.
Vector LineFokkerPlanck::released(const LineReset& reset, const Vector& times, const Matrix& states,
                                  const Vector& arrivals) const {
  const Slot slot = reset.upper() ? kAtHi : kAtLo;
  if (reset.refractory() == 0) return arrivals;
  if (past() == nullptr)
    return states.row(mesh_->slot(slot)).array() / reset.refractory() + release_inputs_[slot];
  Vector rates = released_in_step(*past(), reset.upper(), reset.refractory(), motion_.start,
                                  motion_.length, passed_.row(slot));
  if (times.size() == kStages) return rates;
  return product(rates.transpose(), radau_grid(kStages).interpolation(Vector::Zero(1)));
}

Matrix LineFokkerPlanck::rates(const Vector& times, const Matrix& states) {
  const Matrix wall_fluxes = wall_fluxes_of(states);
  if (last_) last_ = {times, states, wall_fluxes};
  Matrix result = free_rates(times, states, wall_fluxes);
  for (LineReset& reset : resets_) {
    const Vector masses =
        released(reset, times, states, result.row(flux_slot(*mesh_, reset.upper())));
    for (Index j = 0; j < states.cols(); ++j) {
      Vector added = Vector::Zero(states.rows());
      reset.add(functionals_.values(), fluxes_, j, masses[j], added);
      fluxes_.reflect(j, added);
      result.col(j) += added;
    }
  }
  if (past() == nullptr && setup_.reads_flux())
    result.middleRows(flux_slot(*mesh_, false), 2) -= wall_fluxes;
  return result;
}

void LineFokkerPlanck::couple_resets(Index stage, std::vector<Coupling>& couplings) {
  const Index n = mesh_->size();
  for (LineReset& reset : resets_) {
    Coupling own{Vector::Zero(n), Vector::Unit(n, flux_slot(*mesh_, reset.upper()))};
    reset.add(functionals_.values(), fluxes_, stage, 1, own.column);
    if (past() != nullptr) {
      own.lag = reset.refractory();
    } else if (reset.refractory() > 0) {
      own.row = Vector::Unit(n, mesh_->slot(reset.upper() ? kAtHi : kAtLo)) / reset.refractory();
    }
    couplings.push_back(std::move(own));
  }
}

void LineFokkerPlanck::couple_feedback(Index stage, std::vector<Coupling>& couplings) {
  if (!last_) return;
  const auto rates_with = [&](const Vector& fluxes) -> Vector {
    return free_rates(last_->times.segment(stage, 1), last_->states.col(stage), fluxes);
  };
  const Vector fluxes = last_->wall_fluxes.col(stage).cwiseMax(0);
  const Vector plain = rates_with(fluxes);
  for (const bool upper : {false, true}) {
    if (!setup_.absorbs(upper)) continue;
    const Index side = upper ? 1 : 0;
    const double step = kFluxDifference * std::max(fluxes[side], 1.0);
    couplings.push_back({(rates_with(fluxes + step * Vector::Unit(2, side)) - plain) / step,
                         Vector::Unit(plain.size(), flux_slot(*mesh_, upper))});
  }
}

Matrix LineFokkerPlanck::slopes_of(NodalProgram& coefficient, Index stage, const Matrix& changes) {
  const Index inner = functionals_.values().inner_nodes();
  Matrix values(changes.rows(), 2);
  for (const Index k : {0, 1}) {
    const Matrix columns = functionals_.columns(stage) + k * kFieldDifference * changes;
    coefficient.run(&functionals_.scalars()(0, stage), columns, 0, &values(0, k), values.rows());
  }
  Matrix slopes = (values.col(1) - values.col(0)) / kFieldDifference;
  slopes = slopes.array().isFinite().select(slopes, 0);
  slopes.bottomRows(slopes.rows() - inner).setZero();
  return with_rows(slopes, mesh_->basis().nodes);
}

LineJacobian LineFokkerPlanck::local_jacobian(Index stage) {
  const MatrixView columns = functionals_.columns(stage);
  const std::vector<Index> densities = setup_.problem.functionals.densities();
  LineJacobian jacobian;
  const auto take = [&](const AdvectionDiffusion& fluxes, Index state) {
    jacobian = {fluxes.jacobian(state), fluxes.atom_rows(state), fluxes.atom_columns(state)};
  };
  if (densities.empty()) {
    take(fluxes_, stage);
  } else {
    // A change of the density p moves with the drift (b p)' and the diffusion (a p)', by p.
    Matrix changes = Matrix::Zero(columns.rows(), columns.cols());
    for (const Index k : densities) changes.col(1 + k) = columns.col(1 + k);
    const Index n = count(mesh_->edges);
    AdvectionDiffusion linearised(setup_);
    linearised.set_mesh(mesh_);
    linearised.set_coefficients(
        fluxes_.drift().middleCols(stage * n, n) + slopes_of(drift_, stage, changes),
        (fluxes_.diffusion().middleCols(stage * n, n) + slopes_of(diffusion_, stage, changes))
            .cwiseMax(0));
    take(linearised, 0);
  }
  for (const auto& [column, map] : functionals_.stiff_fields()) {
    const double size =
        largest(columns.col(column).head(functionals_.values().inner_nodes())) + kTiny;
    Matrix changes = Matrix::Zero(columns.rows(), columns.cols());
    changes.col(column).setConstant(size);
    fluxes_.add_field_jacobian(functionals_.masses().col(stage),
                               slopes_of(drift_, stage, changes) / size, map, jacobian.blocks);
  }
  return jacobian;
}

void LineFokkerPlanck::factor(Index stage, const simd::Quartet& shifts) {
  LineJacobian jacobian = local_jacobian(stage);
  for (const auto& term : terms_) term->add_jacobian(stage, fluxes_, jacobian);
  couple_resets(stage, jacobian.couplings);
  for (Coupling& own : jacobian.couplings) fluxes_.reflect(stage, own.column);
  couple_feedback(stage, jacobian.couplings);
  atom_rows_ = std::move(jacobian.atom_rows);
  solver_.factor(jacobian.blocks, shifts_ = shifts);
  if (has_wall(setup_.extent, *mesh_)) factor_atoms(jacobian.atom_columns);
  coupled_.factor(jacobian.couplings, shifts, [this](simd::Quartet* b) { solve_uncoupled(b); });
}

void LineFokkerPlanck::factor_atoms(const Matrix& columns) {
  const Index inner = atom_rows_.cols();
  std::array<Matrix, 2> returns{Matrix::Zero(kStages, 2), Matrix::Zero(kStages, 2)};
  for (const Slot slot : {kAtLo, kAtHi}) {
    std::vector<simd::Quartet>& image = atom_images_[slot];
    image.assign(columns.col(slot).isZero(0) ? 0 : inner, {});
    if (image.empty()) continue;
    as_lanes(image.data(), inner).topRows(kLanes).rowwise() =
        columns.col(slot).head(inner).transpose();
    solver_.solve(image.data());
    returns[slot] = product(as_lanes(image.data(), inner), atom_rows_.transpose());
  }
  for (int lane = 0; lane < kLanes; ++lane) {
    Eigen::Matrix2cd schur = -columns.bottomRows(2).cast<Complex>();
    schur.diagonal().array() += lane_of(shifts_, lane);
    for (Index k = 0; k < schur.size(); ++k)
      schur(k) -= Complex(returns[k / 2](lane, k % 2), returns[k / 2](lane + kLanes, k % 2));
    atom_inverses_[lane] << schur(1, 1), -schur(0, 1), -schur(1, 0), schur(0, 0);
    atom_inverses_[lane] *= 1.0 / (schur(0, 0) * schur(1, 1) - schur(0, 1) * schur(1, 0));
  }
}

// The atoms border the block tridiagonal matrix, and are eliminated last. It gives the changes of
// the fluxes themselves, which are the shift times those of their slots.
void LineFokkerPlanck::solve_uncoupled(simd::Quartet* b) {
  const Index inner = atom_rows_.cols();
  solver_.solve(b);
  simd::Quartet& offset = b[mesh_->slot(kOffset)];
  for (int lane = 0; lane < kLanes; ++lane)
    set_lane(offset, lane, lane_of(offset, lane) / lane_of(shifts_, lane));
  if (!has_wall(setup_.extent, *mesh_)) return;
  simd::Quartet* atoms = b + inner;
  as_lanes(atoms, 2) += product(as_lanes(b, inner), atom_rows_.transpose());
  for (int lane = 0; lane < kLanes; ++lane) {
    const Eigen::Vector2cd own =
        atom_inverses_[lane] *
        Eigen::Vector2cd(lane_of(atoms[kAtLo], lane), lane_of(atoms[kAtHi], lane));
    for (const Slot slot : {kAtLo, kAtHi}) set_lane(atoms[slot], lane, own[slot]);
  }
  for (const Slot slot : {kAtLo, kAtHi}) add_multiple(atoms[slot], atom_images_[slot], b);
  for (const Slot slot : {kAtLo, kAtHi}) {
    if (setup_.absorbs(slot == kAtHi) && (past() != nullptr || setup_.reads_flux()))
      as_lanes(b + flux_slot(*mesh_, slot == kAtHi), 1) +=
          product(as_lanes(b, inner), atom_rows_.row(slot).transpose());
  }
}

void LineFokkerPlanck::solve(simd::Quartet* b) {
  solve_uncoupled(b);
  coupled_.correct(b);
  for (const LineReset& reset : resets_) {
    if (reset.refractory() == 0) b[mesh_->slot(reset.upper() ? kAtHi : kAtLo)] = {};
  }
  for (const bool upper : {false, true}) {
    simd::Quartet& flux = b[flux_slot(*mesh_, upper)];
    for (int lane = 0; lane < kLanes && past() != nullptr; ++lane)
      set_lane(flux, lane, lane_of(flux, lane) / lane_of(shifts_, lane));
  }
}

}  // namespace mkvlevy::grid::line
