// The paper's damping method. With f = P g for a polynomial P and an integrable g, E f(X) is the
// integral of conj(ghat) E[P(X) e^{iu.X}], and the second factor is a sum of derivatives of cf.
#include "mkvlevy/expression/integrable.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {
namespace {

/// A series of derivatives costs about as much as this many values.
constexpr double kSeriesCost = 30;

/// The sum over k of coefficients[k] (direction.x)^k / k!.
struct RidgePolynomial {
  Vector direction, coefficients;
};

/// 1 + the sum of x_j^q, with q the least even number above the dimension.
std::vector<RidgePolynomial> sum_weight(Index dim) {
  const Index q = 2 * (dim / 2 + 1);
  std::vector<RidgePolynomial> parts(dim);
  for (Index j = 0; j < dim; ++j) {
    parts[j] = {Vector::Unit(dim, j), std::tgamma(q + 1) * Vector::Unit(q + 1, q)};
  }
  parts.front().coefficients[0] = 1;
  return parts;
}

/// The product of 1 + x_j^2. A product of m squares is the second difference in each t_j, at t = 0,
/// of (t.x)^{2m} / (2m)!; directions t and -t are merged.
std::vector<RidgePolynomial> product_weight(Index dim) {
  std::vector<RidgePolynomial> parts;
  const auto all = static_cast<int>(std::lround(std::pow(3, dim)));
  for (int code = all / 2 + 1; code < all; ++code) {
    RidgePolynomial part{Vector(dim), Vector::Zero(2 * dim + 1)};
    for (int j = 0, rest = code; j < dim; ++j, rest /= 3) part.direction[j] = rest % 3 - 1;
    const Index support = (part.direction.array() != 0).count();
    double weight = 2;
    for (Index m = support; m <= dim; ++m) {
      part.coefficients[2 * m] = weight;
      weight *= -2 * static_cast<double>(dim - m) / static_cast<double>(m - support + 1);
    }
    parts.push_back(std::move(part));
  }
  parts.front().coefficients[0] = 1;
  return parts;
}

class Damped final : public Integrable {
 public:
  Damped(Index dim, Transform fhat, bool product_kind)
      : Integrable({.dim = dim,
                    .callback = true,
                    .pointwise = false,
                    .moments = 2 * static_cast<int>(dim)},
                   std::move(fhat)),
        parts_(product_kind ? product_weight(dim) : sum_weight(dim)),
        order_(static_cast<int>(parts_.front().coefficients.size()) - 1) {}

  [[nodiscard]] std::optional<Rule> rule(Laws /*laws*/, double /*tolerance*/) const override {
    return std::nullopt;
  }

  [[nodiscard]] Estimate direct(Laws laws, double tolerance) const override {
    require_moments(laws.back(), order_, "Damped");
    return by_cubature(laws, tolerance);
  }

 protected:
  [[nodiscard]] Split law_transform(Laws laws, const Matrix& u) const override {
    constexpr Index kBlock = 256;
    ComplexMatrix sum = ComplexMatrix::Zero(u.rows(), count(laws));
    const Index blocks = (u.rows() + kBlock - 1) / kBlock;
    const double work = laws.back().calls_back()
                            ? 0
                            : kSeriesCost * laws.back().cost() * static_cast<double>(sum.size());
    parallel_for(blocks * count(laws), work, [&](Index task) {
      const Index first = task % blocks * kBlock;
      const Matrix block = u.middleRows(first, std::min(kBlock, u.rows() - first));
      for (const RidgePolynomial& part : parts_) {
        const ComplexMatrix moments =
            moment_series(laws[task / blocks], block, part.direction, order_);
        for (int k = 0; k <= order_; k += 2) {
          sum.col(task / blocks).segment(first, block.rows()) +=
              part.coefficients[k] * moments.col(k);
        }
      }
    });
    return Split(sum);
  }

 private:
  std::vector<RidgePolynomial> parts_;
  int order_;
};

}  // namespace

FunctionPtr damped_function(Index dim, Transform fhat, bool product_kind) {
  if (dim > 3)
    throw std::invalid_argument("Damped works in up to three dimensions; use ridge terms beyond");
  return std::make_shared<Damped>(dim, std::move(fhat), product_kind);
}

}  // namespace mkvlevy
