#pragma once

#include "mkvlevy/flow/dynamics.hpp"
#include "mkvlevy/terms/function.hpp"

namespace mkvlevy {

/// Further signals, as any function of time and of the means.
struct Feedback {
  Index outputs = 0;
  /// From times and means, a column each, to the signals.
  std::function<Matrix(const Vector&, const Matrix&)> values;
  /// Times at which it jumps or has a kink.
  std::vector<double> breaks;
};

/// A McKean-Vlasov SDE. Its signals are the means of the terms, in order, and then the feedback.
struct Model {
  Dynamics dynamics;
  Law initial;
  std::vector<Term> terms;
  Feedback feedback;

  [[nodiscard]] Index signal_count() const {
    Index n = feedback.outputs;
    for (const Term& term : terms) n += term.function->traits.outputs;
    return n;
  }

  [[nodiscard]] Matrix signals(const Vector& times, const Matrix& means) const {
    if (feedback.outputs == 0) return means;
    Matrix all(means.rows() + feedback.outputs, times.size());
    all.topRows(means.rows()) = means;
    all.bottomRows(feedback.outputs) = feedback.values(times, means);
    return all;
  }
};

}  // namespace mkvlevy
