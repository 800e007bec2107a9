#include "mkvlevy/numeric/random.hpp"

#include <Eigen/Core>
#include <cmath>
#include <stdexcept>

#include "mkvlevy/numeric/constants.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {
namespace {

/// A few arrays of this length stay in the first cache.
constexpr std::ptrdiff_t kStableBatch = 256;

}  // namespace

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

void Random::single_normals(double* out, std::ptrdiff_t n) {
  const std::ptrdiff_t fours = n / 4;
  simd::kernels().single_normals(key_, stream_, counter_, fours, {out, out + 2 * fours});
  counter_ += static_cast<std::uint64_t>(fours);
  for (std::ptrdiff_t i = 4 * fours; i < n; ++i) out[i] = normal();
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
void Random::add_stables(double alpha, double beta, double scale, double* out, std::ptrdiff_t n) {
  using enum simd::Operation;
  using Batch = Eigen::Array<double, Eigen::Dynamic, 1, 0, kStableBatch>;
  const auto of = [](simd::Operation operation, Batch x) {
    const simd::Operand operand{x.data()};
    simd::kernels().operate(operation, &operand, x.size(), x.data());
    return x;
  };
  const double skew = beta * std::tan(kPi * alpha / 2);
  for (std::ptrdiff_t first = 0; first < n; first += kStableBatch) {
    Eigen::Map<Eigen::ArrayXd> sums(out + first, std::min(kStableBatch, n - first));
    Batch v(sums.size());
    Batch w(sums.size());
    for (std::ptrdiff_t i = 0; i < v.size(); ++i) {
      v[i] = kPi * (uniform() - 0.5);
      w[i] = exponential();
    }
    if (alpha != 1) {
      const Batch angle = alpha * v + std::atan(skew);
      const Batch logarithm =
          of(log, std::hypot(1, skew) / of(cos, v)) + (1 - alpha) * of(log, of(cos, v - angle) / w);
      sums += scale * of(sin, angle) * of(exp, logarithm / alpha);
      continue;
    }
    const Batch lever = kPi / 2 + beta * v;
    sums += 2 / kPi * scale * lever * of(tan, v);
    if (beta != 0) sums -= 2 / kPi * scale * beta * of(log, kPi / 2 * w * of(cos, v) / lever);
  }
}

void Random::check_event_rate(double mean) {
  if (!(mean <= limits::kJumpsPerDraw)) {
    throw std::invalid_argument(
        "jumps: one increment holds more than a million jumps, too many to sample; "
        "lower the rate or take more steps");
  }
}

}  // namespace mkvlevy
