#include "bindings.hpp"
#include "mkvlevy/engines/fourier/flow/replay.hpp"
#include "mkvlevy/engines/fourier/solve.hpp"
#include "mkvlevy/engines/particles/simulate.hpp"

namespace mkvlevy::bindings {
namespace {

using FeedbackValues = std::function<Matrix(const Vector&, const Matrix&)>;
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

void register_model(py::module_& module) {
  py::class_<Affine>(module, "Affine").def(py::init<Vector, std::vector<Index>, Matrix>());
  py::class_<Model>(module, "Model")
      .def(py::init([](const std::array<Affine, 3>& coefficients, const Law& jumps,
                       const Law& initial, const std::vector<Term>& terms, Index outputs,
                       const FeedbackValues& feedback, const std::vector<double>& breaks) {
        const auto& [alpha, beta, sigma] = coefficients;
        return Model{{alpha, beta, sigma, jumps}, initial, terms, {outputs, feedback, breaks}};
      }))
      .def("alpha",
           [](const Model& self, const Matrix& signals) { return self.dynamics.alpha.at(signals); })
      .def("beta",
           [](const Model& self, const Matrix& signals) { return self.dynamics.beta.at(signals); });
}

void register_path(py::module_& module) {
  py::class_<Path>(module, "Path")
      .def_property_readonly("mesh", [](const Path& self) { return to_vector(self.mesh); })
      .def("at", &Path::at, WithoutGil())
      .def(py::pickle(
          [](const Path& self) {
            return std::tuple(self.mesh, self.pieces, self.right_continuous, self.rooted);
          },
          [](const std::tuple<std::vector<double>, std::vector<Matrix>, bool, bool>& state) {
            const auto& [mesh, pieces, right_continuous, rooted] = state;
            return Path{mesh, pieces, right_continuous, rooted};
          }));
  module.def(
      "law_at",
      [](const Model& model, const Path& path, double time, std::optional<double> highest) {
        Replay replay(model.dynamics, highest ? Band::up_to(*highest) : Band::all());
        const Law law = replay.advance(State::start(model.initial), path, 0, time).law();
        return std::pair(coordinates({&law, 1}, 0, law.dim()).front(), replay.unresolved());
      },
      WithoutGil());
  module.def(
      "gaussian_parts",
      [](const Model& model, const Path& path, const Vector& sorted_times) {
        const GaussianParts parts = gaussian_parts(model.dynamics, path, sorted_times);
        return std::tuple(parts.flow, parts.shift, parts.diffusion);
      },
      WithoutGil());
}

/// The path, the errors (total, cubature, jitter), the counts and the residuals.
auto unpacked(Solution solution) {
  const Stats& stats = solution.stats;
  return std::tuple(std::move(solution.path),
                    std::tuple(solution.error, solution.cubature_error, solution.jitter),
                    std::tuple(stats.windows, stats.rejected, stats.marches, stats.nodes),
                    to_vector(stats.residuals));
}

}  // namespace

void register_solvers(py::module_& module) {
  register_model(module);
  register_path(module);
  module.def("solve", [](const Model& model, double horizon, double tol, double max_step,
                         int threads, const Progress& progress) {
    const Released released(threads, progress);
    return unpacked(solve(model, horizon, tol, max_step));
  });
  module.def("picard", [](const Model& model, double horizon, Index steps, Index iterations,
                          const std::optional<std::pair<Matrix, Vector>>& start, int threads,
                          const Progress& progress) {
    const Released released(threads, progress);
    return unpacked(
        picard(model, horizon, steps, iterations,
               start ? std::optional(PicardStart{start->first, start->second}) : std::nullopt));
  });
  // Row block k of `out` receives the particles at step recorded[k].
  module.def("simulate", [](const Model& model, const Vector& mesh, Index particles,
                            std::uint64_t key, const std::vector<Index>& recorded,
                            Eigen::Ref<RowMajor> out, int threads, const Progress& progress) {
    const Released released(threads, progress);
    return simulate(model, mesh, particles, key, [&](Index step, const Matrix& x) {
      for (Index k = 0; k < count(recorded); ++k) {
        if (recorded[k] == step) out.middleRows(k * particles, particles) = x;
      }
    });
  });
}

}  // namespace mkvlevy::bindings
