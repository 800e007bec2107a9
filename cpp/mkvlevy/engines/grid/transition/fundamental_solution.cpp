#include "mkvlevy/engines/grid/transition/fundamental_solution.hpp"

#include <span>

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/polynomial.hpp"
#include "mkvlevy/stepping/step_controller.hpp"

namespace mkvlevy::grid::transition {
namespace {

/// The nodes of an element. Fewer need many more elements for twelve digits, and more lose digits
/// to rounding.
constexpr int kElementNodes = 14;
/// The root is divided out once the two roots differ by this much over an element. Below, they may
/// meet, and are not smooth.
constexpr double kRootGap = 4;
/// A drift that changes u by less than this exponent over an element needs no factor.
constexpr double kMildDrift = 6;
/// At its end an element has twice the order that it has within. So one that holds no point is
/// held to this power of the tolerance.
constexpr double kEndPower = 0.5;
/// The last coefficients have this many times the rounding of the places.
constexpr double kPlaceRounding = 30 * kEpsilon;
/// Up to this many points get an edge each.
constexpr Index kFewPoints = 3;
/// An element that fails is cut to a share in this range, since its error may not yet fall with the
/// order. One that passes lets the next grow by at most kMostElementGrowth.
constexpr double kLeastElementShare = 0.1, kMostElementShare = 0.6, kMostElementGrowth = 4;
constexpr int kMostElementTries = 5000;

using Column = Eigen::Array<double, kElementNodes, 1>;
using ComplexColumn = Eigen::Array<Complex, kElementNodes, 1>;
using Square = Eigen::Array<double, kElementNodes, kElementNodes, Eigen::RowMajor>;

/// Maps of the values at Radau's nodes of a polynomial that is zero at zero.
struct ElementMaps {
  Square slope, curvature;
  /// From those values to the Legendre coefficients; and from a function's to its integral's.
  Matrix analysis, integral;
};

ElementMaps make_element_maps() {
  const Grid& grid = radau_grid(kElementNodes);
  const Matrix slope = inverse(grid.running).transpose();
  Vector nodes(kElementNodes + 1);
  nodes << 0, grid.nodes;
  const Matrix analysis = inverse(legendre(kElementNodes + 1, nodes)).bottomRows(kElementNodes);
  return {slope, product(slope, slope), analysis, product(grid.running, analysis)};
}

const ElementMaps& element_maps() {
  static const ElementMaps& maps = immortal(make_element_maps());
  return maps;
}

ComplexColumn differentiated(const ComplexColumn& values) {
  const auto slope = element_maps().slope.matrix();
  ComplexColumn slopes;
  slopes.real() = slope.lazyProduct(Column(values.real()).matrix());
  slopes.imag() = slope.lazyProduct(Column(values.imag()).matrix());
  return slopes;
}

/// Gauss's elimination with partial pivoting. The parts are kept apart, as a general complex
/// solver takes four times as long at this size. The last column is the right side.
constexpr int kAugmentedColumns = kElementNodes + 2;
struct AugmentedRow {
  alignas(16) std::array<double, kAugmentedColumns> re{}, im{};
};
using Augmented = std::array<AugmentedRow, kElementNodes>;

template <int kPivot>
void eliminate_below(std::array<AugmentedRow*, kElementNodes>& rows, ComplexColumn& inverses) {
  const auto size = [](const AugmentedRow* row) {
    return std::abs(row->re[kPivot]) + std::abs(row->im[kPivot]);
  };
  std::swap(rows[kPivot], *std::ranges::max_element(rows.begin() + kPivot, rows.end(), {}, size));
  const AugmentedRow& pivot = *rows[kPivot];
  const Complex entry(pivot.re[kPivot], pivot.im[kPivot]);
  const Complex inverse = inverses[kPivot] = std::conj(entry) / std::norm(entry);
  constexpr int kFirst = (kPivot + 1) / 2 * 2;
  using Rest = Eigen::Array<double, kAugmentedColumns - kFirst, 1>;
  const Rest re(&pivot.re[kFirst]), im(&pivot.im[kFirst]);
  for (AugmentedRow* row : std::span(rows).subspan(kPivot + 1)) {
    const double real = row->re[kPivot] * inverse.real() - row->im[kPivot] * inverse.imag();
    const double imaginary = row->re[kPivot] * inverse.imag() + row->im[kPivot] * inverse.real();
    Eigen::Map<Rest, Eigen::Aligned16>(&row->re[kFirst]) -= real * re - imaginary * im;
    Eigen::Map<Rest, Eigen::Aligned16>(&row->im[kFirst]) -= real * im + imaginary * re;
  }
  if constexpr (kPivot + 1 < kElementNodes) eliminate_below<kPivot + 1>(rows, inverses);
}

ComplexColumn eliminated(Augmented& system) {
  std::array<AugmentedRow*, kElementNodes> rows{};
  for (int i = 0; i < kElementNodes; ++i) rows[i] = &system[i];
  ComplexColumn x;
  eliminate_below<0>(rows, x);
  for (int k = kElementNodes - 1; k >= 0; --k) {
    const auto& [re, im] = *rows[k];
    double real = re[kElementNodes], imaginary = im[kElementNodes];
    for (int j = kElementNodes - 1; j > k; --j) {
      real -= re[j] * x[j].real() - im[j] * x[j].imag();
      imaginary -= re[j] * x[j].imag() + im[j] * x[j].real();
    }
    x[k] *= Complex(real, imaginary);
  }
  return x;
}

/// The larger root of k^2 + beta k = gamma, given the root of the discriminant.
Complex larger_root(double beta, Complex gamma, Complex gap) {
  const Complex sum = beta + gap;
  return beta > 0 ? 2.0 * gamma * std::conj(sum) / std::norm(sum) : (gap - beta) / 2.0;
}

/// The rate that is divided out, for u'' + beta u' = gamma u on [0, 1].
ComplexColumn divided_rate(const Column& beta, const ComplexColumn& gamma) {
  const ComplexColumn square = beta.square() + 4 * gamma;
  const bool oscillates = (square.imag() == 0 && square.real() < 0).any();
  if (oscillates || square.abs2().minCoeff() < std::pow(kRootGap, 4))
    return (beta.abs().maxCoeff() <= kMildDrift ? 0 : -0.5) * beta.cast<Complex>();
  ComplexColumn roots;
  for (int j = 0; j < kElementNodes; ++j) {
    const double part =
        std::sqrt((std::sqrt(std::norm(square[j])) + std::abs(square[j].real())) / 2);
    const double other = square[j].imag() / (2 * part);
    const Complex gap = square[j].real() > 0 ? Complex(part, other)
                                             : Complex(std::abs(other), std::copysign(part, other));
    roots[j] = larger_root(beta[j], gamma[j], gap);
  }
  return roots;
}

/// For one lambda, at the nodes of an element of unit length: k, and how far v and the slope of u
/// over exp(int k) have moved from their first values.
struct ElementValues {
  ComplexColumn rate, value, slope;
};

// With q for that slope, v' + k v = q and q' + (k + beta) q = gamma v. The first gives q.
ElementValues solve_element(const Column& beta, const ComplexColumn& gamma, Complex value,
                            Complex slope) {
  const ElementMaps& maps = element_maps();
  const ComplexColumn k = divided_rate(beta, gamma);
  const ComplexColumn damping = k + beta;
  const ComplexColumn defect = damping * k - gamma;
  const ComplexColumn right = -differentiated(k * value - slope) - defect * value;
  const Column real = k.real(), imaginary = k.imag();
  Augmented system;
  for (int i = 0; i < kElementNodes; ++i) {
    auto& [re, im] = system[i];
    const auto slopes = maps.slope.row(i).transpose();
    Eigen::Map<Column>(re.data()) =
        maps.curvature.row(i).transpose() + slopes * (real + damping[i].real());
    Eigen::Map<Column>(im.data()) = slopes * (imaginary + damping[i].imag());
    re[i] += defect[i].real();
    im[i] += defect[i].imag();
    re[kElementNodes] = right[i].real();
    im[kElementNodes] = right[i].imag();
  }
  const ComplexColumn change = eliminated(system);
  return {k, change, differentiated(change) + k * (value + change) - slope};
}

/// The size of the last two Legendre coefficients, by one of the maps.
double last_coefficients(const ComplexColumn& values, const Matrix& map) {
  return std::sqrt(std::norm((values * map.col(kElementNodes).array()).sum()) +
                   std::norm((values * map.col(kElementNodes - 1).array()).sum()));
}

double misfit(const ElementValues& own, Complex value, Complex slope) {
  const ElementMaps& maps = element_maps();
  const auto relative = [&](const ComplexColumn& change, Complex first) {
    return last_coefficients(change, maps.analysis) /
           (std::sqrt((change + first).abs2().maxCoeff()) + kTiny);
  };
  const double rounding = kRounding * std::sqrt(own.rate.abs2().maxCoeff());
  return relative(own.value, value) + relative(own.slope, slope) +
         std::max(last_coefficients(own.rate, maps.integral) - rounding, 0.0);
}

/// The value and the slope at the start.
std::pair<Complex, Complex> first_values(const IntervalEnd& start, double b, double a,
                                         Complex lambda) {
  const auto [order, repulsion] = start.boundary;
  if (start.condition == IntervalEnd::Condition::absorbing) return {start.gap / (1 - repulsion), 1};
  if (start.condition == IntervalEnd::Condition::reflecting)
    return {1, lambda * start.gap / (a * (1 - order + repulsion))};
  return {1, larger_root(b / a, lambda / a, std::sqrt(b * b + 4 * a * lambda) / a)};
}

}  // namespace

IntervalEnd IntervalEnd::at_barrier(const LineCoefficients& coefficients, double barrier,
                                    bool upper, double scale) {
  const double inward = upper ? -1 : 1;
  const double place = barrier + inward * LineCoefficients::least_distance(barrier, scale);
  const LineCoefficients::Boundary boundary = coefficients.beside(barrier, place - barrier);
  const bool absorbs = coefficients.setup.extent.has_absorbed(barrier);
  if (!boundary.is_singular())
    return {barrier, absorbs ? Condition::absorbing : Condition::reflecting};
  // From a repulsion of one on, the wall is out of reach.
  const bool takes_mass = boundary.repulsion < 1 && (absorbs || !boundary.releases());
  const Condition condition = takes_mass            ? Condition::absorbing
                              : boundary.releases() ? Condition::reflecting
                                                    : Condition::open;
  return {place, condition, std::abs(place - barrier), boundary};
}

FundamentalSolution::FundamentalSolution(const LineCoefficients& coefficients,
                                         const IntervalEnd& start, bool rises, const Vector& points,
                                         const ComplexVector& lambdas, double tolerance)
    : is_positive(lambdas.size()),
      exponent(lambdas.size(), points.size()),
      value(lambdas.size(), points.size()),
      slope(lambdas.size(), points.size()),
      log_scale(points.size()) {
  const Index n = lambdas.size();
  const double side = rises ? 1 : -1;
  const Grid& grid = radau_grid(kElementNodes);
  const ElementMaps& maps = element_maps();
  const double last = points[points.size() - 1];
  std::vector<double> stops = coefficients.setup.breaks;
  stops.push_back(points[0]);
  if (points.size() <= kFewPoints) stops.insert(stops.end(), points.begin(), points.end());

  double x = start.place;
  double integral = 0;
  ComplexVector k = ComplexVector::Zero(n), v(n), q(n);
  const auto [first_b, first_a] = coefficients.at(Vector::Constant(1, x));
  for (Index l = 0; l < n; ++l) {
    const bool is_plain_wall = start.condition != IntervalEnd::Condition::open && start.gap == 0;
    std::tie(v[l], q[l]) =
        first_values(start, side * first_b(0), is_plain_wall ? 1 : first_a(0), lambdas[l]);
  }
  is_positive.setConstant(true);

  Index next = 0;
  double length = start.gap > 0 ? start.gap : std::abs(last - x);
  std::vector<ElementValues> values(n);
  for (int tries = 0; tries < kMostElementTries; ++tries) {
    for (; next < points.size() && side * (points[next] - x) <= 0; ++next) {
      exponent.col(next) = k;
      value.col(next) = v;
      slope.col(next) = q;
      log_scale[next] = integral;
    }
    is_complete = next == points.size();
    if (is_complete) return;
    poll();

    double end = side * std::min(side * x + length, side * last);
    for (const double stop : stops)
      end = side * (stop - x) > 0 && side * (stop - end) < 0 ? stop : end;
    const double h = side * (end - x);
    if (!(h > 0)) return;
    Vector places = x + side * h * grid.nodes.array();
    // A formula may switch at the end.
    places[kElementNodes - 1] = end - side * 4 * kEpsilon * std::max(std::abs(end), h);
    const auto [b, a] = coefficients.at(places);
    if (!(a > 0).all() || !b.allFinite() || !a.allFinite()) return;
    const Column beta = side * h * b / a;
    const Column weight = h * h / a;

    Index inner = 0;
    while (next + inner < points.size() && side * (points[next + inner] - end) < 0) ++inner;
    const double allowed = (inner > 0 ? tolerance : std::pow(tolerance, kEndPower)) +
                           kPlaceRounding * std::abs(end) / h;
    double excess = std::max(last_coefficients(beta.cast<Complex>(), maps.integral) -
                                 kRounding * beta.abs().maxCoeff(),
                             0.0) /
                    allowed;
    // The last lambdas are the largest, and the first to fail.
    for (Index l = n - 1; l >= 0 && excess <= 1; --l) {
      values[l] = solve_element(beta, lambdas[l] * weight.cast<Complex>(), v[l], h * q[l]);
      const double own = misfit(values[l], v[l], h * q[l]) / allowed;
      excess = own <= excess ? excess : own;
    }
    const double factor = predicted_factor(excess + kTiny, kElementNodes);
    if (!(excess <= 1)) {
      length = h * std::clamp(factor, kLeastElementShare, kMostElementShare);
      continue;
    }
    length = std::max(h * std::min(factor, kMostElementGrowth), h < length / 2 ? length : 0);

    if (inner > 0) {
      const Matrix basis =
          legendre(kElementNodes + 1, side * (points.segment(next, inner).array() - x) / h);
      const auto fill = [&](ComplexMatrix& all, ComplexColumn ElementValues::* part,
                            const Matrix& map, const ComplexVector& first) {
        ComplexMatrix nodal(n, kElementNodes);
        for (Index l = 0; l < n; ++l) nodal.row(l) = (values[l].*part).transpose();
        const Matrix series = product(
            Eigen::Map<Matrix>(reinterpret_cast<double*>(nodal.data()), 2 * n, kElementNodes), map);
        Eigen::Map<Matrix>(reinterpret_cast<double*>(&all(0, next)), 2 * n, inner) =
            product(series, basis);
        all.middleCols(next, inner).colwise() += first;
      };
      fill(exponent, &ElementValues::rate, maps.integral, k);
      fill(value, &ElementValues::value, maps.analysis, v);
      fill(slope, &ElementValues::slope, maps.analysis / h, q);
      log_scale.segment(next, inner) =
          integral +
          product(product(beta.matrix().transpose(), maps.integral), basis).transpose().array();
      next += inner;
    }
    for (Index l = 0; l < n; ++l) {
      is_positive[l] = is_positive[l] && ((values[l].value + v[l]).real() > 0).all();
      v[l] += values[l].value[kElementNodes - 1];
      q[l] += values[l].slope[kElementNodes - 1] / h;
      const double size = std::sqrt(std::norm(v[l]) + std::norm(h * q[l]));
      k[l] += (values[l].rate * grid.weights.array()).sum() + std::log(size);
      v[l] /= size;
      q[l] /= size;
    }
    integral += (beta * grid.weights.array()).sum();
    x = end;
  }
}

}  // namespace mkvlevy::grid::transition
