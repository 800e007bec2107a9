#include "mkvlevy/terms/integrable.hpp"

#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/transform.hpp"

namespace mkvlevy {
namespace {

/// Along each axis, one over the last frequency at which |fhat| is near its peak, squared.
Vector squared_widths(const Transform& fhat, Index dim) {
  constexpr Index kSteps = 320;
  Vector widths = Vector::Ones(dim);
  for (Index axis = 0; axis < dim; ++axis) {
    Matrix u = Matrix::Zero(kSteps, dim);
    for (Index j = 0; j < kSteps; ++j) u(j, axis) = std::exp2(static_cast<double>(j - 160) / 4);
    const Vector sizes = fhat(u).cwiseAbs();
    const double peak = sizes.maxCoeff();
    for (Index j = 0; j < kSteps - 1 && peak > 0; ++j) {
      if (sizes[j] > 0.6 * peak) widths[axis] = 1 / (u(j, axis) * u(j, axis));
    }
  }
  return widths;
}

bool has_kinks(const Law& law) { return law.tail_index() < kInfinity || law.calls_back(); }

}  // namespace

Integrable::Integrable(Traits description, Transform fhat)
    : Function(description), fhat_(std::move(fhat)), widths_(squared_widths(fhat_, traits.dim)) {}

ComplexVector Integrable::weights(const Matrix& u) const {
  return fhat_(u).conjugate() / std::pow(2 * kPi, traits.dim);
}

Split Integrable::law_transform(Laws laws, const Matrix& u) const {
  return characteristic(laws, u);
}

LineKernel Integrable::line_kernel() const {
  return {.k = [this](const Vector& u) { return ComplexVector(2 * weights(u)); },
          .width = std::sqrt(widths_[0]),
          .monotone = !traits.callback};
}

Cubature Integrable::integrate(Laws laws, double tolerance) const {
  const Integrand integrand = [&](const Matrix& u) {
    return Split(ComplexMatrix(weights(u).asDiagonal() * law_transform(laws, u).joined()));
  };
  const Law& middle = laws[laws.size() / 2];
  Matrix cov = spread(middle);
  // Jumps narrow the peak of a transform but not its tails, which a sparse grid must cover.
  if (traits.dim > 3) cov = 0.4 * cov + 0.6 * middle.gauss;
  cov.diagonal() += widths_;
  const Frame frame = traits.dim > 3 ? Frame{whitening(cov, Vector::Zero(traits.dim)), {}}
                                     : Frame::along(kink_basis(middle), cov);
  Cubature result = traits.dim > 3
                        ? sparse_cubature(frame.pulled_back(integrand), traits.dim, tolerance)
                        : tensor_cubature(frame.pulled_back(integrand), frame.leads, tolerance);
  result.nodes.points = product(result.nodes.points, frame.matrix);
  result.nodes.weights *= frame.volume();
  return result;
}

std::optional<Rule> Integrable::rule(Laws laws, double tolerance) const {
  if (traits.dim == 1) return Spectrum(laws, line_kernel(), tolerance).rule(laws);
  // Kinks turn with the flow, and a rule would have to turn with them.
  if (traits.dim <= 3 && has_kinks(laws.back())) return std::nullopt;
  const Cubature found = integrate(representatives(laws), tolerance);
  // A sparse grid that is fitted to one law may reach what a shared one cannot.
  if (traits.dim > 3 && laws.size() > 1 && found.error > tolerance && laws.back().sources.empty() &&
      integrate(laws.last(1), tolerance).error <= tolerance) {
    return std::nullopt;
  }
  const Matrix& nodes = found.nodes.points;
  Rule planned =
      Rule::scalar(nodes, weights(nodes).cwiseProduct(found.nodes.weights), 0,
                   10 * whitening(spread(laws.back()), widths_.cwiseSqrt()), found.error);
  planned.prune(found.worth, 0.01 * tolerance);
  return planned;
}

Estimate Integrable::by_cubature(Laws laws, double tolerance) const {
  Estimate estimate{Matrix(1, count(laws)), Vector::Ones(1)};
  for (Index first = 0, n = 0; first < count(laws); first += n) {
    const Matrix basis = kink_basis(laws[first]);
    for (n = 1; traits.dim <= 3 && first + n < count(laws) &&
                largest(kink_basis(laws[first + n]) - basis) < 1e-13;)
      ++n;
    const Cubature found = integrate(laws.subspan(first, n), tolerance);
    estimate.values.middleCols(first, n) = found.values.transpose();
    estimate.error = std::max(estimate.error, found.error);
  }
  return estimate;
}

Estimate Integrable::direct(Laws laws, double tolerance) const {
  if (traits.dim == 1) return Spectrum(laws, line_kernel(), tolerance).means(laws);
  return by_cubature(laws, tolerance);
}

FunctionPtr transformed_function(Index dim, Transform fhat) {
  return std::make_shared<Integrable>(
      Function::Traits{.dim = dim, .callback = true, .pointwise = false}, std::move(fhat));
}

}  // namespace mkvlevy
