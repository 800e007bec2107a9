#include "bindings.hpp"
#include "mkvlevy/numeric/constants.hpp"
#include "mkvlevy/numeric/cores.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/log.hpp"
#include "mkvlevy/numeric/polynomial.hpp"
#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy::bindings {
namespace {

/// Sets the thread count of every call within a `with` block.
struct Threads {
  explicit Threads(int threads) : count(threads) {}

  int count;
  std::optional<Context> context;
};

}  // namespace

void register_runtime(py::module_& module) {
  py::class_<Log>(module, "Log").def(py::init<>()).def("take", &Log::take);
  module.attr("MAX_WINDOWS") = limits::kWindows;
  module.def("panel_rule", [] {
    const Grid& rule = gauss_grid(kPanelTerms);
    return std::pair<Vector, Vector>(2 * rule.nodes.array() - 1, 2 * rule.weights);
  });
  module.attr("PANEL_NODES") = simd::FilonPanel::kTerms;
  module.attr("MAX_ORDER") = simd::kMaxOrder;
  module.def("instruction_sets", &simd::instruction_sets);
  module.def("use_instruction_set", &simd::use_instruction_set);
  py::class_<Threads>(module, "Threads")
      .def(py::init<int>())
      .def("__enter__", [](Threads& self) { self.context.emplace(self.count); })
      .def("__exit__", [](Threads& self, const py::args&) { self.context.reset(); });
  module.def("default_threads", &default_threads);
  module.def("thread_count", &thread_count);
  module.def("bound_processors", &bound_processors);
  // NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 fixes the signature.
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const ConvergenceError& error) {
      const py::object kind =
          py::module_::import("mkvlevy._support.errors").attr("ConvergenceError");
      py::set_error(kind, kind(error.what(), error.time));
    }
  });
}

}  // namespace mkvlevy::bindings
