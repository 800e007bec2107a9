#include "mkvlevy/engines/particles/kernel_estimate.hpp"

#include <algorithm>
#include <set>

#include "mkvlevy/engines/particles/term_sums.hpp"
#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy {
namespace {

/// A coordinate is a label if it has at most this many values, and this many particles for each.
constexpr Index kMostLabelValues = 64, kLeastPerLabel = 4;
/// The most bins along each of one, two and three axes. The last ones take any outliers.
constexpr std::array<Index, 3> kMostBins{512, 256, 64};
constexpr double kBinsPerBandwidth = 2;
/// The kernel is cut at this many bandwidths.
constexpr double kKernelReach = 5;
/// The quartiles of a normal law lie this many deviations apart.
constexpr double kQuartileDeviations = 1.349;
/// The quartiles are taken from about this many particles.
constexpr Index kQuartileSample = 2000;
/// In a conditional mean, the plain mean counts as this share of one particle at the point.
constexpr double kPriorParticles = 1e-6;
/// Nanoseconds to read one particle from the bins, roughly.
constexpr double kReadingCost = 10;

std::vector<double> labels_of(const Vector& x) {
  const Index most = std::min(kMostLabelValues, x.size() / kLeastPerLabel);
  std::set<double> values;
  for (Index i = 0; i < x.size() && std::ssize(values) <= most; ++i) values.insert(x[i]);
  if (std::ssize(values) > most) return {};
  return {values.begin(), values.end()};
}

}  // namespace

KernelEstimate::Bins KernelEstimate::bins_for(const Vector& x, const Extent& extent, Index axes) {
  Bins bins{extent, labels_of(x)};
  bins.size = count(bins.labels);
  if (bins.size > 0) return bins;
  std::vector<double> sample;
  for (Index i = 0; i < x.size(); i += 1 + x.size() / kQuartileSample) {
    if (!extent.has_absorbed(x[i])) sample.push_back(x[i]);
  }
  if (sample.empty()) sample = {x[0]};
  std::ranges::sort(sample);
  const Vector sorted = to_vector(sample);
  const Index last = sorted.size() - 1;
  const double deviation = std::sqrt((sorted.array() - sorted.mean()).square().mean());
  const double by_quartiles = (sorted[last - last / 4] - sorted[last / 4]) / kQuartileDeviations;
  const double width = by_quartiles > 0 ? std::min(deviation, by_quartiles) : deviation;
  const auto k = static_cast<double>(axes);
  bins.bandwidth = (width > 0 ? width : 1) *
                   std::pow(4 / ((k + 2) * static_cast<double>(x.size())), 1 / (k + 4));
  const auto most = static_cast<double>(kMostBins.at(axes - 1));
  const double reach = most * bins.bandwidth / kBinsPerBandwidth / 2;
  const double margin = kKernelReach * bins.bandwidth;
  const double middle = sorted[last / 2];
  double lo = std::max({x.minCoeff() - margin, middle - reach, extent.lo});
  double hi = std::min({x.maxCoeff() + margin, middle + reach, extent.hi});
  if (extent.periodic) std::tie(lo, hi) = std::pair(extent.lo, extent.hi);
  bins.size = std::lround(std::clamp(kBinsPerBandwidth * (hi - lo) / bins.bandwidth, 2.0, most));
  bins.origin = lo;
  bins.spacing = (hi - lo) / static_cast<double>(bins.size);
  return bins;
}

std::tuple<Index, Index, double> KernelEstimate::Bins::about(double x) const {
  if (!labels.empty()) {
    const Index own = std::lower_bound(labels.begin(), labels.end() - 1, x) - labels.begin();
    return {own, own, 0};
  }
  const double place = (extent.confined(x) - origin) / spacing - 0.5;
  const auto top = static_cast<double>(size - 1);
  if (extent.periodic && !(place >= 0 && place < top))
    return {size - 1, 0, place < 0 ? place + 1 : place - top};
  const auto below = static_cast<Index>(std::clamp(place, 0.0, top - 1));
  return {below, below + 1, std::clamp(place - static_cast<double>(below), 0.0, 1.0)};
}

Matrix KernelEstimate::Bins::smoothing(bool vanishes) const {
  if (!labels.empty()) return Matrix::Identity(size, size);
  const auto reach = static_cast<Index>(kKernelReach * bandwidth / spacing) + 1;
  const auto steps = static_cast<double>(reach);
  Vector kernel =
      (-(Eigen::ArrayXd::LinSpaced(2 * reach + 1, -steps, steps) * spacing / bandwidth).square() /
       2)
          .exp();
  kernel /= kernel.sum() * spacing;
  const double end = origin + static_cast<double>(size + 1) * spacing;
  const std::array signs{vanishes && extent.has_absorbed(origin) ? -1.0 : 1.0,
                         vanishes && extent.has_absorbed(end) ? -1.0 : 1.0};
  Matrix map = Matrix::Zero(size, size);
  for (Index from = 0; from < size; ++from) {
    for (Index k = 0; k < kernel.size(); ++k) {
      Index to = from + k - reach;
      double weight = kernel[k];
      if (extent.periodic) to = (to % size + size) % size;
      for (; to < 0 || to >= size; to = to < 0 ? -1 - to : 2 * size - 1 - to)
        weight *= signs[to >= size];
      map(to, from) += weight;
    }
  }
  return map;
}

KernelEstimate::KernelEstimate(const Matrix& places, const Domain& extents) : places_(places) {
  for (Index a = 0; a < places.cols(); ++a)
    bins_.push_back(bins_for(places.col(a), extents[a], places.cols()));
}

template <class Use>
void KernelEstimate::for_bins(const Matrix& rows, Index row, Use use) const {
  std::array<Index, 8> corners{};
  std::array<double, 8> shares{1};
  Index n = 1, stride = 1;
  for (Index a = 0; a < count(bins_); stride *= bins_[a++].size, n *= 2) {
    const auto [below, above, share] = bins_[a].about(rows(row, a));
    for (Index k = 0; k < n; ++k) {
      corners[n + k] = corners[k] + stride * above;
      corners[k] += stride * below;
      shares[n + k] = shares[k] * share;
      shares[k] *= 1 - share;
    }
  }
  for (Index k = 0; k < n; ++k) use(corners[k], shares[k]);
}

Matrix KernelEstimate::smoothed(const Matrix& weights, const Matrix& points, bool vanishes) const {
  const Index columns = weights.cols();
  Tensor sums{{columns}, {}};
  for (const Bins& own : bins_) sums.shape.push_back(own.size);
  sums.values.setZero(size_of(sums.shape));
  for (Index i = 0; i < places_.rows(); ++i) {
    for_bins(places_, i, [&](Index bin, double share) {
      for (Index k = 0; k < columns; ++k) sums.values[bin * columns + k] += share * weights(i, k);
    });
  }
  for (Index a = 0; a < count(bins_); ++a) sums = sums.mapped(a + 1, bins_[a].smoothing(vanishes));
  Matrix values = Matrix::Zero(points.rows(), columns);
  for_particle_blocks(points.rows(), kReadingCost * static_cast<double>(values.size()),
                      [&](Index /*block*/, Index first, Index n) {
                        for (Index i = first; i < first + n; ++i) {
                          for_bins(points, i, [&](Index bin, double share) {
                            for (Index k = 0; k < columns; ++k)
                              values(i, k) += share * sums.values[bin * columns + k];
                          });
                        }
                      });
  return values;
}

Vector KernelEstimate::density(const Matrix& points) const {
  const auto is_free = [&](const Matrix& rows) {
    Vector flags = Vector::Ones(rows.rows());
    for (Index a = 0; a < count(bins_); ++a) {
      for (Index i = 0; i < rows.rows(); ++i) {
        if (bins_[a].extent.has_absorbed(rows(i, a))) flags[i] = 0;
      }
    }
    return flags;
  };
  const Vector weights = is_free(places_) / static_cast<double>(places_.rows());
  return smoothed(weights, points, true).cwiseMax(0).cwiseProduct(is_free(points));
}

Matrix KernelEstimate::conditional_means(const Matrix& values, const Matrix& points) const {
  double prior = kPriorParticles;
  for (const Bins& own : bins_) prior /= own.labels.empty() ? own.bandwidth : 1;
  Matrix weights = Matrix::Ones(values.rows(), values.cols() + 1);
  weights.rightCols(values.cols()) = values;
  const Matrix sums = smoothed(weights, points, false).rowwise() + prior * weights.colwise().mean();
  return sums.rightCols(values.cols()).array().colwise() / sums.col(0).array();
}

}  // namespace mkvlevy
