// The vector type of one instruction set. Only files compiled once for each set include this, and
// all of it sits in that set's namespace so that the linker cannot mix the copies.
//
// We do not use xsimd, as pip cannot fetch it, and version 14.2 took 1.1 to 2.7 times as long for
// our elementary functions with AVX2.
#pragma once

#include <cstddef>
#include <cstdint>

#ifdef __SSE2__
#include <immintrin.h>
#endif

namespace mkvlevy::simd::MKVLEVY_ISA {

#if defined(__AVX512F__)
inline constexpr std::ptrdiff_t kLanes = 8;
#elif defined(__AVX2__)
inline constexpr std::ptrdiff_t kLanes = 4;
#else
inline constexpr std::ptrdiff_t kLanes = 2;
#endif

using Vec = double __attribute__((vector_size(8 * kLanes)));
using Bits = std::uint64_t __attribute__((vector_size(8 * kLanes)));

#define MKVLEVY_INLINE inline __attribute__((always_inline))

MKVLEVY_INLINE Vec splat(double x) { return x - Vec{}; }
MKVLEVY_INLINE Bits to_bits(Vec x) { return __builtin_bit_cast(Bits, x); }
MKVLEVY_INLINE Vec from_bits(Bits x) { return __builtin_bit_cast(Vec, x); }

inline constexpr std::uint64_t kSignBit = 1ULL << 63U;

MKVLEVY_INLINE Vec abs(Vec x) { return from_bits(to_bits(x) & ~kSignBit); }
MKVLEVY_INLINE Vec with_sign_of(Vec magnitude, Vec x) {
  return from_bits(to_bits(magnitude) ^ (to_bits(x) & kSignBit));
}
// A NaN in x passes through both.
MKVLEVY_INLINE Vec at_most(Vec x, double limit) { return splat(limit) < x ? splat(limit) : x; }
MKVLEVY_INLINE Vec at_least(Vec x, double limit) { return splat(limit) > x ? splat(limit) : x; }

MKVLEVY_INLINE Vec sqrt(Vec x) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_pd(0xFF, x);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(x);
#else
  return Vec{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

MKVLEVY_INLINE Vec load(const double* from) {
  Vec x;
  __builtin_memcpy(&x, from, sizeof x);
  return x;
}

MKVLEVY_INLINE void store(double* to, Vec x) { __builtin_memcpy(to, &x, sizeof x); }

/// Loads min(count, kLanes) values and zeroes the other lanes.
MKVLEVY_INLINE Vec load(const double* from, std::ptrdiff_t count) {
  if (count >= kLanes) return load(from);
#ifdef __AVX512F__
  return _mm512_maskz_loadu_pd(static_cast<__mmask8>((1U << count) - 1), from);
#elif defined(__AVX2__)
  return _mm256_maskload_pd(from, _mm256_set_epi64x(3, 2, 1, 0) < count);
#else
  Vec x{};
  for (std::ptrdiff_t i = 0; i < kLanes - 1; ++i) x[i] = i < count ? from[i] : 0.0;
  return x;
#endif
}

MKVLEVY_INLINE void store(double* to, Vec x, std::ptrdiff_t count) {
  if (count >= kLanes) {
    store(to, x);
    return;
  }
#ifdef __AVX512F__
  _mm512_mask_storeu_pd(to, static_cast<__mmask8>((1U << count) - 1), x);
#else
  for (std::ptrdiff_t i = 0; i < kLanes - 1; ++i) {
    if (i < count) to[i] = x[i];
  }
#endif
}

template <class Mask>
MKVLEVY_INLINE bool any(Mask mask) {
  bool found = false;
  for (std::ptrdiff_t i = 0; i < kLanes; ++i) found |= mask[i] != 0;
  return found;
}

template <class Mask>
MKVLEVY_INLINE bool all(Mask mask) {
#if defined(__AVX512F__)
  return _mm512_movepi64_mask(__builtin_bit_cast(__m512i, mask)) == 0xFF;
#elif defined(__AVX2__)
  return _mm256_movemask_pd(__builtin_bit_cast(__m256d, mask)) == 0xF;
#else
  return !any(~mask);
#endif
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
