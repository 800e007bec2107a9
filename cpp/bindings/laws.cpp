#include "bindings.hpp"
#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/history/resolve.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/sampling.hpp"
#include "mkvlevy/law/structure.hpp"

namespace mkvlevy::bindings {
namespace {

void register_constructors(py::class_<Law>& law) {
  law.def_static("normal", &Law::normal)
      .def_static("family", [](const std::string& name, const std::vector<double>& parameters,
                               double time) { return Law::of(family(name, parameters), time); })
      .def_static(
          "empirical",
          [](const Matrix& points, const Vector& weights, const std::optional<FullMeasure>& whole) {
            return Law::of(empirical(points, weights, whole));
          },
          WithoutGil())
      .def_static(
          "tabulated",
          [](DensityTable::Kind kind, const Vector& lo, const Vector& hi, const Matrix& values,
             const Vector& errors, const FullMeasure& whole) {
            return Law::of(tabulated({kind, lo, hi, values, errors, whole}));
          },
          WithoutGil())
      .def_static("student",
                  [](Index dim, double degrees) { return Law::of(student(dim, degrees)); })
      .def_static("user_defined",
                  [](Index dim, bool process, py::handle transform) {
                    return Law::of(user_defined(
                        dim, process, borrowed<ComplexVector, const Matrix&>(transform),
                        borrowed<Vector, const Vector&, int>(transform, "cumulant_series")));
                  })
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
  using Ends = std::pair<double, double>;
  py::class_<FullMeasure>(module, "FullMeasure")
      .def(py::init([](Ends support, Ends strip, Ends lost, double tail_index,
                       const Vector& lost_moments, double activity) {
        const auto interval = [](Ends ends) { return Interval{ends.first, ends.second}; };
        return FullMeasure{{interval(support), interval(strip), interval(lost)},
                           tail_index,
                           lost_moments,
                           activity};
      }));
  py::class_<Law> law(module, "Law");
  register_constructors(law);
  law.def_property_readonly("center", [](const Law& self) { return self.center; })
      .def_property_readonly("is_normal", [](const Law& self) { return self.sources.empty(); })
      .def_property_readonly("is_point", &Law::is_point)
      .def_property_readonly("gauss", [](const Law& self) { return self.gauss; })
      .def_property_readonly("sources",
                             [](const Law& self) {
                               std::vector<Law> parts(self.sources.size(), Law::zero(self.dim()));
                               for (Index k = 0; k < count(parts); ++k)
                                 parts[k].sources = {self.sources[k]};
                               return parts;
                             })
      .def_property_readonly("jump_rate", &jump_rate)
      .def("jump_increments", &jump_increments, WithoutGil())
      .def(
          "spread", [](const Law& self) { return spread(self); }, WithoutGil())
      .def("cf", &resolved_characteristic, WithoutGil())
      .def("exponent", &exponent, WithoutGil())
      .def("moves_along", &moves_along, WithoutGil())
      .def("mean", &mean, WithoutGil())
      .def("cov", &covariance, WithoutGil())
      .def("is_singular", &is_singular, WithoutGil())
      .def_property_readonly("tail_index", &Law::tail_index)
      .def("calls_back", &Law::calls_back)
      .def("sample", py::overload_cast<const Law&, std::uint64_t, Index>(&sample), WithoutGil());
}

}  // namespace mkvlevy::bindings
