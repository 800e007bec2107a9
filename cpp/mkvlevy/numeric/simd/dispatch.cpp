#include <atomic>
#include <stdexcept>

#include "mkvlevy/numeric/simd/kernels.hpp"

namespace mkvlevy::simd {

namespace portable {
const Kernels& table();
}
#ifdef MKVLEVY_X86
namespace avx2 {
const Kernels& table();
}
namespace avx512 {
const Kernels& table();
}
#endif

namespace {

std::vector<const Kernels*> runnable() {
  std::vector<const Kernels*> sets;
#ifdef MKVLEVY_X86
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
    sets.push_back(&avx512::table());
  }
  if (avx2) sets.push_back(&avx2::table());
#endif
  sets.push_back(&portable::table());
  return sets;
}

std::atomic<const Kernels*>& active() {
  static std::atomic<const Kernels*> chosen{runnable().front()};
  return chosen;
}

}  // namespace

const Kernels& kernels() { return *active().load(std::memory_order_relaxed); }

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Kernels* set : runnable()) names.emplace_back(set->name);
  return names;
}

void use_instruction_set(const std::string& name) {
  for (const Kernels* set : runnable()) {
    if (name == set->name) {
      active() = set;
      return;
    }
  }
  throw std::invalid_argument("this processor does not run the instruction set '" + name + "'");
}

}  // namespace mkvlevy::simd
