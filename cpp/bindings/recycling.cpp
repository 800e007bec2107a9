// A small solve makes thousands of small matrices, and glibc keeps only seven free blocks of each
// size at hand. So the linker sends this module's allocations here, where each thread keeps more.
// All blocks come from malloc, so any code may free them.
#ifdef MKVLEVY_RECYCLING

#include <malloc.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <new>
#include <utility>

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming): the linker's names.
extern "C" {
void* __real_malloc(std::size_t size);
void __real_free(void* block);
}

namespace {

/// Blocks up to the first size are kept, until a thread holds the second number of bytes.
constexpr std::size_t kLargestBlock = std::size_t{1} << 17U;
constexpr std::size_t kMostKeptBytes = std::size_t{1} << 21U;
constexpr std::size_t kSmallestBlock = 32;

/// Four classes to an octave: that of a size, rounded down.
constexpr std::size_t class_of(std::size_t size) {
  const std::size_t shift = std::bit_width(size) - 3;
  return 4 * shift + (size >> shift) - 4;
}

constexpr std::size_t size_of_class(std::size_t index) { return (4 + index % 4) << (index / 4); }

struct FreeBlock {
  FreeBlock* next;
};

/// It needs no constructor, which keeps the way to it short.
struct Shelves {
  std::array<FreeBlock*, class_of(kLargestBlock) + 1> first;
  /// The bytes that it may still take: none before it is opened, and none once it is closed.
  std::size_t room;
  bool was_opened;
};

constinit thread_local Shelves shelves{};

struct Closer {
  ~Closer() {
    shelves.room = 0;
    for (FreeBlock*& block : shelves.first) {
      while (block != nullptr) __real_free(std::exchange(block, block->next));
    }
  }
};

void open_shelves() {
  shelves.was_opened = true;
  thread_local const Closer closer;
  shelves.room = kMostKeptBytes;
}

}  // namespace

extern "C" {

void* __wrap_malloc(std::size_t size) {
  if (size > kLargestBlock) return __real_malloc(size);
  const std::size_t index = class_of(std::max(size, kSmallestBlock) - 1) + 1;
  Shelves& own = shelves;
  if (FreeBlock* const block = own.first[index]) {
    own.first[index] = block->next;
    own.room += size_of_class(index);
    return block;
  }
  if (!own.was_opened) open_shelves();
  return __real_malloc(size_of_class(index));
}

void __wrap_free(void* block) {
  const std::size_t size = malloc_usable_size(block);
  Shelves& own = shelves;
  if (size < kSmallestBlock || size > kLargestBlock || size > own.room) {
    __real_free(block);
    return;
  }
  const std::size_t index = class_of(size);
  own.first[index] = new (block) FreeBlock{own.first[index]};
  own.room -= size_of_class(index);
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
