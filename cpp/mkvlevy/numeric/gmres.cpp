#include "mkvlevy/numeric/gmres.hpp"

#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {
namespace {

/// A vector that keeps less than this share of its length has lost digits, and is taken again.
constexpr double kKeptLength = 1e-3;

}  // namespace

Vector orthogonalise(const std::vector<Vector>& basis, Vector& v) {
  Vector parts = Vector::Zero(count(basis));
  for (int pass = 0; pass < 2; ++pass) {
    const double before = v.norm();
    for (Index k = 0; k < parts.size(); ++k) {
      const double part = dot(basis[k], v);
      add_multiple(-part, basis[k], v);
      parts[k] += part;
    }
    if (v.norm() > kKeptLength * before) break;
  }
  return parts;
}

Vector combination(const std::vector<Vector>& basis, const Vector& weights) {
  Vector sum = Vector::Zero(basis[0].size());
  for (Index k = 0; k < weights.size(); ++k) add_multiple(weights[k], basis[k], sum);
  return sum;
}

KrylovSolution gmres(const std::function<Vector(const Vector&)>& map, const Vector& b,
                     double tolerance, Index most_products) {
  const double size = b.norm();
  if (!(size > 0 && size < kInfinity)) return {Vector::Zero(b.size()), size == 0 ? 0.0 : 1.0, 0};
  std::vector<Vector> basis{b / size};
  // The columns of Hessenberg's matrix after Givens's rotations, and the right side after them.
  std::vector<Vector> triangle;
  std::vector<Complex> rotations;
  std::vector<double> right{1};
  while (std::abs(right.back()) > tolerance && count(triangle) < most_products) {
    poll();
    Vector next = map(basis.back());
    Vector column = orthogonalise(basis, next);
    const Index k = count(triangle);
    for (Index i = 0; i < k; ++i) {
      const Complex turned = std::conj(rotations[i]) * Complex(column[i], column[i + 1]);
      column.segment(i, 2) << turned.real(), turned.imag();
    }
    const Complex corner(column[k], next.norm());
    column[k] = std::abs(corner);
    if (!(column[k] > 0 && column[k] < kInfinity)) break;
    rotations.push_back(corner / column[k]);
    triangle.push_back(std::move(column));
    right.push_back(-rotations[k].imag() * right[k]);
    right[k] *= rotations[k].real();
    basis.emplace_back(next / (corner.imag() + kTiny));
  }
  const Index n = count(triangle);
  Vector weights = to_vector(right).head(n);
  for (Index k = n - 1; k >= 0; --k) {
    weights[k] /= triangle[k][k];
    weights.head(k) -= weights[k] * triangle[k].head(k);
  }
  return {size * combination(basis, weights), std::abs(right.back()), n};
}

}  // namespace mkvlevy
