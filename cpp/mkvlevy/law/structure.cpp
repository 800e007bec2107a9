#include "mkvlevy/law/structure.hpp"

#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/history/spans.hpp"
#include "mkvlevy/law/split.hpp"
#include "mkvlevy/law/tails.hpp"

namespace mkvlevy {
namespace {

/// Less mass than e to this is not told from a density.
constexpr double kLeastLogMass = -30;
/// A direction with less than this share of its variance of its own is rounding of the others.
constexpr double kSingularPivot = 1e-14;
/// Combinations of mixtures' components that are looked into.
constexpr int kMostScenarios = 4096;
/// Binary digits of a tidy number.
constexpr int kTidyDigits = 24;

/// A user's transform shows its atom at two frequencies beyond every scale, if they agree this
/// well.
constexpr double kFarFrequency = 1e30;
constexpr double kFartherFrequency = 1e60;
constexpr double kSameLogMass = 1e-9;
constexpr double kSameMass = 1e-13;

bool is_opaque(const Primitive& primitive) {
  const Constituents parts = primitive.constituents();
  return primitive.traits.callback && parts.components == nullptr && parts.jump_size == nullptr;
}

Law alone(const Source& source) {
  const Index dim = source.loadings->rows();
  return {Vector::Zero(dim), Matrix::Zero(dim, dim), {source}};
}

Matrix far_frequencies(const Law& law) {
  return Matrix{{kFarFrequency}, {kFartherFrequency}} /
         std::max(widest_scale({&law, 1}), kSmallestScale);
}

bool opaque_has_atoms(const Source& source) {
  const Law law = alone(source).mapped(Matrix::Ones(1, source.loadings->rows()));
  const Matrix far = log_envelope({&law, 1}, far_frequencies(law));
  return far(1) > kLeastLogMass && std::abs(far(0) - far(1)) < kSameLogMass;
}

/// The directions that a source spreads mass along in all but a negligible share of cases, as a
/// positive semi-definite matrix. Mixtures are left to the caller.
Matrix sure_directions(const Source& source) {
  const Primitive& primitive = *source.primitive;
  const Matrix& loadings = *source.loadings;
  const Constituents parts = primitive.constituents();
  bool spreads = parts.points == nullptr;
  if (is_opaque(primitive)) {
    spreads = !opaque_has_atoms(source);
  } else if (primitive.traits.process) {
    spreads = !(-primitive.traits.activity * source.weights.sum() > kLeastLogMass);
    // However many they are, jumps of a few sizes stay on a lattice unless the flow smears them.
    if (parts.jump_size != nullptr && source.increments() == 1)
      spreads = spreads && !is_singular(*parts.jump_size);
  }
  return spreads ? product(loadings, loadings.transpose())
                 : Matrix::Zero(loadings.rows(), loadings.rows());
}

bool is_rank_deficient(const Matrix& spread) {
  const Vector pivots = cholesky(spread).diagonal().cwiseAbs2();
  return !(pivots.array() > kSingularPivot * spread.diagonal().array()).all();
}

/// `sure` has the directions so far, and `open` the mixtures still to choose from.
bool some_choice_is_singular(Matrix sure, std::vector<Source> open, const Law& law, int& budget) {
  sure += law.gauss;
  for (const Source& source : law.sources) {
    if (source.primitive->constituents().components == nullptr) {
      sure += sure_directions(source);
      continue;
    }
    for (Index copy = 0; copy < source.copies; ++copy)
      open.push_back(source.with(source.loading(0, copy), source.weights));
  }
  if (!is_rank_deficient(sure) || --budget < 0) return false;
  if (open.empty()) return true;
  const Source chosen = open.back();
  open.pop_back();
  return std::ranges::any_of(
      *chosen.primitive->constituents().components, [&](const Law& component) {
        return some_choice_is_singular(sure, open, component.mapped(*chosen.loadings), budget);
      });
}

/// The chance that an itemised law on a line is exactly zero.
double mass_at_zero(const Law& law) {
  if (law.gauss(0) > 0) return 0;
  double mass = 0;
  if (const std::optional<Choice> choice = split_mixture(law)) {
    for (Index c = 0; c < count(choice->laws); ++c)
      mass += choice->weights[c] * mass_at_zero(choice->laws[c]);
  } else if (const std::optional<AtomsAndRest> parts = split_atoms(law)) {
    for (Index k = 0; k < count(parts->atoms.places); ++k)
      mass +=
          parts->atoms.places[k] == 0 ? parts->atoms.masses[k] * mass_at_center(parts->rest) : 0;
  } else if (law.center[0] == 0) {
    mass = mass_at_center(law);
  }
  return mass;
}

/// A process's rate of jumps that a row of loadings does not lose. Infinite for a distribution.
double rate_of_moves(const Primitive& primitive, const Matrix& loading) {
  const Law* size = primitive.constituents().jump_size;
  if (size == nullptr) return primitive.traits.activity;
  return 1 - mass_at_zero(itemised(size->mapped(loading / largest(loading))));
}

}  // namespace

Outline outline(const Law& law, const Vector& direction) {
  const Law line = law.mapped(direction.transpose());
  Outline sum = Outline::of_point(line.center[0]);
  if (line.gauss(0) > 0) sum.support = kWholeLine;
  for (const Source& source : line.sources) {
    const Primitive& primitive = *source.primitive;
    const Index dim = primitive.traits.dim;
    const Outline unit = dim == 1 ? primitive.outline(Vector::Ones(1)) : Outline{};
    const auto along = [&](const Matrix& loadings, Index j) {
      return dim == 1 ? unit.scaled(loadings(j))
                      : primitive.outline(loadings.middleCols(j * dim, dim).transpose());
    };
    for (Index j = 0; j < source.increments() * source.copies; ++j) {
      const double time = std::abs(source.weights[j / source.copies]);
      if (time > 0) sum.add(along(*source.loadings, j), time);
    }
    if (!source.spans) continue;
    // The largest loading sets the strip, and it is at no node.
    const Matrix extremes = extreme_loadings(source);
    for (Index j = 0; j < extremes.cols() / dim; ++j) {
      const Outline own = along(extremes, j);
      sum.include_tails(own, 0);
      if (own.support.lo == -kInfinity) sum.support.lo = -kInfinity;
      if (own.support.hi == kInfinity) sum.support.hi = kInfinity;
    }
  }
  for (double* end : {&sum.support.lo, &sum.support.hi})
    *end = tidied(*end, std::abs(line.center[0]) + std::abs(*end));
  return sum;
}

bool is_singular(const Law& law) {
  int budget = kMostScenarios;
  return some_choice_is_singular(Matrix::Zero(law.dim(), law.dim()), {}, law, budget);
}

std::vector<Law> parts_of(const Law& law) {
  std::vector<Law> parts;
  for (const Source& source : law.sources) {
    for (Index k = 0; k < source.increments() * source.copies; ++k) {
      Source part = source.with(source.loading(k / source.copies, k % source.copies),
                                Vector::Constant(1, source.weights[k / source.copies]));
      part.copies = 1;
      if (!part.loadings->isZero(0)) parts.emplace_back(Law::zero(law.dim())).sources = {part};
    }
  }
  return parts;
}

std::vector<std::pair<double, Law>> cases_of(const Law& law, Index source) {
  const Constituents constituents = law.sources[source].primitive->constituents();
  std::vector<std::pair<double, Law>> cases;
  Law alone = Law::zero(law.dim());
  alone.sources = {law.sources[source]};
  const std::vector<Law> copies = parts_of(alone);
  if (copies.empty() || (constituents.points == nullptr && constituents.components == nullptr))
    return cases;
  Law rest = law;
  rest.sources.erase(rest.sources.begin() + source);
  for (Index k = 1; k < count(copies); ++k) rest.sources.push_back(copies[k].sources[0]);
  const Matrix& loading = *copies[0].sources[0].loadings;
  for (Index k = 0; k < constituents.weights->size(); ++k) {
    Law& drawn = cases.emplace_back((*constituents.weights)[k], rest).second;
    if (constituents.points != nullptr) {
      drawn.center += product(loading, constituents.points->row(k).transpose());
    } else {
      drawn.add((*constituents.components)[k].mapped(loading));
    }
  }
  return cases;
}

std::optional<WeightedPoints> points_of(const Law& law) {
  if (law.sources.size() != 1 || !law.gauss.isZero(0)) return {};
  const Source& source = law.sources[0];
  const Constituents constituents = source.primitive->constituents();
  if (constituents.points == nullptr || source.copies * source.increments() > 1) return {};
  WeightedPoints points{product(*constituents.points, source.loadings->transpose()),
                        *constituents.weights};
  points.places.rowwise() += law.center.transpose();
  return points;
}

double mass_at_center(const Law& law) {
  if (law.gauss(0) > 0) return 0;
  double logarithm = 0;
  for (const Source& source : law.sources) {
    if (is_opaque(*source.primitive)) {
      const Law own = alone(source);
      const Matrix far = centered_characteristic({&own, 1}, far_frequencies(own)).re;
      logarithm += std::log(std::abs(far(0) - far(1)) < kSameMass ? std::max(far(1), 0.0) : 0);
      continue;
    }
    std::optional<double> rate;
    for (Index j = 0; j < source.increments() * source.copies; ++j) {
      const Matrix loading = source.loading(j / source.copies, j % source.copies);
      if (loading.isZero(0)) continue;
      if (!rate || loading.size() > 1) rate = rate_of_moves(*source.primitive, loading);
      if (*rate == kInfinity) return 0;
      logarithm -= source.weights[j / source.copies] * *rate;
    }
  }
  return std::exp(logarithm);
}

double tidied(double x, double size) {
  if (!std::isfinite(x)) return x;
  if (std::abs(x) <= kSamePlace * size) return 0;
  const double grain = std::ldexp(1, std::ilogb(x) - kTidyDigits);
  const double tidy = grain * std::round(x / grain);
  return std::abs(tidy - x) <= kSamePlace * size ? tidy : x;
}

}  // namespace mkvlevy
