#include "mkvlevy/expression/means.hpp"

#include <algorithm>

#include "mkvlevy/expression/hops.hpp"
#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/history/condensed.hpp"
#include "mkvlevy/law/history/self_similar.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/transform/cubature/frame.hpp"

namespace mkvlevy {
namespace {

/// Up to this many terms share their nodes, and up to this dimension they need no projection.
constexpr Index kFewTerms = 3;
/// A rule with more nodes is summed block by block, without storing the transform.
constexpr Index kStreamedNodes = 256;
/// A rule still serves a tolerance this much tighter than its own: its error is what is reported.
constexpr double kToleranceSlack = 0.5;
/// The share of the tolerance for what becomes of a history on a line.
constexpr double kHistoryShare = 0.03;
/// A history that takes more nanoseconds for one value is worth condensing.
constexpr double kCostlyHistory = 150;
/// A direction counts as at least this share of a coordinate's deviation.
constexpr double kThinnestSpread = 1e-6;
/// A typical rule's nodes, and the nanoseconds to move the centre of one.
constexpr Index kTypicalNodes = 80;
constexpr double kRecentringCost = 10;

/// Whether a spread differs from the planned one by more than a rule's margin allows.
bool outgrown(const Matrix& planned, const MatrixView& now, double slack) {
  const double allowed = slack * (kRuleMargin - 1) / 2;
  if (now.size() == 1) return !(std::abs(now(0, 0) - planned(0)) <= allowed * planned(0));
  const Vector floor = (kThinnestSpread * planned.diagonal().cwiseSqrt()).cwiseMax(kSmallestScale);
  return !(largest(congruence(whitening(planned, floor), now - planned)) <= allowed);
}

}  // namespace

Means::Means(const std::vector<Term>& terms, Index dim, bool keeps_shapes)
    : keeps_shapes_(keeps_shapes) {
  Index rows = 0;
  for (const Term& term : terms) {
    const Function::Traits& traits = term.function->traits;
    slots_.push_back({&term, rows, outputs_});
    rows += traits.dim;
    outputs_ += traits.outputs;
    callback_ = callback_ || traits.callback;
    moments_ = std::max(moments_, traits.moments);
    if (!term.map.isZero(0)) band_ = band_.joined(traits.band.scaled(term.map.norm()));
  }
  map_.resize(rows, dim);
  shift_.resize(rows);
  for (const Slot& slot : slots_) {
    map_.middleRows(slot.first_row, slot.term->map.rows()) = slot.term->map;
    shift_.segment(slot.first_row, slot.term->map.rows()) = slot.term->shift;
  }
  identity_ = rows == dim && map_.isIdentity(0);
}

void Means::start(std::vector<Law> laws) {
  for (Slot& slot : slots_) slot.tolerance.reset();
  reshape(std::move(laws));
}

void Means::reshape(std::vector<Law> laws) {
  laws_ = std::move(laws);
  projected_.clear();
  for (Slot& slot : slots_) {
    slot.laws.clear();
    slot.centered.reset();
  }
  if (std::ranges::any_of(slots_, [](const Slot& slot) { return slot.tolerance.has_value(); })) {
    spread_ = identity_ ? spread(laws_.back()) : congruence(map_, spread(laws_.back()));
  }
  reshaped_ = true;
}

bool Means::streams(const Slot& slot) const {
  return !keeps_shapes_ && slot.rule->nodes.rows() > kStreamedNodes;
}

void Means::project() {
  if (!identity_ && projected_.empty()) projected_ = mapped(laws_, map_);
}

Laws Means::laws_of(Slot& slot) {
  if (slot.laws.empty()) {
    project();
    slot.laws = coordinates(identity_ ? laws_ : projected_, slot.first_row, slot.centers.rows());
    for (Law& law : slot.laws) {
      for (Source& source : law.sources) {
        if (source.spans && law.dim() == 1 && source.primitive->traits.self_similar)
          source = integrated_by_sign(source, std::max(kHistoryShare * tolerance_, kRounding));
      }
    }
  }
  for (Index j = 0; j < count(slot.laws); ++j) slot.laws[j].center = slot.centers.col(j);
  return slot.laws;
}

void Means::plan(Slot& slot, double tolerance) {
  if (slot.rule && slot.rule->slack.size() == 0) return;
  const Index dim = slot.centers.rows();

  const bool holds =
      slot.tolerance && tolerance >= kToleranceSlack * *slot.tolerance &&
      (!slot.rule ||
       largest(product(slot.rule->slack, slot.centers - slot.planned_centers)) <= slack_) &&
      !(reshaped_ && outgrown(slot.planned_spread,
                              spread_.block(slot.first_row, slot.first_row, dim, dim), slack_));
  if (holds) return;
  slot.rule = slot.term->function->rule(laws_of(slot), tolerance);
  slot.tolerance = tolerance;
  slot.planned_centers = slot.centers;
  slot.planned_spread = spread(slot.laws.back());
  slot.centered.reset();
}

void Means::transform_together() {
  const auto waiting = [this](const Slot& slot) {
    return slot.rule && !slot.centered && !streams(slot);
  };
  Index total = 0;
  for (const Slot& slot : slots_) total += waiting(slot) ? slot.rule->nodes.rows() : 0;
  if (total == 0) return;
  Matrix u(total, map_.cols());
  Index first = 0;
  for (const Slot& slot : slots_) {
    if (!waiting(slot)) continue;
    u.middleRows(first, slot.rule->nodes.rows()) = product(slot.rule->nodes, slot.term->map);
    first += slot.rule->nodes.rows();
  }
  const auto fewer = condensed(laws_, largest(u), total, kHistoryShare * tolerance_);
  const Split all = centered_characteristic(fewer ? *fewer : laws_, u);
  first = 0;
  for (Slot& slot : slots_) {
    if (!waiting(slot)) continue;
    const Index n = slot.rule->nodes.rows();
    slot.centered.emplace();
    slot.centered->re = all.re.middleRows(first, n);
    slot.centered->im = all.im.middleRows(first, n);
    first += n;
  }
}

void Means::finish(Slot& slot, const Vector& times, double tolerance, Estimate& all) {
  const Function& function = *slot.term->function;
  auto values = all.values.middleRows(slot.first_output, function.traits.outputs);
  auto scale = all.scale.segment(slot.first_output, function.traits.outputs);
  if (slot.rule) {
    if (!slot.centered) {
      const Matrix& nodes = slot.rule->nodes;
      const auto fewer =
          condensed(laws_of(slot), largest(nodes), nodes.rows(), kHistoryShare * tolerance);
      const Laws laws = fewer ? *fewer : slot.laws;
      if (streams(slot))
        values = slot.rule->apply(laws);
      else
        slot.centered = centered_characteristic(laws, nodes);
    }
    if (slot.centered) values = slot.rule->apply(*slot.centered, slot.centers);
    scale = slot.rule->scale;
    slot.error = slot.rule->error;
  } else {
    const Estimate own = function.direct_at(times, laws_of(slot), tolerance);
    values = own.values;
    scale = own.scale;
    slot.error = own.error;
  }
}

Estimate Means::at(const Vector& times, const Matrix& centers, double tolerance) {
  tolerance_ = tolerance;
  Matrix projected = identity_ ? centers : product(map_, centers);
  projected.colwise() += shift_;
  for (Slot& slot : slots_)
    slot.centers = projected.middleRows(slot.first_row, slot.term->map.rows());
  Estimate all{Matrix(outputs_, centers.cols()), Vector(outputs_)};
  const Law& last = laws_.back();
  if (count(slots_) > kFewTerms && !callback_ && !last.calls_back()) {
    // Many terms share the threads between them; a few share their nodes instead.
    project();
    const double work = (reshaped_ ? last.cost() : kRecentringCost) *
                        static_cast<double>(kTypicalNodes * count(slots_) * centers.cols());
    parallel_for(count(slots_), work, [&](Index k) {
      plan(slots_[k], tolerance);
      finish(slots_[k], times, tolerance, all);
      // Freed by the thread that made them, which is far cheaper.
      if (slots_[k].rule) slots_[k].laws.clear();
    });
  } else {
    for (Slot& slot : slots_) plan(slot, tolerance);
    // Projecting the laws costs more than it saves in few dimensions, unless a history then
    // shrinks.
    const bool shrinks =
        last.tail_index() <= 2 || (along_lines() && last.dim() > 1 && last.cost() > kCostlyHistory);
    if (last.dim() <= kFewTerms && !shrinks) transform_together();
    for (Slot& slot : slots_) finish(slot, times, tolerance, all);
  }
  reshaped_ = false;
  Index nodes = 0;
  for (const Slot& slot : slots_) {
    all.error = std::max(all.error, slot.error);
    if (slot.rule) nodes += slot.rule->nodes.rows();
  }
  most_nodes_ = std::max(most_nodes_, nodes);
  return all;
}

bool Means::hops_over_a_term(const Grid& grid, const Vector& start) const {
  return std::ranges::any_of(slots_, [&](const Slot& slot) {
    const Function::Traits& traits = slot.term->function->traits;
    if (!traits.localised && !traits.sampled) return false;
    Matrix path(slot.centers.rows(), slot.centers.cols() + 1);
    path << slot.term->arguments(start.transpose()).transpose(), slot.centers;
    return hops_over(*slot.term, path, laws_, grid);
  });
}

TermMeans means_under(const Law& law, const std::vector<Term>& terms, double tolerance,
                      bool thorough, double time) {
  std::vector<double> values;
  std::vector<double> errors;
  for (const Term& term : terms) {
    poll();
    const Estimate own = term.mean_under(law, tolerance, thorough, time);
    for (Index k = 0; k < own.values.size(); ++k) {
      values.push_back(own.values(k));
      errors.push_back(own.error * own.scale[k]);
    }
  }
  return {to_vector(values), to_vector(errors)};
}

Estimate Means::of(const Vector& times, Laws laws, double tolerance) {
  start({laws.begin(), laws.end()});
  return at(times, centers(laws), tolerance);
}

}  // namespace mkvlevy
