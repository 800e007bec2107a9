#include "bindings.hpp"
#include "handles.hpp"
#include "mkvlevy/engines/particles/general.hpp"

namespace mkvlevy::bindings {
namespace {

using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// Row block k of `out` receives the particles at step recorded[k].
template <class AnyModel>
Matrix simulate_into(const AnyModel& model, const Vector& mesh, Index particles, std::uint64_t key,
                     const std::vector<Index>& recorded, Eigen::Ref<RowMajor> out, int threads,
                     py::handle progress) {
  const Released released(threads, progress);
  return simulate(model, mesh, particles, key, [&](Index step, const MatrixView& x) {
    for (Index k = 0; k < count(recorded); ++k) {
      if (recorded[k] == step) out.middleRows(k * particles, particles) = x;
    }
  });
}

void register_interaction(py::module_& module) {
  using Code = const ProgramHandle&;
  py::class_<Interaction>(module, "Interaction")
      .def(py::init([](std::vector<Term> terms) { return Interaction{std::move(terms), {}}; }))
      .def("add_averages", [](Interaction& self,
                              Code values) { self.stages.emplace_back(Averages{values.program}); })
      .def("add_pairs",
           [](Interaction& self, Code own, Code other, Code kernel) {
             self.stages.emplace_back(Pairs{own.program, other.program, kernel.program});
           })
      .def("add_ranks",
           [](Interaction& self, Code own, Code other,
              const std::vector<std::tuple<Index, Index, bool>>& sums) {
             Ranks ranks{own.program, other.program, {}};
             for (const auto& [weight, threshold, inclusive] : sums)
               ranks.sums.push_back({weight, threshold, inclusive});
             self.stages.emplace_back(std::move(ranks));
           })
      .def(
          "known",
          [](const Interaction& self, double time, Matrix x) {
            x.conservativeResize(x.rows(), x.cols() + self.fields());
            return self.evaluate(time, x);
          },
          WithoutGil());
}

}  // namespace

void register_particles(py::module_& module) {
  register_interaction(module);
  py::class_<Extent>(module, "Extent")
      .def(py::init<double, double, bool, bool, bool>())
      .def_readonly("lo", &Extent::lo)
      .def_readonly("hi", &Extent::hi)
      .def_readonly("periodic", &Extent::periodic)
      .def_property_readonly("is_line", &Extent::is_line);
  py::class_<ParticleModel>(module, "ParticleModel")
      .def(py::init([](const Law& initial, const Law& jumps, const Domain& domain,
                       const Interaction& interaction, const std::array<ProgramHandle, 3>& programs,
                       const std::vector<std::pair<Index, Index>>& sigma_places) {
        const auto& [drift, sigma, recorded] = programs;
        return ParticleModel{initial,       jumps,         domain,       interaction,
                             drift.program, sigma.program, sigma_places, recorded.program};
      }));
  module.def("simulate", &simulate_into<Model>);
  module.def("simulate", &simulate_into<ParticleModel>);
}

}  // namespace mkvlevy::bindings
