// The families' formulas on batches, compiled for each instruction set.
#pragma once

#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy::simd {

/// A family's formula K, for a family passed by address.
struct FamilyKernels {
  /// K(iu).
  void (*imaginary)(const void* family, const double* u, Size n, Pair out);
  /// K(theta), infinite outside the family's strip.
  void (*real)(const void* family, const double* theta, Size n, double* out);
  /// K(theta + iu), for theta in the strip.
  void (*complex)(const void* family, const double* theta, const double* u, Size n, Pair out);
  /// The coefficient of s^k in K(iu + s), in column k.
  void (*series)(const void* family, const double* u, Size n, int order, Pair out);
};

// Each in the order of `Families`.
namespace portable {
const FamilyKernels* family_table();
}
namespace avx2 {
const FamilyKernels* family_table();
}
namespace avx512 {
const FamilyKernels* family_table();
}

}  // namespace mkvlevy::simd
