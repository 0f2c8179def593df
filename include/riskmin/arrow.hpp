#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "riskmin/read.hpp"

// The structs of Apache Arrow's C data and stream interfaces. Their layout and their guards are
// fixed by its specification, so that any Arrow library's header may come before or after this one.
// NOLINTBEGIN
#ifndef ARROW_C_DATA_INTERFACE
#define ARROW_C_DATA_INTERFACE

#define ARROW_FLAG_DICTIONARY_ORDERED 1
#define ARROW_FLAG_NULLABLE 2
#define ARROW_FLAG_MAP_KEYS_SORTED 4

extern "C" {
struct ArrowSchema {
  const char* format;
  const char* name;
  const char* metadata;
  std::int64_t flags;
  std::int64_t n_children;
  ArrowSchema** children;
  ArrowSchema* dictionary;
  void (*release)(ArrowSchema*);
  void* private_data;
};

struct ArrowArray {
  std::int64_t length;
  std::int64_t null_count;
  std::int64_t offset;
  std::int64_t n_buffers;
  std::int64_t n_children;
  const void** buffers;
  ArrowArray** children;
  ArrowArray* dictionary;
  void (*release)(ArrowArray*);
  void* private_data;
};
}

#endif

#ifndef ARROW_C_STREAM_INTERFACE
#define ARROW_C_STREAM_INTERFACE

extern "C" {
struct ArrowArrayStream {
  int (*get_schema)(ArrowArrayStream*, ArrowSchema*);
  int (*get_next)(ArrowArrayStream*, ArrowArray*);
  const char* (*get_last_error)(ArrowArrayStream*);
  void (*release)(ArrowArrayStream*);
  void* private_data;
};
}

#endif
// NOLINTEND

namespace riskmin {

/// A table in record batches, as a stream that is read once. Its cells mean what they would in CSV.
/// This takes the stream over, and calls it from any thread, but from one at a time. `name` appears
/// in errors.
Rows read_arrow(ArrowArrayStream* stream, const std::string& name, const ReadOptions& options = {});

/// The same as a finite sum. `open` fills in a new stream of the whole table, usually only once.
Rows read_arrow(std::function<void(ArrowArrayStream*)> open, const std::string& name,
                const ReadOptions& options = {});

}  // namespace riskmin
