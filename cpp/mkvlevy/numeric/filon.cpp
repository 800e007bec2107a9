#include "mkvlevy/numeric/filon.hpp"

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy {
namespace {

/// Nanoseconds for one panel at one point, roughly.
constexpr double kFilonCost = 15;

constexpr Index kPairs = simd::FilonPanel::kPairs;

struct FilonTables {
  /// The positive Gauss nodes of [-1, 1].
  Vector nodes;
  /// Coefficients to a panel's even, odd, at_lo and at_hi, one below another.
  Matrix prepare;
};

const FilonTables& filon_tables() {
  static const FilonTables& tables = immortal([] {
    const Grid& grid = gauss_grid(2 * kPairs);
    const Vector upper = grid.nodes.tail(kPairs);
    const Matrix right =
        legendre(kPanelTerms, upper) * (2 * grid.weights.tail(kPairs)).asDiagonal();
    Matrix prepare = Matrix::Zero(kPanelTerms, 2 * kPairs + 2 * kPanelTerms);
    Matrix at_hi = Matrix::Ones(kPanelTerms, 1);
    for (Index k = 0; k < kPanelTerms; ++k) {
      prepare.row(k).segment(k % 2 == 0 ? 0 : kPairs, kPairs) = 2 * right.row(k);
      for (Index n = 0; n < kPanelTerms; ++n) {
        prepare(n, 2 * kPairs + k) = (n + k) % 2 == 0 ? at_hi(n, 0) : -at_hi(n, 0);
        prepare(n, 2 * kPairs + kPanelTerms + k) = at_hi(n, 0);
      }
      at_hi = product(legendre_derivative(kPanelTerms), at_hi);
    }
    return FilonTables{2 * upper.array() - 1, prepare.transpose()};
  }());
  return tables;
}

}  // namespace

simd::FilonPanel filon_panel(double lo, double hi, const MatrixView& parts) {
  simd::FilonPanel panel{};
  panel.lo = lo;
  panel.hi = hi;
  const Matrix all = product(filon_tables().prepare, parts.transpose()).transpose();
  for (Index part = 0; part < 2; ++part) {
    for (Index j = 0; j < kPairs; ++j) {
      panel.even[j][part] = all(part, j);
      panel.odd[j][part] = all(part, kPairs + j);
    }
    for (Index k = 0; k < kPanelTerms; ++k) {
      panel.at_lo[k][part] = all(part, 2 * kPairs + k);
      panel.at_hi[k][part] = all(part, 2 * kPairs + kPanelTerms + k);
    }
  }
  return panel;
}

ComplexVector laplace_integral(const simd::FilonPanel& panel, const ComplexVector& z,
                               const Vector& shift) {
  const double half = (panel.hi - panel.lo) / 2;
  const Vector& nodes = filon_tables().nodes;
  const auto by_gauss = [&](Index i) {
    return std::norm(half * z[i]) < simd::FilonPanel::kSwitch * simd::FilonPanel::kSwitch;
  };
  // The exponentials at Gauss's nodes, or at the two ends for an integration by parts.
  std::vector<double> re;
  std::vector<double> im;
  for (Index i = 0; i < z.size(); ++i) {
    const auto add = [&](double y) {
      re.push_back(z[i].real() * y - shift[i]);
      im.push_back(z[i].imag() * y);
    };
    for (Index j = 0; j < (by_gauss(i) ? kPairs : 1); ++j) {
      add(by_gauss(i) ? panel.lo + half * (1 + nodes[j]) : panel.hi);
      add(by_gauss(i) ? panel.lo + half * (1 - nodes[j]) : panel.lo);
    }
  }
  simd::kernels().complex_exp({re.data(), im.data()}, count(re), 0);
  ComplexVector sums = ComplexVector::Zero(z.size());
  for (Index i = 0, k = 0; i < z.size(); ++i) {
    for (Index j = 0; j < (by_gauss(i) ? kPairs : 1); ++j, k += 2) {
      const Complex upper(re[k], im[k]);
      const Complex lower(re[k + 1], im[k + 1]);
      if (by_gauss(i)) {
        sums[i] += ((upper + lower) * panel.even[j][0] + (upper - lower) * panel.odd[j][0]) / 2.0;
        continue;
      }
      const Complex step = -std::conj(half * z[i]) / std::norm(half * z[i]);
      for (Index order = kPanelTerms - 1; order >= 0; --order)
        sums[i] = step * (sums[i] + lower * panel.at_lo[order][0] - upper * panel.at_hi[order][0]);
    }
  }
  return half * sums;
}

Split filon_integral(const std::vector<simd::FilonPanel>& panels, const Vector& x) {
  constexpr Index kBlock = 256;
  Split sum(x.size(), 1);
  sum.re.setZero();
  sum.im.setZero();
  const double* nodes = filon_tables().nodes.data();
  const double work = kFilonCost * static_cast<double>(x.size() * count(panels));
  parallel_for((x.size() + kBlock - 1) / kBlock, work, [&](Index block) {
    const Index first = block * kBlock;
    for (auto run = panels.begin(), end = run; run != panels.end(); run = end) {
      end = std::find_if(run + 1, panels.end(), [&](const auto& panel) {
        return panel.hi - panel.lo != run->hi - run->lo;
      });
      simd::kernels().filon(&*run, end - run, nodes, &x[first], std::min(kBlock, x.size() - first),
                            {&sum.re(first), &sum.im(first)});
    }
  });
  return sum;
}

}  // namespace mkvlevy
