#include "bindings.hpp"
#include "handles.hpp"
#include "mkvlevy/engines/fourier/flow/replay.hpp"
#include "mkvlevy/engines/fourier/solve.hpp"

namespace mkvlevy::bindings {
namespace {

void register_model(py::module_& module) {
  py::class_<Feedback>(module, "Feedback")
      .def(py::init<>())
      .def(py::init([](const ProgramHandle& handle, std::vector<double> breaks) {
        return Feedback::of(handle.program, std::move(breaks));
      }));
  py::class_<Affine>(module, "Affine").def(py::init<Vector, std::vector<Index>, Matrix>());
  py::class_<Model>(module, "Model")
      .def(py::init([](const std::array<Affine, 3>& coefficients, const Law& jumps,
                       const Law& initial, const std::vector<Term>& terms,
                       const Feedback& feedback) {
        const auto& [alpha, beta, sigma] = coefficients;
        return Model{{alpha, beta, sigma, jumps}, initial, terms, feedback};
      }))
      .def_property_readonly("is_noiseless",
                             [](const Model& self) {
                               const Dynamics& dynamics = self.dynamics;
                               return !dynamics.sigma.varies() &&
                                      dynamics.sigma.constant.isZero(0) &&
                                      dynamics.jumps.is_point();
                             })
      .def_property_readonly("reshapes", [](const Model& self) { return self.dynamics.reshapes(); })
      .def("with_initial",
           [](Model self, const Law& initial) {
             self.initial = initial;
             return self;
           })
      .def("alpha",
           [](const Model& self, const Matrix& signals) { return self.dynamics.alpha.at(signals); })
      .def("beta",
           [](const Model& self, const Matrix& signals) { return self.dynamics.beta.at(signals); });
}

void register_path(py::module_& module) {
  py::class_<Path>(module, "Path")
      .def_property_readonly("mesh", [](const Path& self) { return to_vector(self.mesh); })
      .def("at", &Path::at, WithoutGil())
      .def(py::init<std::vector<double>, std::vector<Matrix>, bool, bool>())
      // py::pickle aborts the process under protocols 0 and 1.
      .def("__reduce__", [](const Path& self) {
        return py::make_tuple(py::type::of<Path>(), std::tuple(self.mesh, self.pieces,
                                                               self.right_continuous, self.rooted));
      });
  module.def("law_at", &law_at, WithoutGil());
  module.def(
      "gaussian_parts",
      [](const Model& model, const Path& path, const Vector& sorted_times) {
        const GaussianParts parts = gaussian_parts(model.dynamics, path, sorted_times);
        return std::tuple(parts.flow, parts.shift, parts.diffusion);
      },
      WithoutGil());
}

/// The path, the errors (total, cubature, jitter, inherited), the counts, the residuals, and the
/// rival path with the error that it shares.
auto unpacked(Solution solution) {
  const Stats& stats = solution.stats;
  return std::tuple(std::move(solution.path),
                    std::tuple(solution.error, solution.cubature_error, solution.jitter,
                               solution.inherited_error),
                    std::tuple(stats.windows, stats.rejected, stats.marches, stats.nodes),
                    to_vector(stats.residuals),
                    std::pair(std::move(solution.rival), solution.shared_error));
}

}  // namespace

void register_solvers(py::module_& module) {
  register_model(module);
  register_path(module);
  module.def("solve", [](const Model& model, double horizon, double tol, double max_step,
                         const std::optional<std::pair<Law, double>>& doubt, int threads,
                         py::handle progress) {
    const Released released(threads, progress);
    return unpacked(
        solve(model, horizon, tol, max_step,
              doubt ? std::optional(Doubt{doubt->first, doubt->second}) : std::nullopt));
  });
  module.def("picard", [](const Model& model, double horizon, Index steps, Index iterations,
                          const std::optional<std::pair<Matrix, Vector>>& start, int threads,
                          py::handle progress) {
    const Released released(threads, progress);
    return unpacked(
        picard(model, horizon, steps, iterations,
               start ? std::optional(PicardStart{start->first, start->second}) : std::nullopt));
  });
  module.def(
      "observe",
      [](const Model& model, const Path& path, const std::vector<Term>& terms,
         const Feedback& feedback, const Affine& value, double horizon, double tol) {
        Solution solution = observe(model, path, {terms, feedback, value}, horizon, tol);
        return std::pair(std::move(solution.path), solution.error);
      },
      WithoutGil());
}

}  // namespace mkvlevy::bindings
