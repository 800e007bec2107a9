#include "mkvlevy/engines/particles/kernel_means.hpp"

#include "mkvlevy/engines/particles/particle_mesh.hpp"
#include "mkvlevy/engines/particles/term_sums.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

/// Up to this many particles the sums are always exact.
constexpr Index kAlwaysExact = 2000;
/// More pairs than this take from ten seconds to minutes, in each step.
constexpr double kMostPairs = 1e10;
/// Nanoseconds for a pair, roughly; and what a particle costs beside its pairs, in pairs.
constexpr double kPairCost = 2;
constexpr double kParticleInPairs = 50;
/// A mesh is checked at this many particles, which are others in each step.
constexpr Index kCheckedParticles = 16;
/// It may err by this share of the sampling error, which adds 3% to the two together.
constexpr double kMeshErrorShare = 0.25;
/// Sums are rounded to this share of the kernel's size.
constexpr double kRoundedShare = 1e-12;
/// The first mesh has this many spacings across the kernel's reach, or across the particles.
constexpr double kFirstSpacings = 8;
/// A mesh that misses is refined by this factor. One whose error is below this share of what is
/// allowed is coarsened by that factor's root.
constexpr double kMeshRefinement = 1.3;
constexpr double kCoarsenedExcess = 0.3;

// Two particles may come far nearer than a step can follow, and would then be thrown far out. So
// one pair may add no more than all pairs of a typical particle do, taken without their signs. That
// only binds within about the spacing of the particles.
Vector caps_of(const ProgramPtr& kernel, const KernelInputs& inputs) {
  const Index particles = inputs.other.rows();
  Matrix sums(std::min(kCheckedParticles, particles), kernel->outputs());
  for (Index k = 0; k < sums.rows(); ++k) {
    const Index i = k * particles / sums.rows();
    sums.row(k) = kernel_beside_singularity({kernel, inputs.own.col(i)}, inputs.other, i)
                      .cwiseAbs()
                      .colwise()
                      .sum();
  }
  for (auto column : sums.colwise()) std::sort(column.begin(), column.end());
  const Eigen::ArrayXd medians = sums.row(sums.rows() / 2);
  return (medians > 0).select(medians, kInfinity);
}

}  // namespace

Matrix KernelMeans::operator()(const Vector& scalars, const MatrixView& columns) {
  const GapKernel& of_gaps = field_.of_gaps;
  KernelInputs inputs{at_particles(field_.own, scalars, columns).transpose(),
                      at_particles(field_.other, scalars, columns)};
  const Matrix places = columns(Eigen::all, of_gaps.axes);
  const CellList cells(of_gaps, places);
  const double pairs = cells.pairs();
  if (of_gaps.profiles && places.rows() > kAlwaysExact) {
    const double work = kPairCost * (pairs + kParticleInPairs * static_cast<double>(places.rows()));
    Matrix means = by_mesh(places, at_particles(of_gaps.weights, scalars, columns), inputs, work);
    if (means.rows() > 0) return means;
  }
  if (pairs > kMostPairs) {
    throw std::invalid_argument(
        message("particles are too many for a kernel of the model: at t = ", scalars[0],
                " it needs ", pairs, " pairs, as it is too singular or the law too wide for a ",
                "mesh; use at most 100,000, or a smoother kernel"));
  }
  if (field_.is_capped) inputs.caps = caps_of(field_.kernel, inputs);
  return cells.means(field_.kernel, inputs);
}

Matrix KernelMeans::by_mesh(const Matrix& places, const Matrix& weights, const KernelInputs& inputs,
                            double exact_work) {
  const GapKernel& of_gaps = field_.of_gaps;
  const double span = (places.colwise().maxCoeff() - places.colwise().minCoeff()).maxCoeff();
  // Particles that share a place are served exactly by any spacing.
  const double widest = std::min(span > 0 ? span : 1, of_gaps.reach) / kFirstSpacings;
  spacing_ = spacing_ > 0 ? std::min(spacing_, widest) : widest;
  const BoundProgram profiles(of_gaps.profiles, inputs.own.col(0));
  for (;; spacing_ /= kMeshRefinement) {
    const ParticleMesh mesh(of_gaps, places, spacing_);
    if (!(mesh.work() < exact_work)) {
      // A spacing that only the first, narrow law needed must not bar the mesh for good.
      spacing_ *= kMeshRefinement;
      return {};
    }
    Matrix means = mesh.means(profiles, weights);
    const double excess = excess_of(means, inputs);
    if (excess < kCoarsenedExcess) spacing_ *= std::sqrt(kMeshRefinement);
    if (excess <= 1) return means;
  }
}

double KernelMeans::excess_of(const Matrix& means, const KernelInputs& inputs) {
  const Index particles = means.rows();
  const auto n = static_cast<double>(particles);
  Matrix misses(means.cols(), kCheckedParticles);
  Matrix variances = misses;
  ++checks_;
  parallel_for(kCheckedParticles, field_.kernel->parallel_work(n * kCheckedParticles),
               [&](Index k) {
                 const Index i = (k * particles / kCheckedParticles + checks_) % particles;
                 const BoundProgram kernel(field_.kernel, inputs.own.col(i));
                 Vector sums = Vector::Zero(means.cols());
                 Vector squares = sums;
                 const Index batch = Evaluator::batch_for(*field_.kernel);
                 for (Index first = 0; first < particles; first += batch) {
                   const Matrix values = kernel_beside_singularity(
                       kernel, inputs.other.middleRows(first, std::min(batch, particles - first)),
                       i - first);
                   sums += values.colwise().sum();
                   squares += values.colwise().squaredNorm();
                 }
                 misses.col(k) = (means.row(i).transpose() - sums / n).cwiseAbs2();
                 variances.col(k) =
                     ((squares / n - (sums / n).cwiseAbs2()) / n).cwiseMax(0) +
                     kRoundedShare * kRoundedShare * (squares / n + Vector::Ones(sums.size()));
               });
  const Vector ratios = misses.rowwise().sum().cwiseQuotient(variances.rowwise().sum());
  return std::sqrt(largest(ratios)) / kMeshErrorShare;
}

}  // namespace mkvlevy
