// A model feels its own law through a vector of signals: the means of its terms, and then the
// values of any feedback. Signals have a column for each time.
#pragma once

#include "mkvlevy/expression/program.hpp"

namespace mkvlevy {

/// A coefficient, flattened by columns: constant + slopes (the listed signals).
struct Affine {
  Vector constant;
  std::vector<Index> signals;
  Matrix slopes;

  static Affine fixed(const Matrix& value) { return {value.reshaped(), {}, {}}; }

  [[nodiscard]] bool varies() const { return !signals.empty(); }
  /// What a change of the signals adds.
  [[nodiscard]] Matrix change(const Matrix& all_signals) const;
  [[nodiscard]] Matrix at(const Matrix& all_signals) const;
};

/// Further signals, as any function of time and of the means.
struct Feedback {
  Index outputs = 0;
  /// From times and means, a column each, to the further signals.
  std::function<Matrix(const Vector&, const Matrix&)> values;
  /// Times at which it is discontinuous or has a kink.
  std::vector<double> breaks;
  /// If `values` is a program of the time and the means: that, to name what is not finite.
  ProgramPtr program = {};

  static Feedback of(ProgramPtr program, std::vector<double> breaks);

  /// Throws a ConvergenceError that names the formula, if one is NaN for finite means.
  void name_fault(const Vector& times, const Matrix& all_signals) const;

  /// The means with the feedback below them.
  [[nodiscard]] Matrix signals(const Vector& times, const Matrix& means) const;
  /// The same means, with the feedback of other times.
  [[nodiscard]] Matrix retimed(const Vector& times, const Matrix& all_signals) const {
    return signals(times, all_signals.topRows(all_signals.rows() - outputs));
  }
};

}  // namespace mkvlevy
