// The functionals of the law on which the coefficients depend. A scalar functional is a number at
// each time, and a field is a function of x.
//
// They stand in one list, and each may use those before it. So the variables of a functional's
// program are x and then the earlier fields. Its parameters are the time and then the earlier
// scalars.
#pragma once

#include <array>
#include <vector>

#include "mkvlevy/expression/function.hpp"
#include "mkvlevy/expression/program.hpp"
#include "mkvlevy/problem/domain.hpp"
#include "mkvlevy/problem/feedback.hpp"
#include "mkvlevy/problem/part_list.hpp"

namespace mkvlevy {

/// The means of terms f(map X + shift), whose functions can take a mean from a transform.
struct TermMeans {
  static constexpr const char* kName = "a mean that is given by a transform";
  static constexpr bool kIsField = false;

  std::vector<Term> terms;

  [[nodiscard]] Index outputs() const;
  [[nodiscard]] bool calls_back() const;
};

/// What an integrand depends on, which says for how long its integrals may be kept.
struct Dependence {
  /// The time or a scalar functional.
  bool scalars = false;
  bool fields = false;
  /// x or y itself, and not only their difference.
  bool place = true;
  /// A kernel grows like |y - x| to minus this power near zero. A logarithm counts as a small one.
  double singularity = 0;

  /// Whether the kernel makes the equation stiff, as a derivative of the density does.
  [[nodiscard]] bool is_stiff() const { return singularity > kStiffSingularity; }

  /// Below this power the rates grow too slowly with the mesh to matter.
  static constexpr double kStiffSingularity = 0.25;
};

/// E f(X), for each output f of a program.
struct Mean {
  static constexpr const char* kName = "the mean of a formula";
  static constexpr bool kIsField = false;

  ProgramPtr integrand;
  /// For d = 1, a program of the parameters that gives the x at which the integrand breaks.
  ProgramPtr breaks = {};
  Dependence reads = {};

  [[nodiscard]] Index outputs() const { return integrand->outputs(); }
  [[nodiscard]] bool calls_back() const { return holds_callback(integrand, breaks); }
  [[nodiscard]] std::array<ProgramPtr*, 2> programs() { return {&integrand, &breaks}; }
};

/// The field x -> E k(x, Y), for each output k of a program.
struct KernelField {
  static constexpr const char* kName = "a kernel of two particles";
  static constexpr bool kIsField = true;

  /// Before the usual variables it has y - x, taken the short way on a circle, and then y.
  ProgramPtr kernel;
  /// For d = 1, a program of the usual variables that gives the y - x at which the kernel breaks.
  ProgramPtr breaks = {};
  Dependence reads = {};

  [[nodiscard]] Index outputs() const { return kernel->outputs(); }
  [[nodiscard]] bool calls_back() const { return holds_callback(kernel, breaks); }
  [[nodiscard]] std::array<ProgramPtr*, 2> programs() { return {&kernel, &breaks}; }
};

/// The field x -> E k(Y - x) w(Y), which is a convolution.
struct ConvolutionField {
  static constexpr const char* kName = "a convolution in several dimensions";
  static constexpr bool kIsField = true;

  /// Its only variables are y - x, taken the short way on a circle.
  ProgramPtr kernel;
  /// The weight w, or null for one.
  ProgramPtr weight;
  /// For each coordinate, the differences at which the kernel breaks.
  std::vector<std::vector<double>> breaks;
  /// The rising distances at which it breaks along the first coordinate, as it does on spheres.
  std::vector<double> radii;
  Dependence reads;

  [[nodiscard]] Index outputs() const { return kernel->outputs(); }
  [[nodiscard]] bool calls_back() const { return holds_callback(kernel, weight); }
  [[nodiscard]] std::array<ProgramPtr*, 2> programs() { return {&kernel, &weight}; }
};

/// The density of some coordinates, at their own values.
struct DensityField {
  static constexpr const char* kName = "a density";
  static constexpr bool kIsField = true;

  /// They rise, and each has its extent.
  std::vector<Index> axes;
  Domain extents;

  [[nodiscard]] static Index outputs() { return 1; }
  [[nodiscard]] static bool calls_back() { return false; }
};

/// The mean of each output of a program, among the particles that share some coordinates.
struct ConditionalField {
  static constexpr const char* kName = "a conditional mean";
  static constexpr bool kIsField = true;

  /// They rise, and each has its extent.
  std::vector<Index> axes;
  Domain extents;
  ProgramPtr integrand;

  [[nodiscard]] Index outputs() const { return integrand->outputs(); }
  [[nodiscard]] bool calls_back() const { return holds_callback(integrand); }
  [[nodiscard]] std::array<ProgramPtr*, 1> programs() { return {&integrand}; }
};

/// What is known of a kernel as a function of the gaps y - x along up to three axes. It spares the
/// particles most of their pairs.
struct GapKernel {
  std::vector<Index> axes = {};
  /// One for each of those axes.
  Domain extents = {};
  /// The kernel vanishes wherever a gap is larger than this.
  double reach = kInfinity;
  /// They are null, unless each output of the kernel is a profile of the gaps times a weight of Y.
  /// The profiles have the kernel's own parameters.
  ProgramPtr profiles = {}, weights = {};
  /// The indices of each output's profile and weight.
  std::vector<std::pair<Index, Index>> factors = {};
  /// Whether the profiles have no jump.
  bool is_continuous = false;
};

/// The field x -> E k(u(x), v(Y)), where u and v are worked out once for each particle.
struct PairField {
  static constexpr const char* kName = "a sum over pairs of particles";
  static constexpr bool kIsField = true;

  /// The outputs of `own` are the kernel's parameters, and those of `other` its variables.
  ProgramPtr own, other, kernel;
  GapKernel of_gaps = {};
  /// Whether the pull of one near neighbour is bounded, as a singular kernel needs in a step.
  bool is_capped = false;

  [[nodiscard]] Index outputs() const { return kernel->outputs(); }
  [[nodiscard]] bool calls_back() const { return holds_callback(own, other, kernel); }
};

/// Fields x -> E[w(Y); key(Y) < threshold(x)], which are partial sums once the keys are sorted.
struct RankField {
  static constexpr const char* kName = "a sum over ranks";
  static constexpr bool kIsField = true;

  /// The indices of one field's weight and threshold, and whether a key on the threshold counts.
  struct PartialSum {
    Index weight, threshold;
    bool inclusive;
  };

  /// The outputs of `own` are the thresholds. Those of `other` are the key and then the weights.
  ProgramPtr own, other;
  std::vector<PartialSum> sums;

  [[nodiscard]] Index outputs() const { return count(sums); }
  [[nodiscard]] bool calls_back() const { return holds_callback(own, other); }
};

/// The particles that reach an absorbing wall in unit time, each counted by a weight.
struct Flux {
  static constexpr const char* kName = "a flux";
  static constexpr bool kIsField = false;

  Index axis;
  bool upper;
  /// A program of the state on arrival, or null for one.
  ProgramPtr weight = {};
  /// Whether a coefficient reads it at once, so that it depends on itself.
  bool feeds_back = true;
  /// A box counts the particles at this place. That is the wall, unless a stretch of the axis
  /// beyond it holds the particles that wait to be reset.
  double place = 0;

  [[nodiscard]] static Index outputs() { return 1; }
  [[nodiscard]] bool calls_back() const { return holds_callback(weight); }
};

/// A coordinate or an earlier field of the particle itself, a lag ago.
struct OwnPast {
  static constexpr const char* kName = "a particle's own past";
  static constexpr bool kIsField = true;

  /// Its index among the variables.
  Index column;
  double lag;

  [[nodiscard]] static Index outputs() { return 1; }
  [[nodiscard]] static bool calls_back() { return false; }
};

/// Where a functional stands among the others.
struct FunctionalPlace {
  /// The index of its first output: among the fields, or among the scalars with the time as zero.
  Index first;
  /// The number of scalars before it, with the time. They are its programs' parameters.
  Index parameters;
};

class Functionals
    : public PartList<TermMeans, Feedback, Mean, KernelField, ConvolutionField, DensityField,
                      ConditionalField, PairField, RankField, Flux, Delay, OwnPast> {
 public:
  using PartList::PartList;

  [[nodiscard]] FunctionalPlace place(Index k) const;
  /// The number of scalars, with the time.
  [[nodiscard]] Index scalars() const { return outputs_before(count(parts()), false) + 1; }
  [[nodiscard]] Index fields() const { return outputs_before(count(parts()), true); }
  /// The indices of the densities among the fields.
  [[nodiscard]] std::vector<Index> densities() const;
  [[nodiscard]] bool has_kernel() const;
  [[nodiscard]] bool has_stiff_kernel() const;

  /// The list of an affine problem is these two, either of which may be empty.
  [[nodiscard]] const std::vector<Term>& terms() const { return get<TermMeans>().terms; }
  [[nodiscard]] const Feedback& feedback() const { return get<Feedback>(); }

 private:
  [[nodiscard]] Index outputs_before(Index end, bool of_fields) const;
};

}  // namespace mkvlevy
