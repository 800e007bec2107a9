// Compiled once for each instruction set, with MKVLEVY_ISA naming it.
#include "mkvlevy/simd/kernels.hpp"

#include "mkvlevy/law/families.hpp"
#include "mkvlevy/simd/multiply.hpp"
#include "mkvlevy/simd/series.hpp"
#include "mkvlevy/simd/threefry.hpp"

namespace mkvlevy::simd::MKVLEVY_ISA {
namespace {

/// Calls body(first, count) on whole vectors, where count is a constant, then on the remainder.
template <class Body>
MKVLEVY_INLINE void for_vectors(Size n, Body body) {
  Size i = 0;
  for (; i + kLanes <= n; i += kLanes) body(i, kLanes);
  if (i < n) body(i, n - i);
}

#define MKVLEVY_BODY [&](Size i, Size count) __attribute__((always_inline))

MKVLEVY_INLINE Complex read(Pair from, Size i, Size count) {
  return {load(from.re + i, count), load(from.im + i, count)};
}

MKVLEVY_INLINE void write(Pair to, Size i, Size count, Complex z) {
  store(to.re + i, z.re, count);
  store(to.im + i, z.im, count);
}

/// Dim is the dimension where it is known when compiling, and otherwise 0.
template <Size Dim>
void gaussian_exponent_in(ConstBlock u, Size n, Size runtime_dim, const double* mean,
                          const double* cov, Pair out) {
  const Size dim = Dim > 0 ? Dim : runtime_dim;
  for_vectors(
      n, MKVLEVY_BODY {
        Complex sum{};
#pragma GCC unroll 3
        for (Size j = 0; j < dim; ++j) {
          const Vec x = load(u.data + j * u.stride + i, count);
          Vec row = 0.5 * cov[j * dim + j] * x;
#pragma GCC unroll 3
          for (Size l = 0; l < j; ++l)
            row += cov[j * dim + l] * load(u.data + l * u.stride + i, count);
          sum.re -= row * x;
          if (mean != nullptr) sum.im += mean[j] * x;
        }
        write(out, i, count, sum);
      });
}

void gaussian_exponent(ConstBlock u, Size n, Size dim, const double* mean, const double* cov,
                       Pair out) {
  constexpr decltype(&gaussian_exponent) kByDim[] = {
      gaussian_exponent_in<0>, gaussian_exponent_in<1>, gaussian_exponent_in<2>,
      gaussian_exponent_in<3>};
  kByDim[dim <= 3 ? dim : 0](u, n, dim, mean, cov, out);
}

void complex_exp(Pair z, Size n, double offset) {
  for_vectors(n, MKVLEVY_BODY { write(z, i, count, offset + exp(read(z, i, count))); });
}

template <class Function>
void transform_in_place(double* x, Size n, Function f) {
  for_vectors(n, MKVLEVY_BODY { store(x + i, f(load(x + i, count)), count); });
}

void real_exp(double* x, Size n) {
  transform_in_place(x, n, [](Vec v) { return exp(v); });
}

void rotate(const double* re, const double* im, const double* phase, Size n, Pair out) {
  for_vectors(
      n, MKVLEVY_BODY {
        const Complex z{load(re + i, count), load(im + i, count)};
        write(out, i, count, z * unit(load(phase + i, count)));
      });
}

double rotated_sum(const double* re, const double* im, const double* phase, const double* on_re,
                   const double* on_im, Size n) {
  Vec sum{};
  for_vectors(
      n, MKVLEVY_BODY {
        const Complex z =
            Complex{load(re + i, count), load(im + i, count)} * unit(load(phase + i, count));
        sum += load(on_re + i, count) * z.re + load(on_im + i, count) * z.im;
      });
  double total = 0;
  for (Size l = 0; l < kLanes; ++l) total += sum[l];
  return total;
}

MKVLEVY_INLINE Complex spread(const double (&z)[2]) { return {splat(z[0]), splat(z[1])}; }

Complex filon_by_gauss(const FilonPanel& panel, const SinCos* waves, Vec x) {
  Complex even{};
  Complex odd{};
  for (int j = 0; j < FilonPanel::kPairs; ++j) {
    even = even + waves[j].cos * spread(panel.even[j]);
    odd = odd + waves[j].sin * spread(panel.odd[j]);
  }
  return Complex{even.re - odd.im, even.im + odd.re} * unit(0.5 * (panel.lo + panel.hi) * x);
}

// Phases are taken at the edges, so that neighbours' terms cancel however large u x is.
Complex filon_by_parts(const FilonPanel& panel, Vec x, Vec kappa) {
  const Vec step = 1.0 / kappa;
  const auto end_term = [&](const double (&derivatives)[FilonPanel::kTerms][2], double edge) {
    Complex sum{};
    for (int k = FilonPanel::kTerms - 1; k >= 0; --k) {
      sum = sum + spread(derivatives[k]);
      sum = {-step * sum.im, step * sum.re};
    }
    return sum * unit(edge * x);
  };
  const Complex lower = end_term(panel.at_lo, panel.lo);
  return panel.open ? lower : lower - end_term(panel.at_hi, panel.hi);
}

void filon(const FilonPanel* panels, Size run, const double* nodes, const double* x, Size n,
           Pair out) {
  const double half = 0.5 * (panels->hi - panels->lo);
  for (Size i = 0; i < n; i += kLanes) {
    const Vec at = load(x + i, n - i);
    const Vec kappa = half * at;
    const auto slow = abs(kappa) < FilonPanel::kSwitch;
    Complex near{};
    if (any(slow)) {
      SinCos waves[FilonPanel::kPairs];
      for (int j = 0; j < FilonPanel::kPairs; ++j) waves[j] = sincos(kappa * nodes[j]);
      for (Size k = 0; k < run; ++k) near = near + filon_by_gauss(panels[k], waves, at);
    }
    Complex far{};
    if (any(~slow)) {
      for (Size k = 0; k < run; ++k) far = far + filon_by_parts(panels[k], at, kappa);
    }
    const Complex value{slow ? near.re : far.re, slow ? near.im : far.im};
    write(out, i, n - i, read(out, i, n - i) + half * value);
  }
}

void profile(Profile f, double* z, Size n) {
  const auto apply = [&](auto function) { transform_in_place(z, n, function); };
  switch (f) {
    case Profile::cos: apply([](Vec x) { return sincos(x).cos; }); break;
    case Profile::sin: apply([](Vec x) { return sincos(x).sin; }); break;
    case Profile::tanh: apply([](Vec x) { return tanh(x); }); break;
    case Profile::arctan: apply([](Vec x) { return atan2(x, splat(1)); }); break;
    case Profile::lorentzian: apply([](Vec x) { return 1.0 / (1.0 + x * x); }); break;
    case Profile::step: apply([](Vec x) { return x > 0.0 ? splat(1) : Vec{}; }); break;
  }
}

void variates(Variate kind, std::uint64_t key, std::uint64_t stream, std::uint64_t first, Size n,
              Pair out) {
  const auto uniform = [](Bits word) {
    return from_bits((word >> 12U) | to_bits(splat(1))) - (1 - 0x1p-53);
  };
  Bits lane{};
  for (Size l = 0; l < kLanes; ++l) lane[l] = first + static_cast<std::uint64_t>(l);
  // In two passes, since one long chain of dependent steps would leave the processor idle.
  for_vectors(
      n, MKVLEVY_BODY {
        Bits a = lane + static_cast<std::uint64_t>(i);
        Bits b = Bits{} + stream;
        threefry(a, b, key);
        write(out, i, count, {uniform(a), uniform(b)});
      });
  if (kind == Variate::uniform) return;
  transform_in_place(out.re, n, [](Vec x) { return -log(x); });
  if (kind == Variate::exponential) {
    transform_in_place(out.im, n, [](Vec x) { return -log(x); });
    return;
  }
  // Box and Muller's transform.
  for_vectors(
      n, MKVLEVY_BODY {
        const auto [exponential, turn] = read(out, i, count);
        write(out, i, count, sqrt(2.0 * exponential) * unit(2 * kPi * turn));
      });
}

/// Vector types are built in, so a formula on them cannot find these functions by lookup.
struct Math {
  static Vec exp(Vec x) { return MKVLEVY_ISA::exp(x); }
  static Vec log(Vec x) { return MKVLEVY_ISA::log(x); }
};

template <class Family>
__attribute__((flatten)) void on_imaginary(const void* family, const double* u, Size n, Pair out) {
  const Family formula = *static_cast<const Family*>(family);
  for_vectors(
      n, MKVLEVY_BODY {
        const Vec x = load(u + i, count);
        if constexpr (Family::kAnalytic) {
          write(out, i, count, formula(Complex{Vec{}, x}));
        } else {
          Complex value{};
          formula.at_positive(at_least(abs(x), 1e-300), value.re, value.im, Math{});
          write(out, i, count, {value.re, with_sign_of(value.im, x)});
        }
      });
}

template <class Family>
void on_reals(const void* family, const double* theta, Size n, double* out) {
  const Family formula = *static_cast<const Family*>(family);
  const auto [lo, hi] = formula.strip;
  for (Size i = 0; i < n; i += kLanes) {
    const Vec x = load(theta + i, n - i);
    Vec value{};
    if constexpr (Family::kAnalytic) value = formula(Complex{x, Vec{}}).re;
    const auto inside = ((x > lo) & (x < hi)) | (x == 0.0);
    store(out + i, inside ? value : splat(__builtin_inf()), n - i);
  }
}

template <class Family>
void as_series(const void* family, const double* u, Size n, int order, Pair out) {
  for (Size i = 0; i < n; i += kLanes) {
    Series value = build(order, [](int, const Series&) { return Complex{}; });
    if constexpr (Family::kAnalytic) {
      value.c[0].im = load(u + i, n - i);
      value.c[1] = {splat(1), Vec{}};
      value = (*static_cast<const Family*>(family))(value);
    }
    for (int k = 0; k <= order; ++k) write(out, k * n + i, n - i, value.c[k]);
  }
}

template <class... Family>
const FamilyKernels* family_table(FamilyList<Family...> /*list*/) {
  static const FamilyKernels table[] = {
      {on_imaginary<Family>, on_reals<Family>, as_series<Family>}...};
  return table;
}

#define MKVLEVY_QUOTE(name) #name
#define MKVLEVY_NAME(name) MKVLEVY_QUOTE(name)

}  // namespace

const Kernels& table() {
  static const Kernels all{MKVLEVY_NAME(MKVLEVY_ISA),
                           multiply,
                           gaussian_exponent,
                           complex_exp,
                           real_exp,
                           rotate,
                           rotated_sum,
                           filon,
                           profile,
                           variates,
                           family_table(Families{})};
  return all;
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
