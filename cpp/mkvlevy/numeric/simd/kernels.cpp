// Compiled once for each instruction set, with MKVLEVY_ISA naming it.
#include "mkvlevy/numeric/simd/kernels.hpp"

#include "mkvlevy/numeric/simd/legendre.hpp"
#include "mkvlevy/numeric/simd/loops.hpp"
#include "mkvlevy/numeric/simd/multiply.hpp"
#include "mkvlevy/numeric/simd/operations.hpp"
#include "mkvlevy/numeric/simd/quartets.hpp"
#include "mkvlevy/numeric/simd/single_normals.hpp"
#include "mkvlevy/numeric/simd/skyline.hpp"
#include "mkvlevy/numeric/simd/threefry.hpp"

namespace mkvlevy::simd::MKVLEVY_ISA {
namespace {

/// Dim is the dimension where it is known when compiling, and otherwise 0.
template <Size Dim>
void gaussian_exponent_in(ConstBlock u, Size n, Size runtime_dim, const double* mean,
                          const double* cov, Pair out) {
  const Size dim = Dim > 0 ? Dim : runtime_dim;
  for_vectors(
      n, MKVLEVY_BODY {
        ComplexVec sum{};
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
        const ComplexVec z{load(re + i, count), load(im + i, count)};
        write(out, i, count, z * unit(load(phase + i, count)));
      });
}

MKVLEVY_INLINE ComplexVec spread(const double (&z)[2]) { return {splat(z[0]), splat(z[1])}; }

ComplexVec filon_by_gauss(const FilonPanel& panel, const SinCos* waves, Vec x) {
  ComplexVec even{};
  ComplexVec odd{};
  for (int j = 0; j < FilonPanel::kPairs; ++j) {
    even = even + waves[j].cos * spread(panel.even[j]);
    odd = odd + waves[j].sin * spread(panel.odd[j]);
  }
  return ComplexVec{even.re - odd.im, even.im + odd.re} * unit(0.5 * (panel.lo + panel.hi) * x);
}

// Phases are taken at the edges, so that neighbours' terms cancel however large u x is.
ComplexVec filon_by_parts(const FilonPanel& panel, Vec x, Vec kappa) {
  const Vec step = 1.0 / kappa;
  const Vec square = -step * step;
  const auto end_term = [&](const double (&derivatives)[FilonPanel::kTerms][2], double edge) {
    // The series in i step, as two in its square, whose chains of products are half as long.
    ComplexVec even{};
    ComplexVec odd{};
#pragma GCC unroll 8
    for (int k = FilonPanel::kTerms - 2; k >= 0; k -= 2) {
      even = square * even + spread(derivatives[k]);
      odd = square * odd + spread(derivatives[k + 1]);
    }
    return ComplexVec{square * odd.re - step * even.im, square * odd.im + step * even.re} *
           unit(edge * x);
  };
  const ComplexVec lower = end_term(panel.at_lo, panel.lo);
  return panel.open ? lower : lower - end_term(panel.at_hi, panel.hi);
}

void filon(const FilonPanel* panels, Size run, const double* nodes, const double* x, Size n,
           Pair out) {
  const double half = 0.5 * (panels->hi - panels->lo);
  for (Size i = 0; i < n; i += kLanes) {
    const Vec at = load(x + i, n - i);
    const Vec kappa = half * at;
    const auto slow = abs(kappa) < FilonPanel::kSwitch;
    ComplexVec near{};
    if (any(slow)) {
      SinCos waves[FilonPanel::kPairs];
      for (int j = 0; j < FilonPanel::kPairs; ++j) waves[j] = sincos(kappa * nodes[j]);
      for (Size k = 0; k < run; ++k) near = near + filon_by_gauss(panels[k], waves, at);
    }
    ComplexVec far{};
    if (any(~slow)) {
      for (Size k = 0; k < run; ++k) far = far + filon_by_parts(panels[k], at, kappa);
    }
    const ComplexVec value{slow ? near.re : far.re, slow ? near.im : far.im};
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
        threefry<1>(&a, &b, key);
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

#define MKVLEVY_QUOTE(name) #name
#define MKVLEVY_NAME(name) MKVLEVY_QUOTE(name)

}  // namespace

const Kernels& table() {
  static const Kernels all{InstructionSet::MKVLEVY_ISA,
                           MKVLEVY_NAME(MKVLEVY_ISA),
                           multiply,
                           gaussian_exponent,
                           complex_exp,
                           real_exp,
                           rotate,

                           filon,
                           profile,
                           operate,
                           combine,
                           waves,
                           total,
                           dot,
                           add_multiple,
                           largest,
                           first_outside,
                           multiply_quartets,
                           invert_quartets,
                           factor_skyline,
                           solve_skyline,
                           legendre,
                           add_moments,
                           variates,
                           single_normals};
  return all;
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
