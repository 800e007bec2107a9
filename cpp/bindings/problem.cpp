#include "mkvlevy/problem/problem.hpp"

#include "bindings.hpp"

namespace mkvlevy::bindings {
namespace {

void register_generator(py::module_& module) {
  py::class_<Drift>(module, "Drift").def(py::init<ProgramPtr>());
  py::class_<Diffusion>(module, "Diffusion").def(py::init<ProgramPtr>());
  py::class_<BrownianNoise>(module, "BrownianNoise")
      .def(py::init<ProgramPtr, std::vector<std::pair<Index, Index>>>());
  using Entries = std::vector<std::pair<Index, Index>>;
  py::class_<CommonNoise>(module, "CommonNoise")
      .def(py::init<ProgramPtr, ProgramPtr, Entries, Entries>());
  py::class_<LevyJumps>(module, "LevyJumps").def(py::init<Law>());
  py::class_<JumpTable, std::shared_ptr<JumpTable>>(module, "JumpTable")
      .def(py::init([](const Law& law) {
        const Released released;
        return std::make_shared<JumpTable>(law);
      }))
      .def_readonly("drift", &JumpTable::drift)
      .def_readonly("diffusion", &JumpTable::diffusion)
      .def_readonly("has_infinite_variation", &JumpTable::has_infinite_variation)
      .def_property_readonly("breaks", [](const JumpTable& self) { return self.tail.breaks(); });
  py::class_<AxisLanding>(module, "AxisLanding")
      .def(py::init<Index, ProgramPtr, std::shared_ptr<JumpTable>, bool>());
  py::class_<Landing>(module, "Landing").def(py::init<std::vector<AxisLanding>, Law>());
  py::class_<StateJumps>(module, "StateJumps").def(py::init<ProgramPtr, Landing>());
  py::class_<ScaledJumps>(module, "ScaledJumps").def(py::init<Landing>());
  py::class_<RatedJumps>(module, "RatedJumps").def(py::init<ProgramPtr, Law>());
  py::class_<Reset>(module, "Reset").def(py::init<Index, bool, double, Landing>());
}

void register_functionals(py::module_& module) {
  py::class_<Dependence>(module, "Dependence").def(py::init<bool, bool, bool, double>());
  py::class_<TermMeans>(module, "TermMeans").def(py::init<std::vector<Term>>());
  py::class_<Flux>(module, "Flux").def(py::init<Index, bool, ProgramPtr, bool, double>());
  py::class_<Delay>(module, "Delay").def(py::init<Index, double, bool>());
  py::class_<OwnPast>(module, "OwnPast").def(py::init<Index, double>());
  py::class_<Feedback>(module, "Feedback")
      .def(py::init<>())
      .def(py::init(&Feedback::of))
      .def_static("of_stacked_systems", [](const ProgramPtr& program) {
        return Feedback{program->outputs(), {}, program};
      });
  py::class_<Mean>(module, "Mean")
      .def(py::init<ProgramPtr>())
      .def(py::init<ProgramPtr, ProgramPtr, Dependence>());
  py::class_<KernelField>(module, "KernelField")
      .def(py::init<ProgramPtr, ProgramPtr, Dependence>());
  py::class_<ConvolutionField>(module, "ConvolutionField")
      .def(py::init<ProgramPtr, ProgramPtr, std::vector<std::vector<double>>, std::vector<double>,
                    Dependence>());
  py::class_<DensityField>(module, "DensityField").def(py::init<std::vector<Index>, Domain>());
  py::class_<ConditionalField>(module, "ConditionalField")
      .def(py::init<std::vector<Index>, Domain, ProgramPtr>());
  py::class_<GapKernel>(module, "GapKernel")
      .def(py::init<std::vector<Index>, Domain, double, ProgramPtr, ProgramPtr,
                    std::vector<std::pair<Index, Index>>, bool>());
  py::class_<PairField>(module, "PairField")
      .def(py::init<ProgramPtr, ProgramPtr, ProgramPtr, GapKernel, bool>());
  py::class_<RankField::PartialSum>(module, "PartialSum").def(py::init<Index, Index, bool>());
  py::class_<RankField>(module, "RankField")
      .def(py::init<ProgramPtr, ProgramPtr, std::vector<RankField::PartialSum>>());
  py::class_<Functionals>(module, "Functionals").def(py::init<std::vector<Functionals::Part>>());
}

Problem affine_problem(std::array<Affine, 3> coefficients, Law jumps, Law initial,
                       std::vector<Term> terms, Feedback feedback,
                       const std::vector<std::tuple<Law, Affine, Affine>>& modulated) {
  auto& [alpha, beta, sigma] = coefficients;
  AffineDynamics dynamics{std::move(alpha), std::move(beta), std::move(sigma), std::move(jumps)};
  for (const auto& [process, rate, scale] : modulated) dynamics.add_modulated(process, rate, scale);
  return Problem::affine(std::move(dynamics), std::move(initial), std::move(terms),
                         std::move(feedback));
}

}  // namespace

void register_problem(py::module_& module) {
  register_generator(module);
  register_functionals(module);
  py::class_<Affine>(module, "Affine").def(py::init<Vector, std::vector<Index>, Matrix>());
  py::class_<Extent>(module, "Extent")
      .def(py::init<double, double, bool, bool, bool>())
      .def_readonly("lo", &Extent::lo)
      .def_readonly("hi", &Extent::hi)
      .def_readonly("periodic", &Extent::periodic)
      .def_property_readonly(
          "absorbing",
          [](const Extent& self) { return std::pair(self.absorbs_at_lo, self.absorbs_at_hi); })
      .def_property_readonly("is_line", &Extent::is_line);
  py::class_<NaturalFrequency>(module, "NaturalFrequency").def(py::init<Index, double>());
  py::class_<CoordinateTraits>(module, "CoordinateTraits")
      .def(py::init<std::vector<double>, std::vector<Index>, bool, bool, std::array<double, 2>,
                    bool, bool, std::optional<NaturalFrequency>>());
  py::class_<CoefficientTraits>(module, "CoefficientTraits")
      .def(py::init([](bool reads_time, std::vector<CoordinateTraits> coordinates,
                       ProgramPtr anchor, ProgramPtr walls, bool may_hide_pulse) {
        return CoefficientTraits{{},
                                 reads_time,
                                 std::move(coordinates),
                                 std::move(anchor),
                                 std::move(walls),
                                 may_hide_pulse};
      }));
  py::class_<Problem>(module, "Problem")
      .def(py::init([](std::vector<Generator::Part> generator, Domain domain, Law initial,
                       Functionals functionals, CoefficientTraits traits) {
        return Problem{Generator(std::move(generator)), std::move(domain), std::move(initial),
                       std::move(functionals), std::move(traits)};
      }))
      .def_static("affine", &affine_problem)
      .def("with_initial", &Problem::with_initial)
      .def("with_numbers", &Problem::with_numbers)
      .def("with_break_times",
           [](Problem self, std::vector<double> times) {
             self.traits.break_times = std::move(times);
             return self;
           })
      .def_property_readonly("is_noiseless",
                             [](const Problem& self) {
                               const AffineDynamics& dynamics = self.dynamics();
                               return !dynamics.sigma.varies() &&
                                      dynamics.sigma.constant.isZero(0) &&
                                      dynamics.jumps.is_point();
                             })
      .def_property_readonly("calls_back",
                             [](const Problem& self) {
                               return self.generator.calls_back() || self.functionals.calls_back();
                             })
      .def_property_readonly("has_functionals",
                             [](const Problem& self) {
                               return self.functional_count() + self.functionals.fields() > 0;
                             })
      .def_property_readonly("reads_time",
                             [](const Problem& self) { return self.traits.reads_time; })
      .def_property_readonly("reshapes",
                             [](const Problem& self) { return self.dynamics().reshapes(); })
      .def("alpha", [](const Problem& self,
                       const Matrix& functionals) { return self.dynamics().alpha.at(functionals); })
      .def("beta", [](const Problem& self, const Matrix& functionals) {
        return self.dynamics().beta.at(functionals);
      });
}

}  // namespace mkvlevy::bindings
