#include "mkvlevy/law/moments.hpp"

#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

/// The sum over a source's copies of weight B cov B'.
Matrix second_moment(const Source& source, const Matrix& cov) {
  const Matrix& loadings = *source.loadings;
  const Index d = loadings.rows();
  if (cov.size() == 1 && d == 1) {
    double sum = 0;
    for (Index increment = 0; increment < source.increments(); ++increment) {
      sum += source.weights[increment] *
             Eigen::Map<const Vector>(&loadings(0, increment * source.copies), source.copies)
                 .squaredNorm();
    }
    return cov * sum;
  }
  Matrix scaled(d, loadings.cols());
  const Index width = cov.rows();
  const Index columns = source.increment_columns();
  for (Index increment = 0; increment < source.increments(); ++increment) {
    scaled.middleCols(increment * columns, columns) =
        source.weights[increment] * loadings.middleCols(increment * columns, columns);
  }
  if (width == 1) return cov(0) * product(scaled, loadings.transpose());
  Matrix mixed(d, loadings.cols());
  for (Index first = 0; first < loadings.cols(); first += width) {
    simd::kernels().multiply(d, width, width, {&scaled(0, first), d}, {cov.data(), width},
                             {&mixed(0, first), d}, false);
  }
  return product(mixed, loadings.transpose());
}

ComplexMatrix series_product(const ComplexMatrix& a, const ComplexMatrix& b) {
  ComplexMatrix c = ComplexMatrix::Zero(a.rows(), a.cols());
  for (Index k = 0; k < a.cols(); ++k) {
    for (Index j = 0; j <= k; ++j) c.col(k) += a.col(j).cwiseProduct(b.col(k - j));
  }
  return c;
}

}  // namespace

void require_moments(const Law& law, int order, const std::string& user) {
  const double index = law.tail_index();
  if (order < index) return;
  throw std::invalid_argument(message(
      user, " needs a moment of order ", order, ", which does not exist: the tails of this law ",
      "have moments only below order ", index, "; use a bounded function or a quantile instead"));
}

Vector mean(const Law& law) {
  require_moments(law, 1, "the mean");
  Vector sum = law.center;
  for (const Source& source : law.sources) {
    const Index width = source.primitive->traits.dim;
    if (source.loadings->isZero(0)) continue;
    for (Index c = 0; c < width; ++c) {
      const double own = source.primitive->cumulant_series(Vector::Unit(width, c), 1)[1];
      for (Index j = c; j < source.loadings->cols(); j += width) {
        sum += own * source.weights[j / source.increment_columns()] * source.loadings->col(j);
      }
    }
  }
  return sum;
}

Matrix covariance(const Law& law) {
  require_moments(law, 2, "the covariance");
  Matrix sum = law.gauss;
  for (const Source& source : law.sources) {
    if (!source.loadings->isZero(0)) sum += second_moment(source, source.primitive->covariance());
  }
  return (sum + sum.transpose()) / 2;
}

Matrix spread(const Law& law) {
  Matrix sum = law.gauss;
  for (const Source& source : law.sources) sum += second_moment(source, source.primitive->spread());
  sum.diagonal() = sum.diagonal().cwiseMax(0.0);
  return sum;
}

Matrix increment_cumulant_series(const Source& source, const Vector& direction, int order) {
  const Primitive& primitive = *source.primitive;
  const Matrix along = product(direction.transpose(), *source.loadings);
  const auto directions = with_rows(along, primitive.traits.dim);
  Matrix sum = Matrix::Zero(order + 1, source.increments());
  if (along.isZero(0)) return sum;
  const bool scalar = primitive.traits.dim == 1;
  const Vector unit = scalar ? primitive.cumulant_series(Vector::Ones(1), order) : Vector();
  for (Index j = 0; j < directions.cols(); ++j) {
    if (scalar) {
      double power = 1;
      for (int k = 1; k <= order; ++k)
        sum(k, j / source.copies) += unit[k] * (power *= along(0, j));
    } else {
      sum.col(j / source.copies) += primitive.cumulant_series(directions.col(j), order);
    }
  }
  return sum;
}

Vector cumulant_series(const Law& law, const Vector& direction, int order) {
  Vector sum = Vector::Zero(order + 1);
  if (order >= 2) sum[2] = direction.dot(product(law.gauss, direction).col(0)) / 2;
  for (const Source& source : law.sources) {
    sum += product(increment_cumulant_series(source, direction, order), source.weights);
  }
  return sum;
}

ComplexMatrix series_exp(const ComplexMatrix& a) {
  ComplexMatrix r = ComplexMatrix::Zero(a.rows(), a.cols());
  r.col(0) = a.col(0).array().exp();
  for (Index k = 1; k < a.cols(); ++k) {
    for (Index j = 1; j <= k; ++j) {
      r.col(k) +=
          static_cast<double>(j) / static_cast<double>(k) * a.col(j).cwiseProduct(r.col(k - j));
    }
  }
  return r;
}

ComplexMatrix moment_series(const Law& law, const Matrix& u, const Vector& direction, int order) {
  const Vector pull = product(law.gauss, direction);
  ComplexMatrix exponent = ComplexMatrix::Zero(u.rows(), order + 1);
  exponent.col(0).real() = -0.5 * product(u, law.gauss).cwiseProduct(u).rowwise().sum();
  exponent.col(0).imag() = product(u, law.center);
  exponent.col(1).real().setConstant(direction.dot(law.center));
  exponent.col(1).imag() = product(u, pull);
  if (order >= 2) exponent.col(2).real().setConstant(direction.dot(pull) / 2);
  std::vector<ComplexMatrix> factors;
  for (const Source& source : law.sources) {
    for (Index j = 0; j < source.increments() * source.copies; ++j) {
      const Matrix loading = source.loading(j / source.copies, j % source.copies);
      if (loading.isZero(0)) continue;
      ComplexMatrix own = source.primitive->series(product(u, loading),
                                                   product(loading.transpose(), direction), order);
      if (source.primitive->traits.process) {
        exponent += source.weights[j / source.copies] * own;
      } else {
        factors.push_back(std::move(own));
      }
    }
  }
  ComplexMatrix result = series_exp(exponent);
  for (const ComplexMatrix& factor : factors) result = series_product(result, factor);
  return result;
}

}  // namespace mkvlevy
