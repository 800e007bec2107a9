#include "mkvlevy/law/sampling.hpp"

#include "mkvlevy/base/context.hpp"

namespace mkvlevy {

void add_source_samples(const Law& law, Random& random, Draw draw, simd::Block out) {
  for (const Source& source : law.sources) {
    const Index width = source.primitive->traits.dim;
    const double total = source.weights.sum();
    Matrix own(draw.n, width);
    for (Index j = 0; j < source.atoms() * source.copies; ++j) {
      const double weight = source.weights[j / source.copies];
      const Matrix loading = source.loading(j / source.copies, j % source.copies).transpose();
      if (weight <= 0 || loading.isZero(0)) continue;
      own.setZero();
      source.primitive->sample(random, {draw.time * weight, draw.horizon * total, draw.n},
                               own.data());
      simd::kernels().multiply(draw.n, width, law.dim(), {own.data(), draw.n},
                               {loading.data(), width}, out, true);
    }
  }
}

void add_normal_samples(const Matrix& root, Random& random, Index n, simd::Block out) {
  if (root.isZero(0)) return;
  const Buffer normals(n * root.cols());
  random.normals(normals.data(), n * root.cols());
  const Matrix transposed = root.transpose();
  simd::kernels().multiply(n, root.cols(), root.rows(), {normals.data(), n},
                           {transposed.data(), root.cols()}, out, true);
}

Matrix sample(const Law& law, Random& random, Index n) {
  Matrix x = law.center.transpose().replicate(n, 1);
  if (n == 0) return x;
  add_normal_samples(cholesky(law.gauss), random, n, {x.data(), n});
  add_source_samples(law, random, {1, 1, n}, {x.data(), n});
  return x;
}

Matrix sample(const Law& law, std::uint64_t key, Index n) {
  constexpr Index kBlock = tuning::kParticleBlock;
  Matrix x(n, law.dim());
  parallel_for((n + kBlock - 1) / kBlock, 5 * law.cost() * static_cast<double>(n), [&](Index b) {
    Random random(key, static_cast<std::uint64_t>(b));
    const Index rows = std::min(kBlock, n - b * kBlock);
    x.middleRows(b * kBlock, rows) = sample(law, random, rows);
  });
  return x;
}

}  // namespace mkvlevy
