#include "mkvlevy/law/split.hpp"

#include <numeric>

#include "mkvlevy/law/structure.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {
namespace {

/// Laws that the mixtures of one law may unfold into, unless one mixture alone has more.
constexpr double kMostChoices = 256;
/// Counts of jumps that are inverted one by one, and the least chance of one.
constexpr std::size_t kMostCounts = 200;
constexpr double kLeastCountMass = 1e-36;
/// One law may sum at most this many pairs of atoms.
constexpr double kMostAtomPairs = 2e7;
constexpr double kLeastAtomMass = 1e-45;
/// A Poisson law with a larger mean has too many atoms.
constexpr double kLargestCountMean = 1e9;
/// Tables are convolved within each other up to this product of their panels, or that many deep.
/// Anything else in the law is read at every node, and so allows one table only.
constexpr double kMostNestedPanels = 200;
constexpr int kMostNestedTables = 3;

Law without(const Law& law, Index source) {
  Law rest = law;
  rest.sources.erase(rest.sources.begin() + source);
  return rest;
}

Source single(const Source& source, const Matrix& loading, double weight) {
  Source result = source.with(loading, Vector::Constant(1, weight));
  result.copies = 1;
  return result;
}

bool is_unsmeared_jumps(const Source& source) {
  return source.primitive->constituents().jump_size != nullptr && source.increments() == 1 &&
         source.copies == 1;
}

Law jump_size_of(const Source& source) {
  return itemised(source.primitive->constituents().jump_size->mapped(*source.loadings));
}

/// Jumps whose sizes are a mixture with atoms become a process for each component.
void add_thinned(const Source& jumps, Law& law) {
  const Law size = jump_size_of(jumps);
  const std::optional<Choice> choice = is_singular(size) ? split_mixture(size) : std::nullopt;
  if (!choice) return law.sources.push_back(jumps);
  for (Index c = 0; c < count(choice->laws); ++c) {
    const Law part =
        Law::of(compound_poisson(choice->laws[c]), choice->weights[c] * jumps.weights[0]);
    add_thinned(part.sources.front(), law);
  }
}

/// Adds the stretches of compound Poisson jumps over which a loading stands still, and the rest.
void add_jumps(const Source& source, Law& law) {
  const Index dim = source.primitive->traits.dim;
  Matrix smeared = *source.loadings;
  std::vector<std::pair<Matrix, double>> stretches;
  Index first = 0;
  for (const Index size : source.spans ? *source.spans : std::vector{source.increments()}) {
    for (Index copy = 0; copy < source.copies; ++copy) {
      const Matrix loading = source.loading(first, copy);
      const auto same = [&](const auto& other) {
        return (other - loading).cwiseAbs().maxCoeff() <= kSamePlace * largest(loading);
      };
      Index k = 1;
      while (k < size && same(source.loading(first + k, copy))) ++k;
      if (k < size || loading.isZero(0)) continue;
      auto found =
          std::ranges::find_if(stretches, [&](const auto& item) { return same(item.first); });
      if (found == stretches.end()) found = stretches.insert(found, {loading, 0});
      found->second += source.weights.segment(first, size).sum();
      for (k = 0; k < size; ++k)
        smeared.middleCols(((first + k) * source.copies + copy) * dim, dim).setZero();
    }
    first += size;
  }
  for (const auto& [loading, time] : stretches) {
    const Matrix tidy = loading.unaryExpr([](double c) { return tidied(c, std::abs(c)); });
    if (time > 0) add_thinned(single(source, tidy, time), law);
  }
  if (smeared.isZero(0)) return;
  law.sources.push_back(source);
  law.sources.back().loadings = std::make_shared<const Matrix>(std::move(smeared));
}

/// Sorts, and joins the atoms that differ by the rounding of a sum of this size.
Atoms gathered(std::vector<std::pair<double, double>> all, double size, Interval lost) {
  std::ranges::sort(all);
  Atoms atoms{{}, {}, lost};
  for (const auto& [place, mass] : all) {
    const double rounding = kSamePlace * std::min(size, std::abs(place) + size * kSamePlace);
    if (!atoms.places.empty() && place - atoms.places.back() <= rounding) {
      atoms.masses.back() += mass;
    } else {
      atoms.places.push_back(place);
      atoms.masses.push_back(mass);
    }
  }
  return atoms;
}

double size_of(const Atoms& atoms) { return std::max(-atoms.places.front(), atoms.places.back()); }

/// Adds an independent variable, unless that takes more pairs than are left.
bool add_atoms(Atoms& sum, const Atoms& other, double& pairs) {
  poll();
  const bool first = sum.places.size() == 1;
  if (!first) pairs -= static_cast<double>(sum.places.size() * other.places.size());
  if (pairs < 0) return false;
  const auto middle = [](const Atoms& atoms) {
    return atoms.places[std::ranges::max_element(atoms.masses) - atoms.masses.begin()];
  };
  const double mode = middle(sum) + middle(other);
  Interval lost{sum.lost.lo + other.lost.lo, sum.lost.hi + other.lost.hi};
  std::vector<std::pair<double, double>> all;
  for (Index j = 0; j < count(other.places); ++j) {
    for (Index i = 0; i < count(sum.places); ++i) {
      const double place = tidied(sum.places[i] + other.places[j],
                                  std::abs(sum.places[i]) + std::abs(other.places[j]));
      const double mass = sum.masses[i] * other.masses[j];
      if (first || mass > kLeastAtomMass) {
        all.emplace_back(place, mass);
      } else {
        (place > mode ? lost.hi : lost.lo) += mass;
      }
    }
  }
  sum = gathered(std::move(all), size_of(sum) + size_of(other), lost);
  return true;
}

/// Poisson's law on the multiples of a step, down to a least mass. By recurrence from the mode,
/// since logarithms of factorials lose digits.
Atoms poisson_atoms(double mean, double step, double least) {
  const double mode = std::floor(mean);
  std::vector<std::pair<double, double>> all{{mode * step, 1}};
  for (double n = mode, mass = 1; (mass *= mean / ++n) > least;) all.emplace_back(n * step, mass);
  double lowest = mode;
  for (double mass = 1; lowest > 0 && (mass *= lowest / mean) > least;)
    all.emplace_back(--lowest * step, mass);
  double total = 0;
  for (const auto& atom : all) total += atom.second;
  for (auto& atom : all) atom.second /= total;
  return gathered(std::move(all), 0,
                  Outline{.lost = {lowest > 0 ? least : 0, least}}.scaled(step).lost);
}

/// Adds a source if it is discrete and the pairs suffice.
bool add_discrete(Atoms& sum, const Source& source, double& pairs) {
  if (const Constituents parts = source.primitive->constituents(); parts.points != nullptr) {
    const Matrix places = product(*parts.points, source.loadings->transpose());
    std::vector<std::pair<double, double>> all(places.size());
    for (Index k = 0; k < places.size(); ++k) all[k] = {places(k), (*parts.weights)[k]};
    return add_atoms(sum, gathered(std::move(all), 0, {0, 0}), pairs);
  }
  if (!is_unsmeared_jumps(source) || source.weights[0] > kLargestCountMean) return false;
  const std::optional<AtomsAndRest> size = split_atoms(jump_size_of(source));
  if (!size || !size->rest.is_point()) return false;
  Atoms own = sum;
  for (Index k = 0; k < count(size->atoms.places); ++k) {
    if (size->atoms.places[k] == 0) continue;
    const bool only = own.places.size() == 1 && size->atoms.places.size() == 1;
    const Atoms counts = poisson_atoms(source.weights[0] * size->atoms.masses[k],
                                       size->atoms.places[k], only ? kTiny : kLeastAtomMass);
    if (!add_atoms(own, counts, pairs)) return false;
  }
  sum = std::move(own);
  return true;
}

}  // namespace

Law itemised(const Law& law) {
  Law result{law.center, law.gauss, {}};
  for (const Source& source : law.sources) {
    if (source.loadings->isZero(0) || source.primitive->traits.activity == 0) continue;
    if (source.primitive->constituents().jump_size != nullptr) {
      add_jumps(source, result);
    } else if (source.primitive->traits.process) {
      result.sources.push_back(source);
    } else {
      for (Index copy = 0; copy < source.copies; ++copy) {
        if (source.loading(0, copy).isZero(0)) continue;
        result.sources.push_back(single(source, source.loading(0, copy), 1));
      }
    }
  }
  return result;
}

std::optional<Choice> split_mixture(const Law& law) {
  Index chosen = -1;
  double choices = 1;
  for (Index s = 0; s < count(law.sources); ++s) {
    const Constituents parts = law.sources[s].primitive->constituents();
    if (parts.components == nullptr) continue;
    choices *= static_cast<double>(parts.weights->size());
    if (std::exchange(chosen, s) >= 0 && choices > kMostChoices) return std::nullopt;
  }
  if (chosen < 0) return std::nullopt;
  const Source& source = law.sources[chosen];
  const Constituents parts = source.primitive->constituents();
  Choice choice{{}, {parts.weights->begin(), parts.weights->end()}};
  for (const Law& component : *parts.components) {
    Law sum = component.mapped(*source.loadings);
    const double size = std::abs(sum.center[0]) + std::abs(law.center[0]);
    sum.add(without(law, chosen));
    sum.center[0] = tidied(sum.center[0], size);
    choice.laws.push_back(itemised(sum));
  }
  return choice;
}

std::optional<Choice> split_jump_count(const Law& law) {
  const auto found = std::ranges::find_if(law.sources, is_unsmeared_jumps);
  if (std::ranges::count_if(law.sources, is_unsmeared_jumps) != 1 ||
      found->weights[0] > kLargestCountMean)
    return std::nullopt;
  const Atoms counts = poisson_atoms(found->weights[0], 1, kLeastCountMass);
  if (counts.places.back() > kMostCounts) return std::nullopt;
  const Law size = jump_size_of(*found);
  Choice choice{{}, counts.masses, kLeastCountMass};
  Law sum = without(law, found - law.sources.begin());
  for (int n = 0; n <= counts.places.back(); ++n, sum.add(size)) {
    if (n >= counts.places.front()) choice.laws.push_back(sum);
  }
  return choice;
}

std::optional<AtomsAndRest> split_atoms(const Law& law) {
  AtomsAndRest parts{{}, Law::normal(Vector::Zero(1), law.gauss)};
  double pairs = kMostAtomPairs;
  for (const Source& source : law.sources) {
    if (!add_discrete(parts.atoms, source, pairs)) parts.rest.sources.push_back(source);
  }
  if (!law.is_point() && parts.rest.sources.size() == law.sources.size()) return std::nullopt;
  for (double& place : parts.atoms.places)
    place = tidied(place + law.center[0], std::abs(place) + std::abs(law.center[0]));
  return parts;
}

std::optional<TableAndRest> split_table(const Law& law) {
  Index chosen = -1;
  int tables = 0;
  double panels = 1;
  for (Index s = 0; s < count(law.sources); ++s) {
    const DensityTable* table = law.sources[s].primitive->constituents().table;
    if (table == nullptr) continue;
    // The last one left is read directly, at no cost.
    if (tables++ > 0) panels *= static_cast<double>(table->lo.size());
    chosen = s;
  }
  const bool alone = tables == count(law.sources) && !(law.gauss(0) > 0);
  if (tables == 0 || tables > (alone ? kMostNestedTables : 1) || panels > kMostNestedPanels)
    return std::nullopt;
  const Source& source = law.sources[chosen];
  return TableAndRest{source.primitive, (*source.loadings)(0), without(law, chosen)};
}

}  // namespace mkvlevy
