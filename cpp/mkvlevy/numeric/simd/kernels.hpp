// The batched kernels, and the choice of instruction set at run time. Arrays are column-major with
// one point a row. A result never depends on where in a batch its point sits.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace mkvlevy::simd {

using Size = std::ptrdiff_t;

/// The highest derivative of a transform, and so the highest moment.
inline constexpr int kMaxOrder = 16;

struct ConstBlock {
  const double* data;
  Size stride;
};

struct Block {
  double* data;
  Size stride;
};

struct Pair {
  double* re;
  double* im;
};

/// A complex polynomial on [lo, hi], prepared for integrals against e^{iux}.
struct FilonPanel {
  static constexpr int kTerms = 16;
  static constexpr int kPairs = 14;
  /// Below this phase across half the panel a Gauss rule is exact; above it, parts are stable.
  static constexpr double kSwitch = 12;
  double lo, hi;
  /// The integrand goes on beyond hi, smoothly: leave out that end's oscillating term.
  bool open;
  /// Sums and differences of the weighted values at mirrored Gauss nodes, as (re, im).
  double even[kPairs][2], odd[kPairs][2];
  /// Derivatives at each end, with respect to the coordinate that runs over [-1, 1].
  double at_lo[kTerms][2], at_hi[kTerms][2];
};

/// The functions of one variable that particles evaluate without leaving the core.
enum class Profile : std::uint8_t { cos, sin, tanh, arctan, lorentzian, step };

/// What formulas are made of, named and behaving as in NumPy.
// clang-format off
#define MKVLEVY_OPERATIONS(X) \
  X(multiply) X(divide) X(power) X(minimum) X(maximum) X(less) X(less_equal) X(equal) X(where) \
  X(absolute) X(sign) X(floor) X(rint) X(fmod) X(hypot) X(sqrt) X(cbrt) X(exp) X(expm1) X(log) \
  X(log1p) X(sin) X(cos) X(tan) X(arcsin) X(arccos) X(arctan) X(arctan2) X(sinh) X(cosh) X(tanh) \
  X(arcsinh) X(arccosh) X(arctanh) X(erf) X(erfc)
// clang-format on

#define MKVLEVY_ENUMERATOR(name) name,
enum class Operation : std::uint8_t { MKVLEVY_OPERATIONS(MKVLEVY_ENUMERATOR) };
#undef MKVLEVY_ENUMERATOR

/// The widest vector, in doubles.
inline constexpr Size kMostLanes = 8;

/// An array, or one number for every row: then `data` has kMostLanes copies of it.
struct Operand {
  const double* data;
  bool varies = true;
};

struct Stretch {
  double start, length;
};

struct Nodes {
  const double* places;
  const double* weights;
  Size size;
};

/// Four complex numbers.
struct alignas(64) Quartet {
  double re[4], im[4];
};

/// A symmetric pattern, in which row and column i reach from `firsts[i]` to the diagonal. From
/// `starts[i]` come the row's entries before the diagonal, and then the column's.
struct Skyline {
  const Size* firsts;
  const Size* starts;
  Size order;

  [[gnu::always_inline]] [[nodiscard]] Size lower(Size i, Size j) const {
    return starts[i] + j - firsts[i];
  }
  [[gnu::always_inline]] [[nodiscard]] Size upper(Size j, Size i) const {
    return lower(i, j) + i - firsts[i];
  }
};

enum class Variate : std::uint8_t { uniform, exponential, normal };

enum class InstructionSet : std::uint8_t { portable, avx2, avx512 };

struct Kernels {
  InstructionSet set;
  const char* name;
  /// c (m x n) = a (m x k) b (k x n), added to c if asked.
  void (*multiply)(Size m, Size k, Size n, ConstBlock a, ConstBlock b, Block c, bool add);
  /// -u' cov u / 2 + i u.mean; mean may be null.
  void (*gaussian_exponent)(ConstBlock u, Size n, Size dim, const double* mean, const double* cov,
                            Pair out);
  /// z becomes e^z + offset.
  void (*complex_exp)(Pair z, Size n, double offset);
  void (*real_exp)(double* x, Size n);
  /// (re + i im) e^{i phase}.
  void (*rotate)(const double* re, const double* im, const double* phase, Size n, Pair out);

  /// Adds the integral against e^{iux} du over a run of panels of equal width, for each x.
  void (*filon)(const FilonPanel* panels, Size run, const double* gauss_nodes, const double* x,
                Size n, Pair out);
  /// z becomes f(z).
  void (*profile)(Profile f, double* z, Size n);
  /// out = the operation on its one to three operands. `out` may be one of them.
  void (*operate)(Operation operation, const Operand* in, Size n, double* out);
  /// out = constant + the sum of k operands, each times its weight.
  void (*combine)(const Operand* in, const double* weights, Size k, double constant, Size n,
                  double* out);
  /// The sines in `re` and the cosines in `im`, either of which may be the operand.
  void (*waves)(Operand angles, Size n, Pair out);
  double (*total)(const double* x, Size n);
  double (*dot)(const double* x, const double* y, Size n);
  /// y += factor x.
  void (*add_multiple)(double factor, const double* x, Size n, double* y);
  /// The first place of the largest size.
  Size (*largest)(const double* x, Size n);
  /// The first place outside [lo, hi), or n.
  Size (*first_outside)(const double* x, Size n, double lo, double hi);
  /// c = a b, or c - a b, for a square a of even order.
  void (*multiply_quartets)(Size n, Size columns, const Quartet* a, const Quartet* b, Quartet* c,
                            bool subtract);
  /// In place, and without pivoting.
  void (*invert_quartets)(Size n, Quartet* a);
  /// Factors 1 - step matrix, and solves with that in place. Every entry is kMostLanes wide.
  void (*factor_skyline)(Skyline pattern, const double* matrix, double step, double* factors);
  void (*solve_skyline)(Skyline pattern, const double* factors, double* b);
  /// Column j has the first Legendre polynomials of [0, 1] at the points, times the factors if any.
  void (*legendre)(const double* x, const double* factors, Size n, Size terms, double* out);
  /// Adds the integrals of a panel's series, taken on one stretch of [0, 1], against the first
  /// Legendre polynomials on another. The rule has a multiple of 16 nodes.
  void (*add_moments)(const double* series, Stretch own, Stretch other, Nodes rule, Size terms,
                      double* sums);
  /// 2 n random numbers from the counters (stream, first), (stream, first + 1), ...
  void (*variates)(Variate kind, std::uint64_t key, std::uint64_t stream, std::uint64_t first,
                   Size n, Pair out);
  /// 4 n normal variates in single precision, from such counters.
  void (*single_normals)(std::uint64_t key, std::uint64_t stream, std::uint64_t first, Size n,
                         Pair out);
};

/// The kernels in use: at first the widest that the processor runs.
const Kernels& kernels();

/// The names of the sets that this processor runs, widest first.
std::vector<std::string> instruction_sets();

void use_instruction_set(const std::string& name);

}  // namespace mkvlevy::simd
