#include "mkvlevy/engines/grid/box/box_spectrum.hpp"

#include <bit>

#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The highest frequencies are this share of all.
constexpr Index kTopFraction = 8;
/// Harmonics double only up to this many along one axis, and this size of a spectrum.
constexpr Index kMostHarmonics = 256;
constexpr Index kLargestSpectrum = 1'200'000;

/// The entries that are cosines along every axis come in rows. For each of those its start; and for
/// each set of axes, as bits, the distance to the entries that are sines along them.
struct Parities {
  explicit Parities(const Shape& shape) {
    Index stride = 1;
    for (Index axis = 0; axis < count(shape); stride *= shape[axis++]) {
      for (Index q = 0, n = count(shifts); q < n; ++q)
        shifts.push_back(shifts[q] + stride * shape[axis] / 2);
      const Index n = count(rows);
      for (Index k = n; axis > 0 && k < n * shape[axis] / 2; ++k)
        rows.push_back(rows[k - n] + stride);
    }
  }

  std::vector<Index> rows{0}, shifts{0};
};

}  // namespace

Tensor spectrum_of(const std::function<ComplexVector(const Matrix&)>& transform,
                   const std::vector<Vector>& frequencies) {
  Shape shape;
  std::vector<Vector> both_signs;
  for (const Vector& own : frequencies) {
    shape.push_back(2 * own.size());
    both_signs.emplace_back(2 * own.size()) << own, -own;
  }
  ComplexVector values = transform(tensor_points(both_signs));
  for (Index axis = 0; axis < count(shape); ++axis) {
    const Lines lines(shape, axis);
    const Index half = lines.inner * lines.length / 2;
    for (Index first = 0; first < values.size(); first += 2 * half) {
      for (Index k = first; k < first + half; ++k) {
        const Complex odd = (values[k] - values[k + half]) / 2.0;
        values[k] -= odd;
        values[k + half] = {odd.imag(), -odd.real()};
      }
    }
  }
  return {shape, values.real()};
}

Tensor convolved(const Tensor& first, const Tensor& second) {
  const Parities parities(first.shape);
  const Index n = first.shape[0] / 2;
  const auto sets = static_cast<unsigned>(parities.shifts.size());
  Tensor result{first.shape, Vector::Zero(first.values.size())};
  for (const Index row : parities.rows) {
    for (unsigned p = 0; p < sets; ++p) {
      for (unsigned q = 0; q < sets; ++q) {
        // The cosine of a sum takes the product of the sines with a minus.
        const double sign = std::popcount(q & ~p) % 2 == 0 ? 1 : -1;
        result.values.segment(row + parities.shifts[p], n) +=
            sign * first.values.segment(row + parities.shifts[p ^ q], n)
                       .cwiseProduct(second.values.segment(row + parities.shifts[q], n));
      }
    }
  }
  return result;
}

double top_share(const Tensor& spectrum, Index axis) {
  const Vector sizes = spectrum.lines(axis).cwiseAbs().rowwise().maxCoeff();
  const Index n = sizes.size() / 2;
  const Index top = n / kTopFraction + 1;
  return std::max(sizes.segment(n - top, top).maxCoeff(), sizes.tail(top).maxCoeff()) /
         (sizes.maxCoeff() + kTiny);
}

Index trim(std::vector<Tensor>& spectra, Index axis, double share) {
  const Index n = spectra[0].shape[axis] / 2;
  Index kept = 1;
  for (const Tensor& own : spectra) {
    const Vector sizes = own.lines(axis).cwiseAbs().rowwise().maxCoeff();
    for (Index k = 0; k < 2 * n; ++k) {
      if (sizes[k] > share * sizes.maxCoeff()) kept = std::max(kept, k % n + 1);
    }
  }
  kept = fourier_size(static_cast<double>(2 * kept)) / 2;
  if (kept >= n) return n;
  Matrix choice = Matrix::Zero(2 * kept, 2 * n);
  choice.topLeftCorner(kept, kept).setIdentity();
  choice.block(kept, n, kept, kept).setIdentity();
  for (Tensor& own : spectra) own = own.mapped(axis, choice);
  return kept;
}

Tensor mapped(Tensor tensor, const std::vector<AxisMap>& maps) {
  for (const AxisMap& map : maps) tensor = tensor.mapped(map);
  return tensor;
}

std::vector<Tensor> resolved_spectra(const Box& box, std::vector<Harmonics>& harmonics,
                                     double tolerance,
                                     const std::function<std::vector<Tensor>()>& make) {
  while (true) {
    std::vector<Tensor> spectra = make();
    Index size = spectra[0].values.size();
    for (Index axis = 0; axis < box.dim(); ++axis) {
      if (!box.axes[axis].mesh || 2 * harmonics[axis].n > kMostHarmonics ||
          2 * size > kLargestSpectrum || std::ranges::all_of(spectra, [&](const Tensor& own) {
            return top_share(own, axis) <= tolerance;
          }))
        continue;
      harmonics[axis].n *= 2;
      size *= 2;
    }
    if (size == spectra[0].values.size()) return spectra;
  }
}

double left_out(const Box& box, const Tensor& spectrum) {
  double share = 0;
  for (Index axis = 0; axis < box.dim(); ++axis) {
    if (box.axes[axis].mesh) share = std::max(share, top_share(spectrum, axis));
  }
  return share;
}

}  // namespace mkvlevy::grid::box
