// A small solve makes thousands of small matrices, and glibc keeps only seven free blocks of each
// size at hand. So the linker sends this module's allocations here, where each thread keeps more.
// All blocks come from malloc, so any code may free them.
#ifdef MKVLEVY_RECYCLING

#include <malloc.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstring>
#include <new>
#include <utility>

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming): the linker's names.
extern "C" {
void* __real_malloc(std::size_t size);
void* __real_calloc(std::size_t items, std::size_t size);
void __real_free(void* block);
}

namespace {

/// Blocks up to this size are kept, until a thread holds the next number of bytes in their class.
constexpr std::size_t kLargestBlock = std::size_t{1} << 17U;
constexpr std::size_t kShelfBytes = std::size_t{1} << 18U;
/// glibc's blocks hold a number of these grains, and half a one.
constexpr std::size_t kGrain = 16;

/// There are four classes to an octave. This is that of a number of grains, rounded down.
constexpr std::size_t class_of(std::size_t grains) {
  const std::size_t shift = std::bit_width(grains | 4U) - 3;
  return 4 * shift + (grains >> shift);
}

constexpr std::size_t size_of_class(std::size_t index) {
  return kGrain * (index < 4 ? index : (4 + index % 4) << (index / 4 - 1)) + kGrain / 2;
}

struct FreeBlock {
  FreeBlock* next;
};

struct Shelf {
  FreeBlock* first;
  /// The bytes that it may still take: none before it is opened, and none once it is closed.
  std::size_t room;
};

/// They need no constructor, which keeps the way to them short.
constinit thread_local std::array<Shelf, class_of(kLargestBlock / kGrain) + 1> shelves{};

struct Keeper {
  Keeper() { shelves.fill({nullptr, kShelfBytes}); }
  ~Keeper() {
    for (auto& [block, room] : shelves) {
      while (block != nullptr) __real_free(std::exchange(block, block->next));
      room = 0;
    }
  }
};

}  // namespace

extern "C" {

void* __wrap_malloc(std::size_t size) {
  if (size > kLargestBlock) return __real_malloc(size);
  const std::size_t index = class_of((std::max(size, kGrain) - kGrain / 2 - 1) / kGrain) + 1;
  if (Shelf& shelf = shelves[index]; shelf.first != nullptr) {
    shelf.room += size_of_class(index);
    return std::exchange(shelf.first, shelf.first->next);
  }
  thread_local const Keeper keeper;
  return __real_malloc(size_of_class(index));
}

void* __wrap_calloc(std::size_t items, std::size_t size) {
  if (items > kLargestBlock || size > kLargestBlock || items * size > kLargestBlock)
    return __real_calloc(items, size);
  void* const block = __wrap_malloc(items * size);
  return block != nullptr ? std::memset(block, 0, items * size) : nullptr;
}

void __wrap_free(void* block) {
  if (block == nullptr) return;
  const std::size_t size = malloc_usable_size(block);
  if (size >= size_of_class(1) && size <= kLargestBlock + kGrain / 2) {
    const std::size_t index = class_of((size - kGrain / 2) / kGrain);
    if (Shelf& shelf = shelves[index]; size <= shelf.room) {
      shelf = {new (block) FreeBlock{shelf.first}, shelf.room - size_of_class(index)};
      return;
    }
  }
  __real_free(block);
}

// Operators new and delete.
void* __wrap__Znwm(std::size_t size) {
  if (void* const block = __wrap_malloc(size)) return block;
  throw std::bad_alloc();
}
void* __wrap__Znam(std::size_t size) { return __wrap__Znwm(size); }
void __wrap__ZdlPv(void* block) { __wrap_free(block); }
void __wrap__ZdaPv(void* block) { __wrap_free(block); }
void __wrap__ZdlPvm(void* block, std::size_t /*size*/) { __wrap_free(block); }
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

#endif
