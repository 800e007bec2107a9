// The operations of formulas. Unlike those of math.hpp, they take every number that there is.
#pragma once

#include <cmath>

#include "mkvlevy/numeric/simd/loops.hpp"

namespace mkvlevy::simd::MKVLEVY_ISA {

/// The ranges within which the vector forms keep their digits. The C library serves the rest.
inline constexpr double kLargestLogarithm = 708;
inline constexpr double kLargestAngle = 1e6;
inline constexpr double kLeastOrdinary = 1e-290;
inline constexpr double kLargestOrdinary = 1e290;
/// A power by its logarithm loses about this many ulps at most.
inline constexpr double kLargestPowerLogarithm = 64;
/// From here every number is whole.
inline constexpr double kWholeFrom = 0x1p52;
/// Vectors that are summed at once, since each is one chain of dependent steps.
inline constexpr Size kChains = 4;

MKVLEVY_INLINE Vec load(Operand from, Size i, Size count) {
  return load(from.data + (from.varies ? i : 0), count);
}

/// `fast` in the lanes that are `served`, and slow(lane) in the others.
template <class Mask, class Slow>
MKVLEVY_INLINE Vec mended(Vec fast, Mask served, Slow slow) {
  if (all(served)) return fast;
  for (Size lane = 0; lane < kLanes; ++lane) {
    if (served[lane] == 0) fast[lane] = slow(lane);
  }
  return fast;
}

MKVLEVY_INLINE auto is_ordinary(Vec x) { return (x > kLeastOrdinary) & (x < kLargestOrdinary); }

MKVLEVY_INLINE Vec rounded(Vec x) {
  const Vec size = abs(x);
  return with_sign_of(size < kWholeFrom ? (size + kWholeFrom) - kWholeFrom : size, x);
}

inline void operate(Operation operation, const Operand* in, Size n, double* out) {
  const auto unary = [n, out, a = in[0]](auto f) {
    for_vectors(n, MKVLEVY_BODY { store(out + i, f(load(a, i, count)), count); });
  };
  const auto binary = [in, n, out](auto f) {
    const Operand a = in[0];
    const Operand b = in[1];
    for_vectors(
        n, MKVLEVY_BODY { store(out + i, f(load(a, i, count), load(b, i, count)), count); });
  };
  const auto guarded = [&](auto fast, auto serves, double (*slow)(double)) {
    unary([=](Vec x) { return mended(fast(x), serves(x), [&](Size l) { return slow(x[l]); }); });
  };
  const auto by_library = [&](double (*f)(double)) {
    for (Size i = 0; i < n; ++i) out[i] = f(in[0].data[in[0].varies ? i : 0]);
  };
  const auto pairs_by_library = [&](double (*f)(double, double)) {
    for (Size i = 0; i < n; ++i)
      out[i] = f(in[0].data[in[0].varies ? i : 0], in[1].data[in[1].varies ? i : 0]);
  };
  const auto exponents = [](Vec x) { return abs(x) < kLargestLogarithm; };
  const auto angles = [](Vec x) { return abs(x) < kLargestAngle; };
  const auto ordinary = [](Vec x) { return is_ordinary(x); };
  const auto above_minus_one = [](Vec x) { return is_ordinary(x + 1.0); };
  switch (operation) {
    using enum Operation;
    case multiply: return binary([](Vec a, Vec b) { return a * b; });
    case divide: return binary([](Vec a, Vec b) { return a / b; });
    // A NaN on either side passes through.
    case minimum: return binary([](Vec a, Vec b) { return a < b ? a : b <= a ? b : a + b; });
    case maximum: return binary([](Vec a, Vec b) { return a > b ? a : b >= a ? b : a + b; });
    case less: return binary([](Vec a, Vec b) { return a < b ? splat(1) : Vec{}; });
    case less_equal: return binary([](Vec a, Vec b) { return a <= b ? splat(1) : Vec{}; });
    case equal: return binary([](Vec a, Vec b) { return a == b ? splat(1) : Vec{}; });
    case where:
      return for_vectors(
          n, MKVLEVY_BODY {
            const Vec chosen =
                load(in[0], i, count) != 0.0 ? load(in[1], i, count) : load(in[2], i, count);
            store(out + i, chosen, count);
          });
    case absolute: return unary([](Vec x) { return abs(x); });
    case sign:
      return unary([](Vec x) { return x > 0.0 ? splat(1) : x < 0.0 ? splat(-1) : abs(x); });
    case rint: return unary([](Vec x) { return rounded(x); });
    case floor: return unary([](Vec x) { return rounded(x) > x ? rounded(x) - 1.0 : rounded(x); });
    case sqrt: return unary([](Vec x) { return MKVLEVY_ISA::sqrt(x); });
    case tanh: return unary([](Vec x) { return MKVLEVY_ISA::tanh(x); });
    case exp:
      return unary([](Vec x) {
        // Kernels often underflow, and the library is slow to say so.
        const auto served = (abs(x) < kLargestLogarithm) | (x < -2 * kLargestLogarithm);
        return mended(MKVLEVY_ISA::exp(x), served, [&](Size l) { return __builtin_exp(x[l]); });
      });
    case expm1: return guarded([](Vec x) { return MKVLEVY_ISA::expm1(x); }, exponents, ::expm1);
    case log: return guarded([](Vec x) { return MKVLEVY_ISA::log(x); }, ordinary, ::log);
    case log1p:
      return guarded([](Vec x) { return MKVLEVY_ISA::log1p(x); }, above_minus_one, ::log1p);
    case sin: return guarded([](Vec x) { return sincos(x).sin; }, angles, ::sin);
    case cos: return guarded([](Vec x) { return sincos(x).cos; }, angles, ::cos);
    case tan: return guarded([](Vec x) { return sincos(x).sin / sincos(x).cos; }, angles, ::tan);
    case arctan:
      return guarded([](Vec x) { return atan2(x, splat(1)); },
                     [](Vec x) { return abs(x) < kLargestOrdinary; }, ::atan);
    case arctan2:
      return binary([](Vec y, Vec x) {
        return mended(atan2(y, x), is_ordinary(abs(y)) & is_ordinary(abs(x)),
                      [&](Size l) { return __builtin_atan2(y[l], x[l]); });
      });
    case power:
      return binary([](Vec x, Vec y) {
        const Vec logarithm = y * MKVLEVY_ISA::log(x);
        return mended(MKVLEVY_ISA::exp(logarithm),
                      is_ordinary(x) & (abs(logarithm) < kLargestPowerLogarithm),
                      [&](Size l) { return __builtin_pow(x[l], y[l]); });
      });
    case fmod: return pairs_by_library(::fmod);
    case hypot: return pairs_by_library(::hypot);
    case cbrt: return by_library(::cbrt);
    case arcsin: return by_library(::asin);
    case arccos: return by_library(::acos);
    case sinh: return by_library(::sinh);
    case cosh: return by_library(::cosh);
    case arcsinh: return by_library(::asinh);
    case arccosh: return by_library(::acosh);
    case arctanh: return by_library(::atanh);
    case erf: return by_library(::erf);
    case erfc: return by_library(::erfc);
  }
}

inline void combine(const Operand* in, const double* weights, Size k, double constant, Size n,
                    double* out) {
  Size first = 0;
  for (; first + kChains * kLanes <= n; first += kChains * kLanes) {
    Vec sums[kChains] = {splat(constant), splat(constant), splat(constant), splat(constant)};
    for (Size j = 0; j < k; ++j) {
#pragma GCC unroll 4
      for (Size c = 0; c < kChains; ++c)
        sums[c] += weights[j] * load(in[j], first + c * kLanes, kLanes);
    }
#pragma GCC unroll 4
    for (Size c = 0; c < kChains; ++c) store(out + first + c * kLanes, sums[c]);
  }
  for_vectors(
      n - first, MKVLEVY_BODY {
        Vec sum = splat(constant);
        for (Size j = 0; j < k; ++j) sum += weights[j] * load(in[j], first + i, count);
        store(out + first + i, sum, count);
      });
}

inline void waves(Operand angles, Size n, Pair out) {
  for_vectors(
      n, MKVLEVY_BODY {
        const Vec x = load(angles, i, count);
        const auto [sine, cosine] = sincos(x);
        const auto served = abs(x) < kLargestAngle;
        write(out, i, count,
              {mended(sine, served, [&](Size l) { return __builtin_sin(x[l]); }),
               mended(cosine, served, [&](Size l) { return __builtin_cos(x[l]); })});
      });
}

/// Folds n terms into the lanes of one vector, along several chains at once. `terms(first, count)`
/// gives a vector of them.
template <class Terms, class Fold>
MKVLEVY_INLINE Vec folded(Size n, Terms terms, Fold fold) {
  Vec chains[kChains] = {};
  Size first = 0;
  for (; first + kChains * kLanes <= n; first += kChains * kLanes) {
#pragma GCC unroll 4
    for (Size c = 0; c < kChains; ++c)
      chains[c] = fold(chains[c], terms(first + c * kLanes, kLanes));
  }
  Vec all = fold(fold(chains[0], chains[1]), fold(chains[2], chains[3]));
  for_vectors(n - first, MKVLEVY_BODY { all = fold(all, terms(first + i, count)); });
  return all;
}

template <class Terms>
MKVLEVY_INLINE double sum_of(Size n, Terms terms) {
  const Vec sums = folded(n, terms, [](Vec a, Vec b) { return a + b; });
  double sum = 0;
  for (Size lane = 0; lane < kLanes; ++lane) sum += sums[lane];
  return sum;
}

inline double total(const double* x, Size n) {
  return sum_of(n, MKVLEVY_BODY { return load(x + i, count); });
}

inline double dot(const double* x, const double* y, Size n) {
  return sum_of(n, MKVLEVY_BODY { return load(x + i, count) * load(y + i, count); });
}

inline void add_multiple(double factor, const double* x, Size n, double* y) {
  for_vectors(
      n, MKVLEVY_BODY { store(y + i, load(y + i, count) + factor * load(x + i, count), count); });
}

inline Size first_outside(const double* x, Size n, double lo, double hi) {
  Size i = 0;
  while (i + kLanes <= n && all((load(x + i) >= lo) & (load(x + i) < hi))) i += kLanes;
  while (i < n && x[i] >= lo && x[i] < hi) ++i;
  return i;
}

inline Size largest(const double* x, Size n) {
  const Vec sizes = folded(
      n, MKVLEVY_BODY { return abs(load(x + i, count)); },
      [](Vec a, Vec b) { return b > a ? b : a; });
  double size = 0;
  for (Size lane = 0; lane < kLanes; ++lane) size = sizes[lane] > size ? sizes[lane] : size;
  const Size place = first_outside(x, n, __builtin_nextafter(-size, 0), size);
  return place < n ? place : 0;
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
