#pragma once

#include <cstddef>
#include <cstdint>

namespace mkvlevy {

/// Counter-based random numbers: what a stream yields depends on its key and its number alone.
class Random {
 public:
  Random(std::uint64_t key, std::uint64_t stream) : key_(key), stream_(stream) {}

  /// In the open interval (0, 1).
  double uniform();
  double exponential();
  double normal();
  void normals(double* out, std::ptrdiff_t n);
  /// With unit scale.
  double gamma(double shape);
  double inverse_gaussian(double mean, double shape);
  /// With unit scale, in the S1 form.
  double stable(double alpha, double beta);

  /// Calls hit(i) at each event of n independent Poisson processes with `mean` events each.
  template <class Hit>
  void events(double mean, std::ptrdiff_t n, Hit hit) {
    check_event_rate(mean);
    if (mean <= 0) return;
    double position = exponential() / mean;
    while (position < static_cast<double>(n)) {
      hit(static_cast<std::ptrdiff_t>(position));
      position += exponential() / mean;
    }
  }

  /// Refuses more jumps in one increment than can be drawn one by one.
  static void check_event_rate(double mean);

 private:
  std::uint64_t key_, stream_, counter_ = 0, spare_ = 0;
  bool has_spare_ = false;
};

/// A request for n increments over `time`, as one step of a path that lasts `horizon`.
struct Draw {
  double time, horizon;
  std::ptrdiff_t n;
};

}  // namespace mkvlevy
