#include "mkvlevy/terms/means.hpp"

#include <algorithm>

#include "mkvlevy/base/context.hpp"
#include "mkvlevy/cubature/frame.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/transform.hpp"

namespace mkvlevy {
namespace {

/// Whether a spread differs from the planned one by more than a rule's margin allows.
bool outgrown(const Matrix& planned, const Matrix& now) {
  const double allowed = (tuning::kRuleMargin - 1) / 2;
  if (now.size() == 1) return !(std::abs(now(0) - planned(0)) <= allowed * planned(0));
  const Vector floor = (1e-6 * planned.diagonal().cwiseSqrt()).cwiseMax(1e-100);
  return !(largest(congruence(whitening(planned, floor), now - planned)) <= allowed);
}

}  // namespace

Means::Means(const std::vector<Term>& terms, Index dim) {
  Index rows = 0;
  for (const Term& term : terms) {
    const Function::Traits& traits = term.function->traits;
    slots_.push_back({term.function.get(), rows, outputs_});
    rows += traits.dim;
    outputs_ += traits.outputs;
    callback_ = callback_ || traits.callback;
    if (!term.map.isZero(0)) bandwidth_ = std::max(bandwidth_, traits.bandwidth * term.map.norm());
  }
  map_.resize(rows, dim);
  shift_.resize(rows);
  for (Index k = 0; k < count(terms); ++k) {
    map_.middleRows(slots_[k].first_row, terms[k].map.rows()) = terms[k].map;
    shift_.segment(slots_[k].first_row, terms[k].map.rows()) = terms[k].shift;
  }
  identity_ = rows == dim && map_.isIdentity(0);
}

void Means::start(Laws laws) {
  for (Slot& slot : slots_) slot.tolerance = kInfinity;
  reshape(laws);
}

void Means::reshape(Laws laws) {
  projected_ = identity_ ? std::vector<Law>(laws.begin(), laws.end()) : mapped(laws, map_);
  for (Slot& slot : slots_) slot.reshaped = true;
}

void Means::evaluate(Slot& slot, const Matrix& all_centers, double tolerance, Estimate& all) const {
  const Function& function = *slot.function;
  const Matrix own_centers = all_centers.middleRows(slot.first_row, function.traits.dim);
  if (slot.reshaped) slot.laws = coordinates(projected_, slot.first_row, function.traits.dim);
  for (Index j = 0; j < count(slot.laws); ++j) slot.laws[j].center = own_centers.col(j);

  const bool exact = slot.rule && slot.rule->slack.size() == 0;
  const bool replan = !exact && (tolerance < 0.5 * slot.tolerance ||
                                 (slot.rule && !(largest(product(slot.rule->slack, own_centers - slot.centers)) <= 1)) ||
                                 (slot.reshaped && outgrown(slot.spread, spread(slot.laws.back()))));
  if (replan) {
    slot.rule = function.rule(slot.laws, tolerance);
    slot.tolerance = tolerance;
    slot.centers = own_centers;
    slot.spread = spread(slot.laws.back());
  }
  Estimate own;
  if (slot.rule) {
    if (replan || slot.reshaped) slot.centered = centered_characteristic(slot.laws, slot.rule->nodes);
    own = {slot.rule->apply(slot.centered, own_centers), slot.rule->scale, slot.rule->error};
  } else {
    own = function.direct(slot.laws, tolerance);
  }
  slot.reshaped = false;
  slot.error = own.error;
  all.values.middleRows(slot.first_output, own.scale.size()) = own.values;
  all.scale.segment(slot.first_output, own.scale.size()) = own.scale;
}

Estimate Means::at(const Matrix& centers, double tolerance) {
  Matrix projected = identity_ ? centers : product(map_, centers);
  projected.colwise() += shift_;
  Estimate all{Matrix(outputs_, centers.cols()), Vector(outputs_)};
  if (slots_.empty()) return all;
  // Many terms share the threads between them; a few share their nodes instead.
  const bool across_terms = count(slots_) > 3 && !callback_ && !projected_.back().calls_back();
  const double node_cost = slots_.front().reshaped ? projected_.back().cost() : 3;
  const double work = across_terms ? node_cost * static_cast<double>(32 * count(slots_) * centers.cols()) : 0;
  parallel_for(count(slots_), work, [&](Index k) { evaluate(slots_[k], projected, tolerance, all); });
  Index nodes = 0;
  for (const Slot& slot : slots_) {
    all.error = std::max(all.error, slot.error);
    if (slot.rule) nodes += slot.rule->nodes.rows();
  }
  most_nodes_ = std::max(most_nodes_, nodes);
  return all;
}

bool Means::hops_over_a_term() const {
  for (const Slot& slot : slots_) {
    for (Index j = 1; slot.function->traits.localised && j < count(slot.laws); ++j) {
      const Law& law = slot.laws[j];
      if ((law.center - slot.laws[j - 1].center).norm() < 4) continue;
      const Matrix frame = whitening(law.gauss, Vector::Ones(law.dim()));
      const Vector from = product(frame, slot.laws[j - 1].center);
      const Vector hop = product(frame, law.center) - from;
      const double nearest = std::clamp(-from.dot(hop) / hop.squaredNorm(), 0.0, 1.0);
      if (hop.norm() > 4 && (from + nearest * hop).norm() < 8) return true;
    }
  }
  return false;
}

Estimate Means::of(Laws laws, double tolerance) {
  start(laws);
  return at(centers(laws), tolerance);
}

}  // namespace mkvlevy
