// Fourier integrals on a line for any law: heavy tails, slow decay, or a far-away centre.
#pragma once

#include "mkvlevy/numeric/panels.hpp"
#include "mkvlevy/transform/cubature/rule.hpp"

namespace mkvlevy {

/// A function f on the line, as E f(Z) = constant + Re of the integral over u > 0 of k(u) cf(u).
struct LineKernel {
  std::function<ComplexVector(const Vector&)> k;
  double constant = 0;
  /// k(u) is close to i pole / u near zero.
  double pole = 0;
  /// The width of f, or 0 if it has none.
  double width = 0;
  /// Whether |k| only falls, so that where it is small it stays small.
  bool monotone = true;

  /// f(z) = 1 for z > 0, and 1/2 at 0.
  static LineKernel step();
  /// A unit point mass at 0.
  static LineKernel delta();
};

/// k times the centred characteristic function, on adaptive panels. The centre's phase is then
/// integrated exactly, so one table serves every centre.
class Spectrum {
 public:
  Spectrum(Laws laws, LineKernel kernel, double tolerance);

  /// E f(X - center + x) for one law and each x.
  [[nodiscard]] Vector shifted(Index law, const Vector& x) const;
  /// E f(X) for each law.
  [[nodiscard]] Estimate means(Laws laws) const;
  /// A plain rule on the same panels, unless the centres' phase would need many more nodes.
  [[nodiscard]] std::optional<Rule> rule(Laws laws) const;

  [[nodiscard]] double error() const { return error_; }
  /// Whether the integrand had not yet died out at the highest frequency.
  [[nodiscard]] bool open() const { return open_; }

 private:
  struct Range {
    double end, revivals_end, revival_size;
  };

  [[nodiscard]] Range scan(Laws laws, double tolerance);
  void tabulate(Laws laws, const Range& range, double tolerance);
  bool separate_point_masses(Laws laws, const Range& range, double tolerance);

  LineKernel kernel_;
  double scale_;
  std::vector<Panel> panels_;
  double error_ = 0;
  bool open_ = false;
  /// Point masses that are summed over instead of transformed: their positions for each law.
  std::vector<Vector> positions_;
  Vector masses_;
};

}  // namespace mkvlevy
