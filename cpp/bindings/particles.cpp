#include "bindings.hpp"
#include "mkvlevy/engines/particles/euler_particles.hpp"
#include "mkvlevy/engines/particles/kernel_estimate.hpp"
#include "mkvlevy/engines/particles/particle_functionals.hpp"

namespace mkvlevy::bindings {
namespace {

using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Contiguous = py::array_t<double, py::array::c_style>;
/// A flux's unit, and the states of the particles that arrived at each wall.
using Arrived = std::pair<double, std::vector<Matrix>>;

/// The arrays have the axes (step, row, column). They are the start, and the increments of W, of W0
/// and of J0.
ParticleRun run_of(Vector mesh, ParticleSystems systems, std::uint64_t key, DriftStep drift,
                   ProgramPtr milstein, Index substeps, const std::array<Contiguous, 4>& given) {
  const auto rows = [&](std::size_t k) {
    return GivenRows{given[k].data(), given[k].shape(1), given[k].shape(2)};
  };
  return {std::move(mesh), systems, key,     drift,   std::move(milstein),
          substeps,        rows(0), rows(1), rows(2), rows(3)};
}

/// Row block k of `out` receives the particles at step kept[k], and the k-th arrivals are those of
/// the step before. An affine problem has no `recorded` program, and its functionals are returned.
auto simulate_into(const Problem& problem, const ProgramPtr& recorded, const ParticleRun& run,
                   const std::vector<Index>& kept, Eigen::Ref<RowMajor> out, int threads,
                   py::handle progress) {
  const Released released(threads, progress);
  const Index particles = run.systems.rows();
  const ParticleObserver keep = [&](Index step, const MatrixView& x) {
    for (Index k = 0; k < count(kept); ++k) {
      if (kept[k] == step) out.middleRows(k * particles, particles) = x;
    }
  };
  std::vector<Arrived> arrivals(kept.size());
  const ArrivalObserver count_in = [&](Index step, const Arrivals& own) {
    for (Index k = 0; k < count(kept); ++k) {
      if (kept[k] == step) arrivals[k] = {own.unit, own.states};
    }
  };
  Matrix values = recorded ? simulate_euler(problem, recorded, run, keep, count_in)
                           : simulate_affine(problem, run.mesh, particles, run.key, keep);
  return std::pair(std::move(values), std::move(arrivals));
}

/// Returns the outputs of a program of some functionals, with a column for each system.
Matrix empirical_values(const Functionals& functionals, const ProgramPtr& program,
                        ParticleSystems systems, double time, Matrix x, Arrived arrived) {
  const Arrivals arrivals{arrived.first, std::move(arrived.second)};
  ParticleFunctionals own(functionals, x.cols(), systems, &arrivals);
  Matrix columns = own.columns_for(std::move(x));
  const Vector scalars = own.evaluate(time, columns);
  return own.values_of(program, scalars, columns);
}

/// Returns those values at some rising steps of a run; and the particles and their arrivals at the
/// last of these.
auto watch(const Problem& problem, const ProgramPtr& recorded, const ParticleRun& run,
           const std::vector<Index>& steps, const Functionals& functionals,
           const ProgramPtr& program, int threads, py::handle progress) {
  const Released released(threads, progress);
  std::vector<Matrix> values;
  Matrix x;
  Arrived arrived;
  const auto is_watched = [&](Index step) { return std::ranges::binary_search(steps, step); };
  const ParticleObserver keep = [&](Index step, const MatrixView& now) {
    if (is_watched(step)) x = now;
  };
  const ArrivalObserver read = [&](Index step, const Arrivals& own) {
    if (!is_watched(step)) return;
    arrived = {own.unit, own.states};
    values.push_back(
        empirical_values(functionals, program, run.systems, run.mesh[step], x, arrived));
  };
  simulate_euler(problem, recorded, run, keep, read);
  return std::tuple(std::move(values), std::move(x), std::move(arrived));
}

}  // namespace

void register_particles(py::module_& module) {
  module.def(
      "kernel_estimate",
      [](const Matrix& places, const Domain& extents, const std::optional<Matrix>& values,
         const Matrix& points) -> Matrix {
        const KernelEstimate estimate(places, extents);
        return values ? estimate.conditional_means(*values, points)
                      : Matrix(estimate.density(points));
      },
      WithoutGil());
  py::class_<ParticleSystems>(module, "ParticleSystems").def(py::init<Index, Index, bool>());
  py::enum_<DriftStep>(module, "DriftStep")
      .value("guarded", DriftStep::guarded)
      .value("euler", DriftStep::euler)
      .value("tamed", DriftStep::tamed);
  // It borrows the arrays, which must be contiguous already.
  py::class_<ParticleRun>(module, "ParticleRun")
      .def(py::init(&run_of), py::keep_alive<1, 8>())
      .def_readwrite("is_antithetic", &ParticleRun::is_antithetic);
  module.def("simulate", &simulate_into);
  module.def("watch", &watch);
  module.def("empirical_values", &empirical_values, WithoutGil());
}

}  // namespace mkvlevy::bindings
