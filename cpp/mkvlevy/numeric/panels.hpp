// Adaptive piecewise-polynomial approximation of several functions of one variable.
#pragma once

#include <functional>

#include "mkvlevy/numeric/filon.hpp"

namespace mkvlevy {

struct Panel {
  double lo, hi;
  /// Legendre coefficients, one function a column.
  Matrix coefficients;
  /// Values just inside the lower and the upper edge, in two rows.
  Matrix edges;
  double error;

  [[nodiscard]] double width() const { return hi - lo; }
};

struct Approximation {
  /// Values at a batch of points, one function a column.
  std::function<Matrix(const Vector&)> sample;
  /// The error that a panel causes, given how far each polynomial may be from its function.
  /// By default, that of an integral over the panel.
  std::function<double(const Panel&, const Vector& misfit)> judge = {};
  /// The functions lose their digits next to zero.
  bool cancels_at_zero = false;
};

/// Bisects panels between the edges until their errors sum to `tolerance`, or the limit is reached.
std::vector<Panel> adapt(const Approximation& problem, const std::vector<double>& edges,
                         double tolerance, Index most_panels = limits::kPanels);

double total_error(const std::vector<Panel>& panels);

/// The edges left after joining neighbours that one polynomial resolves: once bisection has found a
/// kink, the graded panels that led to it are not needed.
std::vector<double> coalesced_edges(const Approximation& problem, const std::vector<Panel>& panels,
                                    double tolerance);

/// Sorted edges from lo to hi, with the candidates that lie between them.
std::vector<double> edges_within(double lo, double hi, std::vector<double> candidates);

}  // namespace mkvlevy
