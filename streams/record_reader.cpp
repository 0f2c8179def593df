#include "streams/record_reader.hpp"

#include <oneapi/tbb/parallel_pipeline.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <atomic>
#include <utility>

#include "riskmin/rows.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kStretch = std::size_t{256} << 10U;  // Text and rows stay in cache.
/// Products can take fifty times the room of their text.
constexpr std::size_t kStretchWithProducts = std::size_t{32} << 10U;

}  // namespace

bool RecordReader::read_more(std::size_t most, bool patient) {
  if (ended_) return false;
  try {
    const auto size = bytes_.read(pending_.room(most), patient);
    pending_.resize(pending_.size() + size.value_or(0));
    ended_ = !size;
    return size != 0;
  } catch (const InputError& error) {
    error_ = error.what();
    ended_ = true;
    return true;
  }
}

void RecordReader::read_ahead() {
  read_more(kStretch, true);
  looked_ahead_ = true;
}

bool RecordReader::next_part(const Parser& parser, std::size_t whole, TextBuffer& out) {
  // Each cut moves the rest, so the parts are few.
  constexpr std::size_t kParts = 16;
  for (std::size_t size = std::max(kStretchWithProducts, whole / kParts); size < whole; size *= 2) {
    const std::size_t part = parser.whole_records(pending_.text().substr(0, size), size);
    if (part == 0) continue;
    out.resize(0);
    out.append(pending_.text().substr(0, part));
    pending_.drop_front(part);
    shown_ = 0;
    return true;
  }
  return false;
}

bool RecordReader::next_stretch(const Parser& parser, bool may_read, bool patient,
                                TextBuffer& out) {
  std::size_t whole = 0;
  while (true) {
    whole = parser.whole_records(pending_.text(), pending_.size() - shown_);
    shown_ = pending_.size();
    if (whole == 0 && pending_.size() > kLongestRecord) {
      error_ = record_too_long();
      ended_ = true;
    }
    // After an error, the last record may have been cut anywhere.
    if (ended_ && !error_.empty()) pending_.resize(whole);
    if (ended_) whole = pending_.size();
    if (whole > 0) break;
    const std::size_t most = parser.multiplies() ? kStretchWithProducts : kStretch;
    if (!may_read || !read_more(most, std::exchange(patient, false))) return false;
  }
  if (looked_ahead_ && parser.multiplies() && next_part(parser, whole, out)) return true;
  looked_ahead_ = false;
  std::swap(out, pending_);
  pending_.resize(0);
  pending_.append(out.text().substr(whole));
  out.resize(whole);
  shown_ = pending_.size();
  return true;
}

std::shared_ptr<Parsed> RecordReader::parse_stretch(const Parser& parser, std::string_view text) {
  const auto draft = drafts_.borrow();
  draft->clear();
  parser.parse(text, *draft);
  return std::make_shared<Parsed>(*draft);  // The copy has no spare capacity.
}

void RecordReader::pump(const Parser& parser, const std::function<bool(Parsed&)>& take,
                        bool may_read) {
  using Text = std::shared_ptr<TextBuffer>;
  using Result = std::shared_ptr<Parsed>;
  rest();
  std::atomic<bool> wanted = true;
  bool first = true;
  // Only the first read waits, so rows that have arrived are never held back by a silent pipe.
  const auto cut = [&](tbb::flow_control& flow) {
    Text text = buffers_.borrow();
    if (!wanted || !next_stretch(parser, may_read, std::exchange(first, false), *text)) flow.stop();
    return text;
  };
  const auto parse = [&](const Text& text) { return parse_stretch(parser, text->text()); };
  // TBB leaks the items that are under way when a stage throws, so the error waits for them.
  std::exception_ptr failure;
  const auto deliver = [&](const Result& parsed) {
    try {
      if (failure || !take(*parsed)) wanted = false;
    } catch (...) {
      failure = std::current_exception();
      wanted = false;
    }
  };
  tbb::task_group_context context(tbb::task_group_context::isolated);
  tbb::parallel_pipeline(
      2 * static_cast<std::size_t>(tbb::this_task_arena::max_concurrency()),
      tbb::make_filter<void, Text>(tbb::filter_mode::serial_in_order, cut) &
          tbb::make_filter<Text, Result>(tbb::filter_mode::parallel, parse) &
          tbb::make_filter<Result, void>(tbb::filter_mode::serial_in_order, deliver),
      context);
  if (failure) std::rethrow_exception(failure);
}

}  // namespace riskmin::detail
