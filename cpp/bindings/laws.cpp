#include "bindings.hpp"
#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/sampling.hpp"
#include "mkvlevy/law/tails.hpp"

namespace mkvlevy::bindings {
namespace {

void register_constructors(py::class_<Law>& law) {
  using Cumulants = std::function<Vector(const Vector&, int)>;
  law.def_static("normal", &Law::normal)
      .def_static("family", [](const std::string& name, const std::vector<double>& parameters,
                               double time) { return Law::of(family(name, parameters), time); })
      .def_static(
          "empirical",
          [](const Matrix& points, const Vector& weights) {
            return Law::of(empirical(points, weights));
          },
          WithoutGil())
      .def_static(
          "tabulated",
          [](DensityTable::Kind kind, const Vector& lo, const Vector& hi, const Matrix& values,
             double tail_index) { return Law::of(tabulated({kind, lo, hi, values, tail_index})); },
          WithoutGil())
      .def_static(
          "user_defined",
          [](Index dim, bool process, const std::function<ComplexVector(const Matrix&)>& transform,
             const Cumulants& cumulants) {
            return Law::of(user_defined(dim, process, transform, cumulants));
          },
          WithoutGil())
      .def_static(
          "mixture",
          [](const std::vector<Law>& components, const Vector& weights) {
            return Law::of(mixture(components, weights));
          },
          WithoutGil())
      .def_static(
          "compound_poisson",
          [](double rate, const Law& size) { return Law::of(compound_poisson(size), rate); },
          WithoutGil())
      .def_static("independent", [](const std::vector<Law>& blocks) { return independent(blocks); })
      .def("mapped",
           [](const Law& self, const Matrix& map) {
             const Law image = self.mapped(map);
             return coordinates({&image, 1}, 0, map.rows()).front();
           })
      .def("plus", [](Law self, const Law& other) {
        self.add(other);
        return self;
      });
}

}  // namespace

void register_laws(py::module_& module) {
  py::enum_<DensityTable::Kind>(module, "DensityKind")
      .value("probability", DensityTable::Kind::probability)
      .value("finite_activity", DensityTable::Kind::finite_activity)
      .value("finite_variation", DensityTable::Kind::finite_variation)
      .value("compensated", DensityTable::Kind::compensated);
  py::class_<Law> law(module, "Law");
  register_constructors(law);
  law.def_property_readonly("center", [](const Law& self) { return self.center; })
      .def(
          "cf",
          [](const Law& self, const Matrix& u) {
            return ComplexVector(characteristic({&self, 1}, u).joined());
          },
          WithoutGil())
      .def("exponent", &exponent, WithoutGil())
      .def("mean", &mean, WithoutGil())
      .def("cov", &covariance, WithoutGil())
      .def("spread", &spread, WithoutGil())
      .def("has_atoms", &has_atoms, WithoutGil())
      .def("calls_back", &Law::calls_back)
      .def("sample", py::overload_cast<const Law&, std::uint64_t, Index>(&sample), WithoutGil());
}

}  // namespace mkvlevy::bindings
