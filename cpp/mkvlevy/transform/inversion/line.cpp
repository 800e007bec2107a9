#include "mkvlevy/transform/inversion/line.hpp"

#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

double scale_of_density(const Law& law) {
  if (has_atoms(law)) {
    throw std::invalid_argument(
        "this law has no density: it puts mass on single points; use cdf or expect, or add noise "
        "with sigma");
  }
  return widest_scale({&law, 1});
}

/// Infinite points become far ones, at which the phases are still finite.
Vector finite(const Vector& x) { return x.cwiseMax(-kFarAway).cwiseMin(kFarAway); }

}  // namespace

LineDensity::LineDensity(const Law& law)
    : center_(law.center[0]),
      scale_(scale_of_density(law)),
      spectrum_({&law, 1}, LineKernel::delta(), kLineAccuracy / scale_) {}

Vector LineDensity::at(const Vector& x) const {
  const Vector offsets = finite(center_ - x.array());
  if (spectrum_.open() && (offsets.array() == 0).any()) {
    throw std::invalid_argument(message("x: the density is infinite or discontinuous at ", center_,
                                        "; evaluate it beside that point, or use cdf"));
  }
  return spectrum_.shifted(0, offsets).cwiseMax(0.0);
}

LineDistribution::LineDistribution(const Law& law, double tolerance)
    : spectrum_({&law, 1}, LineKernel::step(), tolerance),
      atom_(spectrum_.open() ? mass_at_center(law) : 0) {}

Vector LineDistribution::survival(const Vector& y) const {
  // Fourier inversion counts half of an atom that sits on the point.
  const Vector values =
      spectrum_.shifted(0, -finite(y)).array() - atom_ / 2 * (y.array() == 0).cast<double>();
  return (y.array().abs() == kInfinity)
      .select((y.array() < 0).cast<double>(), values.cwiseMax(0.0).cwiseMin(1.0));
}

}  // namespace mkvlevy
