#include "bindings.hpp"
#include "mkvlevy/expression/means.hpp"

namespace mkvlevy::bindings {
namespace {

/// pybind11 cannot hold a pointer to const.
struct FunctionHandle {
  FunctionPtr function;
};

template <class... Arguments>
auto handled(FunctionPtr (*make)(Arguments...)) {
  return [make](Arguments... arguments) { return FunctionHandle{make(std::move(arguments)...)}; };
}

}  // namespace

void register_terms(py::module_& module) {
  py::class_<FunctionHandle>(module, "Function")
      .def_static("ridge", handled(&ridge_function))
      .def_static("power", handled(&power_function))
      .def_static("bump", handled(&bump_function))
      .def_static("transformed", handled(&transformed_function))
      .def_static("damped", handled(&damped_function))
      .def_static("sampled", handled(&sampled_function));
  py::class_<Term>(module, "Term")
      .def(py::init([](const FunctionHandle& handle, const Matrix& map, const Vector& shift) {
        return Term{handle.function, map, shift};
      }))
      .def(
          "at",
          [](const Term& self, const Matrix& x) { return self.function->at(self.arguments(x)); },
          WithoutGil());
  module.def(
      "means",
      [](const std::vector<Term>& terms, const Law& law, double tolerance) {
        const Estimate estimate = Means(terms, law.dim()).of({&law, 1}, tolerance);
        return std::tuple(Vector(estimate.values), estimate.scale, estimate.error);
      },
      WithoutGil());
}

}  // namespace mkvlevy::bindings
