#include "mkvlevy/problem/functionals.hpp"

namespace mkvlevy {

namespace {

bool is_field(const Functionals::Part& part) {
  return std::visit([]<class Kind>(const Kind&) { return Kind::kIsField; }, part);
}

}  // namespace

Index TermMeans::outputs() const {
  Index n = 0;
  for (const Term& term : terms) n += term.function->traits.outputs;
  return n;
}

bool TermMeans::calls_back() const {
  return std::ranges::any_of(terms,
                             [](const Term& term) { return term.function->traits.callback; });
}

Index Functionals::outputs_before(Index end, bool of_fields) const {
  Index n = 0;
  for (Index k = 0; k < end; ++k) {
    if (is_field(parts()[k]) == of_fields)
      n += std::visit([](const auto& own) { return own.outputs(); }, parts()[k]);
  }
  return n;
}

FunctionalPlace Functionals::place(Index k) const {
  const Index parameters = outputs_before(k, false) + 1;
  return {is_field(parts()[k]) ? outputs_before(k, true) : parameters, parameters};
}

std::vector<Index> Functionals::densities() const {
  std::vector<Index> indices;
  for (Index k = 0; k < count(parts()); ++k) {
    if (std::holds_alternative<DensityField>(parts()[k])) indices.push_back(place(k).first);
  }
  return indices;
}

bool Functionals::has_kernel() const {
  return find<KernelField>() != nullptr || find<ConvolutionField>() != nullptr;
}

bool Functionals::has_stiff_kernel() const {
  return std::ranges::any_of(parts(), [](const Part& part) {
    const auto* field = std::get_if<KernelField>(&part);
    const auto* convolution = std::get_if<ConvolutionField>(&part);
    return (field != nullptr && field->reads.is_stiff()) ||
           (convolution != nullptr && convolution->reads.is_stiff());
  });
}

}  // namespace mkvlevy
