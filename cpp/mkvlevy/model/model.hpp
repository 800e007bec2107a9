#pragma once

#include "mkvlevy/expression/function.hpp"
#include "mkvlevy/model/dynamics.hpp"

namespace mkvlevy {

/// A McKean-Vlasov SDE, as every engine receives it.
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
};

}  // namespace mkvlevy
