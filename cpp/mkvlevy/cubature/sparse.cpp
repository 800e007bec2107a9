#include <utility>

#include "mkvlevy/cubature/refinement.hpp"
#include "mkvlevy/particles/random.hpp"

namespace mkvlevy {
namespace {

/// Coordinates that one rule may hold, so that memory and time do not grow with the dimension.
constexpr Index kSparseBudget = 1'500'000;

/// Gauss's rule of 2 level + 1 nodes for the standard normal law.
Nodes hermite(int level) {
  const Index n = 2 * level + 1;
  if (n == 1) return {Matrix::Zero(1, 1), Vector::Ones(1)};
  const Vector beside = Vector::LinSpaced(n - 1, 1, static_cast<double>(n - 1)).cwiseSqrt();
  Nodes rule{tridiagonal_eigenvalues(Vector::Zero(n), beside), Vector(n)};
  for (Index j = 0; j < n; ++j) {
    double before = 0;
    double current = 1;
    double sum = 1;
    for (Index k = 0; k + 1 < n; ++k) {
      before =
          std::exchange(current, (rule.points(j) * current - std::sqrt(k) * before) / beside[k]);
      sum += current * current;
    }
    rule.weights[j] = 1 / sum;
  }
  return rule;
}

/// Smolyak's rule sums products of differences of rules whose levels total at most `level`. With
/// t marking levels, a node's weight is the sum of the coefficients of a truncated product.
class Smolyak {
 public:
  Smolyak(Index dim, int level) : level_(level), at_zero_(level + 1), point_(Vector::Zero(dim)) {
    for (int l = 0; l <= level; ++l) {
      rules_.push_back(hermite(l));
      at_zero_[l] = rules_[l].weights[l] - (l > 0 ? rules_[l - 1].weights[l - 1] : 0);
    }
  }

  std::optional<Nodes> nodes() {
    visit(0, 0, Vector::Unit(level_ + 1, 0));
    if (count(points_) > kSparseBudget) return std::nullopt;
    return Nodes{
        Eigen::Map<const Matrix>(points_.data(), point_.size(), count(weights_)).transpose(),
        to_vector(weights_)};
  }

 private:
  /// `series` is the product so far, divided by t^used.
  void visit(Index axis, int used, const Vector& series) {
    const int left = level_ - used;
    if (count(points_) > kSparseBudget) return;
    if (axis == point_.size() || left == 0) {
      points_.insert(points_.end(), point_.begin(), point_.end());
      weights_.push_back((used > 0 ? 2 : 1) * series.head(left + 1).sum());
      return;
    }
    Vector next(left + 1);
    for (int k = 0; k <= left; ++k)
      next[k] = series.head(k + 1).dot(at_zero_.head(k + 1).reverse());
    visit(axis + 1, used, next);
    next = series.head(left + 1);
    next.tail(left) -= series.head(left);
    for (int l = 1; l <= left; ++l) {
      // Of each conjugate pair, the node whose first non-zero coordinate is positive.
      for (Index j = used > 0 ? 0 : l + 1; j <= 2 * static_cast<Index>(l); ++j) {
        if (j == l) continue;
        point_[axis] = rules_[l].points(j);
        visit(axis + 1, used + l, rules_[l].weights[j] * next);
      }
    }
    point_[axis] = 0;
  }

  int level_;
  std::vector<Nodes> rules_;
  Vector at_zero_, point_;
  std::vector<double> points_, weights_;
};

/// A Kronecker sequence on square roots of primes, shifted at random and made normal by pairs.
Nodes shifted_sequence(Index dim, Index n, int seed) {
  std::vector<int> primes;
  for (int k = 2; count(primes) < dim + 1; ++k) {
    if (std::ranges::none_of(primes, [k](int prime) { return k % prime == 0; }))
      primes.push_back(k);
  }
  Random random(seed, 0);
  Nodes rule{Matrix(n, dim), Vector::Constant(n, 1 / static_cast<double>(n))};
  for (Index c = 0; c < dim; c += 2) {
    double radial = random.uniform();
    double angular = random.uniform();
    for (Index k = 0; k < n; ++k) {
      radial = std::fmod(radial + std::sqrt(primes[c]), 1);
      angular = std::fmod(angular + std::sqrt(primes[c + 1]), 1);
      // Folding makes the integrand periodic in the radial coordinate.
      const double radius = std::sqrt(-2 * std::log(std::max(std::abs(2 * radial - 1), 1e-16)));
      rule.points(k, c) = radius * std::cos(2 * kPi * angular);
      if (c + 1 < dim) rule.points(k, c + 1) = radius * std::sin(2 * kPi * angular);
    }
  }
  return rule;
}

/// A rule for the standard normal law becomes one for Lebesgue's measure.
std::optional<Nodes> unweighted_rule(std::optional<Nodes> rule) {
  if (rule) {
    const double log_volume = 0.5 * static_cast<double>(rule->points.cols()) * std::log(2 * kPi);
    rule->weights.array() *=
        (0.5 * rule->points.rowwise().squaredNorm().array() + log_volume).exp();
  }
  return rule;
}

}  // namespace

Cubature sparse_cubature(const Integrand& integrand, Index dim, double tolerance) {
  Cubature grid = refine(
      integrand,
      [&](int level) {
        return level > 16 ? std::nullopt : unweighted_rule(Smolyak(dim, level + 1).nodes());
      },
      tolerance, 0.1);
  if (grid.error <= std::max(tolerance, 1e-5 * largest(grid.values))) return grid;
  Cubature random = refine(
      integrand,
      [&](int level) {
        const Index n = std::max<Index>(kSparseBudget / dim >> (5 - std::min(level, 5)), 16);
        return level > 4 ? std::nullopt : unweighted_rule(shifted_sequence(dim, n, level));
      },
      tolerance, 2);
  return random.error < grid.error ? random : grid;
}

}  // namespace mkvlevy
