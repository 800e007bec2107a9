#include "mkvlevy/numeric/random.hpp"

#include <cmath>
#include <stdexcept>

#include "mkvlevy/numeric/constants.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {

void Random::fill(simd::Variate kind, double* out, std::ptrdiff_t pairs) {
  simd::kernels().variates(kind, key_, stream_, counter_, pairs, {out, out + pairs});
  counter_ += static_cast<std::uint64_t>(pairs);
}

void Random::refill(simd::Variate kind, Pool& pool) {
  fill(kind, pool.values.data(), std::ssize(pool.values) / 2);
  pool.left = pool.values.size();
  if (++refills_ % 4096 == 0) poll();
}

void Random::normals(double* out, std::ptrdiff_t n) {
  fill(simd::Variate::normal, out, n / 2);
  if (n % 2 == 1) out[n - 1] = normal();
}

// Marsaglia and Tsang's rejection method.
double Random::gamma(double shape) {
  if (shape < 1) {
    const double factor = std::exp(-exponential() / shape);
    return factor > 0 ? factor * gamma(shape + 1) : 0;
  }
  const double d = shape - 1.0 / 3;
  while (true) {
    const double x = normal();
    const double root = 1 + x / std::sqrt(9 * d);
    const double v = root * root * root;
    if (v > 0 && -exponential() < x * x / 2 + d * (1 - v + std::log(v))) return d * v;
  }
}

// Michael, Schucany and Haas's method, with the smaller root written without cancellation.
double Random::inverse_gaussian(double mean, double shape) {
  const double x = normal();
  const double r = mean * x * x / (2 * shape);
  const double ratio = 1 + r + std::sqrt(r * (r + 2));
  return uniform() * (1 + ratio) <= ratio ? mean / ratio : mean * ratio;
}

// Chambers, Mallows and Stuck's method.
double Random::stable(double alpha, double beta) {
  const double v = kPi * (uniform() - 0.5);
  const double w = exponential();
  if (alpha == 1) {
    const double lever = kPi / 2 + beta * v;
    return 2 / kPi * (lever * std::tan(v) - beta * std::log(kPi / 2 * w * std::cos(v) / lever));
  }
  const double skew = beta * std::tan(kPi * alpha / 2);
  const double angle = alpha * v + std::atan(skew);
  return std::pow(std::hypot(1, skew) / std::cos(v), 1 / alpha) * std::sin(angle) *
         std::pow(std::cos(v - angle) / w, (1 - alpha) / alpha);
}

void Random::check_event_rate(double mean) {
  if (!(mean <= limits::kJumpsPerDraw)) {
    throw std::invalid_argument(
        "jumps: one increment holds more than a million jumps, too many to sample; "
        "lower the rate or take more steps");
  }
}

}  // namespace mkvlevy
