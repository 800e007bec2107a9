// Convolution on a box, as a product of transforms that are taken one axis at a time. Along each
// axis a spectrum has the means of cosines and then those of sines, so that all of it is real.
#pragma once

#include "mkvlevy/engines/grid/box/box.hpp"
#include "mkvlevy/law/law.hpp"

namespace mkvlevy::grid::box {

/// The harmonics along one axis.
struct Harmonics {
  Index n;
  double period;
};

/// The spectrum of a measure, from its transform at rows of frequencies. Each axis has its list.
Tensor spectrum_of(const std::function<ComplexVector(const Matrix&)>& transform,
                   const std::vector<Vector>& frequencies);

/// The spectrum of the convolution.
Tensor convolved(const Tensor& first, const Tensor& second);

/// The largest entry among the highest frequencies of an axis, over the largest of all.
double top_share(const Tensor& spectrum, Index axis);

/// Drops the highest harmonics of an axis, as far as all spectra are below a share of their largest
/// entries there. Returns the number left.
Index trim(std::vector<Tensor>& spectra, Index axis, double share);

/// Applies each map in turn.
Tensor mapped(Tensor tensor, const std::vector<AxisMap>& maps);

/// Along axes with elements, doubles the harmonics until those of `make` have died out, or a limit
/// is met. Returns the last that it made.
std::vector<Tensor> resolved_spectra(const Box& box, std::vector<Harmonics>& harmonics,
                                     double tolerance,
                                     const std::function<std::vector<Tensor>()>& make);

/// The share of a product of spectra that the harmonics along elements may have left out.
double left_out(const Box& box, const Tensor& spectrum);

}  // namespace mkvlevy::grid::box
