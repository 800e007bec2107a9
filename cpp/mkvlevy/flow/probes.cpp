#include "mkvlevy/flow/probes.hpp"

#include "mkvlevy/law/moments.hpp"

namespace mkvlevy {
namespace {

/// Without a normal part the probes span this factor beyond the finest scale of the jumps.
constexpr double kUndampedSpan = 1e6;

Vector deviations(const Matrix& directions, const Matrix& cov) {
  return product(directions, cov)
      .cwiseProduct(directions)
      .rowwise()
      .sum()
      .cwiseAbs().cwiseSqrt();
}

}  // namespace

Matrix probe_frequencies(const Law& law, Index n, std::uint64_t seed, double tolerance,
                         double bandwidth) {
  const Index d = law.dim();
  const Matrix cov = spread(law);
  Matrix u = Matrix::Ones(n, d);
  if (d > 1) {
    Random(seed, 0).normals(u.data(), u.size());
    const Vector scales = (cov.diagonal().array() > 0).select(cov.diagonal(), 1);
    // Half of them favour the directions that the normal part damps least.
    Matrix damping = law.gauss;
    damping.diagonal() += 1e-6 * scales;
    const Matrix whitened = product(u, inverse(cholesky(damping, 1e-12)));
    u *= scales.cwiseSqrt().cwiseInverse().asDiagonal();
    for (Index i = 0; i < n; i += 2) u.row(i) = whitened.row(i);
  }
  Vector jump = Vector::Zero(n);
  for (const Source& source : law.sources) {
    jump = jump.cwiseMax(product(u, *source.loadings).cwiseAbs().rowwise().maxCoeff() *
                         std::sqrt(largest(source.primitive->spread())));
  }
  const Vector total = deviations(u, cov);
  const Vector normal = deviations(u, law.gauss);
  const double damped = std::sqrt(-2 * std::log(tolerance));
  const double offset = seed % 2 == 0 ? 0.25 : 0.75;
  for (Index i = 0; i < n; ++i) {
    if (!(std::min(jump[i], total[i]) > 1e-100)) {
      u.row(i).setZero();
      continue;
    }
    const double high = std::min({damped / normal[i], bandwidth / u.row(i).norm(),
                                  kUndampedSpan / std::min(total[i], jump[i])});
    const double low = std::min(0.25 / std::max(total[i], jump[i]), high / 4);
    u.row(i) *=
        low * std::pow(high / low, (static_cast<double>(i) + offset) / static_cast<double>(n));
  }
  return u;
}

}  // namespace mkvlevy
