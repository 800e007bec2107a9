#include "mkvlevy/engines/grid/history.hpp"

#include "mkvlevy/engines/grid/march.hpp"

namespace mkvlevy::grid {
namespace {

/// Some thousand windows.
constexpr Index kHistoryBytes = 24 << 20;

Index bytes_of(const Window& window) {
  return window.coefficients.size() * static_cast<Index>(sizeof(double));
}

}  // namespace

void History::add(const Window& window) {
  ends.push_back(window.end);
  if ((count(ends) - 1) % stride != 0 && window.end < settings.horizon) return;
  kept.push_back(window);
  bytes += bytes_of(window);
  if (bytes <= kHistoryBytes || window.end >= settings.horizon) return;
  std::vector<Window> fewer;
  bytes = 0;
  for (Index k = 0; k < count(kept); k += 2)
    bytes += bytes_of(fewer.emplace_back(std::move(kept[k])));
  kept = std::move(fewer);
  stride *= 2;
}

void History::visit(const Model& model, const Start& start, const Vector& times,
                    const std::function<void(const Window&, Index, Index)>& use) const {
  Index done = 0;
  const auto serve = [&](const Window& window, double until) {
    const Index n =
        std::upper_bound(times.begin() + done, times.end(), until) - times.begin() - done;
    if (n > 0) use(window, std::exchange(done, done + n), n);
  };
  while (done < times.size()) {
    const auto next =
        std::ranges::lower_bound(kept.begin(), kept.end() - 1, times[done], {}, &Window::end);
    if (next != kept.begin() && times[done] < next->start) {
      March march(model, start, settings);
      march.resume(*(next - 1));
      while (done < times.size() && times[done] < next->start) {
        march.advance();
        serve(march.window(), std::min(march.window().end, next->start));
      }
    }
    serve(*next, next + 1 == kept.end() ? kInfinity : next->end);
  }
}

}  // namespace mkvlevy::grid
