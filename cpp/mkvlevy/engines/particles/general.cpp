#include "mkvlevy/engines/particles/general.hpp"

#include <atomic>

#include "mkvlevy/engines/particles/drift_step.hpp"
#include "mkvlevy/engines/particles/term_sums.hpp"
#include "mkvlevy/engines/particles/walls.hpp"
#include "mkvlevy/law/sampling.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

/// Nanoseconds for the noise of one coordinate of one particle, roughly.
constexpr double kNoiseCost = 2;

void confine(const Domain& domain, Eigen::Ref<Matrix> x) {
  for (Index c = 0; c < count(domain); ++c) {
    const Extent extent = domain[c];
    if (extent.is_line()) continue;
    for (Index i = 0; i < x.rows(); ++i) {
      i += simd::kernels().first_outside(&x(i, c), x.rows() - i, extent.lo, extent.hi);
      if (i < x.rows()) x(i, c) = extent.confined(x(i, c));
    }
  }
}

/// One step of the model, for any block of particles.
class BlockMove {
 public:
  BlockMove(const ParticleModel& model, const Vector& known, double length, double horizon)
      : model_(model),
        drift_(model.drift, known),
        sigma_(model.sigma, known),
        length_(length),
        horizon_(horizon),
        normal_jumps_(cholesky(length * model.jumps.gauss)) {
    for (const auto& [row, column] : model.sigma_places) noises_ = std::max(noises_, column + 1);
  }

  [[nodiscard]] Matrix operator()(const MatrixView& columns, Random& random) const {
    const Index n = columns.rows();
    Matrix x = follow_drift(drift_, model_.domain, columns, length_);
    if (!model_.jumps.center.isZero(0)) x.rowwise() += length_ * model_.jumps.center.transpose();
    // One row, if it is the same for all.
    const Matrix sigma = !model_.sigma->varies()
                             ? sigma_.finite_at(columns.topRows(1))
                             : unless_absorbed(sigma_, model_.domain, columns, [this](Index k) {
                                 return model_.sigma_places[k].first;
                               });
    add_noise(sigma, random, x);
    add_normal_samples(normal_jumps_, random, n, {x.data(), n});

    std::vector<std::tuple<Index, Index, double>> absorbed;
    for (Index c = 0; c < x.cols(); ++c) {
      const Extent walls = model_.domain[c];
      if (walls.is_line() || walls.periodic) continue;
      const Vector variances = variances_of(c, sigma);
      for (Index i = 0; i < n; ++i) {
        x(i, c) = between_walls(walls, columns(i, c), x(i, c), variances[i % sigma.rows()], random);
        if (walls.has_absorbed(x(i, c))) absorbed.emplace_back(i, c, x(i, c));
      }
    }
    add_source_samples(model_.jumps, random, {length_, horizon_, n}, {x.data(), n});
    for (const auto& [i, c, wall] : absorbed) x(i, c) = wall;
    confine(model_.domain, x);
    return x;
  }

 private:
  void add_noise(const Matrix& sigma, Random& random, Matrix& x) const {
    const Index n = x.rows();
    const Buffer normals(n * (noises_ + 1));
    random.single_normals(normals.data(), n * noises_);
    for (Index k = 0; k < sigma.cols(); ++k) {
      const auto [row, column] = model_.sigma_places[k];
      simd::Operand terms[] = {{&x(0, row)}, {normals.data() + column * n}};
      const double weights[] = {1, std::sqrt(length_) * (sigma.rows() == 1 ? sigma(0, k) : 1)};
      if (sigma.rows() > 1) {
        const simd::Operand factors[] = {{&sigma(0, k)}, terms[1]};
        double* scaled = normals.data() + noises_ * n;
        simd::kernels().operate(simd::Operation::multiply, factors, n, scaled);
        terms[1] = {scaled};
      }
      simd::kernels().combine(terms, weights, 2, 0, n, &x(0, row));
    }
  }

  [[nodiscard]] Vector variances_of(Index coordinate, const Matrix& sigma) const {
    Vector sum = Vector::Constant(sigma.rows(), model_.jumps.gauss(coordinate, coordinate));
    for (Index k = 0; k < sigma.cols(); ++k) {
      if (model_.sigma_places[k].first == coordinate) sum += sigma.col(k).cwiseAbs2();
    }
    return length_ * sum;
  }

  const ParticleModel& model_;
  BoundProgram drift_, sigma_;
  double length_, horizon_;
  Matrix normal_jumps_;
  Index noises_ = 0;
};

}  // namespace

Matrix simulate(const ParticleModel& model, const Vector& mesh, Index particles, std::uint64_t key,
                const ParticleObserver& observe) {
  const Index dim = model.initial.dim();
  const double horizon = mesh[mesh.size() - 1];
  const auto n = static_cast<double>(particles);
  const double work = model.drift->calls_back() || model.sigma->calls_back()
                          ? 0
                          : model.drift->parallel_work(2 * n) + model.sigma->parallel_work(n) +
                                kNoiseCost * n * static_cast<double>(dim);
  Matrix columns = sample(model.initial, key, particles);
  confine(model.domain, columns);
  columns.conservativeResize(particles, dim + model.interaction.fields());
  Matrix recorded(model.recorded->outputs(), mesh.size());
  for (Index step = 0; step < mesh.size(); ++step) {
    if (observe) observe(step, columns.leftCols(dim));
    const bool last = step + 1 == mesh.size();
    if (last && recorded.rows() == 0) break;
    std::atomic<bool> finite = true;
    at_time(mesh[step], [&] {
      const Vector known = model.interaction.evaluate(mesh[step], columns);
      recorded.col(step) = BoundProgram(model.recorded, known).finite_at(Matrix(1, 0)).transpose();
      if (last) return;
      const BlockMove move(model, known, mesh[step + 1] - mesh[step], horizon);
      for_particle_blocks(particles, work, [&](Index block, Index first, Index rows) {
        Random random = stream_of(key, step, block);
        const Matrix x = move(columns.middleRows(first, rows), random);
        if (!(std::abs(simd::kernels().total(x.data(), x.size())) < kBlownUp)) finite = false;
        for (Index c = 0; c < dim; ++c) std::copy_n(&x(0, c), rows, &columns(first, c));
      });
    });
    if (!finite) {
      throw ConvergenceError(message("particles escape to infinity by t = ", mesh[step + 1],
                                     "; check the signs in drift, or shorten T"),
                             mesh[step + 1]);
    }
    if (!last) report_progress(mesh[step + 1] / horizon);
  }
  return recorded;
}

}  // namespace mkvlevy
