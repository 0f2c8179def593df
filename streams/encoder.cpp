#include "streams/encoder.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace riskmin::detail {
namespace {

using Words = std::span<const Parsed::Word>;

/// Takes a row's words off the front.
Words take_words(Words& words, std::size_t row) {
  std::size_t count = 0;
  while (count < words.size() && words[count].row == row) ++count;
  return std::exchange(words, words.subspan(count)).first(count);
}

Label label_of(const Parsed& parsed, std::size_t row, Words words) {
  if (words.empty() || words.back().entry != Parsed::kLabel)
    return {.number = parsed.page.labels[row]};
  return {.word = parsed.text_of(words.back())};
}

/// The column that a level belongs to; empty for the key of a number.
std::string_view column_of(std::string_view key) {
  const std::size_t cut = key.find('\0');
  return cut == std::string_view::npos ? std::string_view() : key.substr(0, cut);
}

}  // namespace

void count_labels(const Parsed& parsed, LabelCensus& census) {
  Words words = parsed.words;
  if (words.empty()) {
    census.add_numbers(parsed.page.labels);
    return;
  }
  for (std::size_t i = 0; i < parsed.page.rows(); ++i)
    census.add(label_of(parsed, i, take_words(words, i)));
}

Encoder::Encoder(EncoderOptions options, LabelCoder labels, const std::vector<std::string>& keys)
    : options_(std::move(options)), labels_(std::move(labels)), features_(keys) {
  for (const std::string& key : keys) ++levels_[std::string(column_of(key))];
}

void Encoder::resume(std::uint64_t rows, const DefectCounts& counted, bool replayed) {
  (replayed ? replayed_ : rows_) = rows;
  settled_ = counted;
}

DefectCounts Encoder::defects(std::uint64_t end) const {
  DefectCounts counts = settled_;
  for (const Event& event : events_) counts.*event.counter += event.row < end ? event.count : 0;
  return counts;
}

void Encoder::settle(std::uint64_t end) {
  for (; !events_.empty() && events_.front().row < end; events_.pop_front()) {
    settled_.*events_.front().counter += events_.front().count;
  }
}

void Encoder::note(std::uint64_t DefectCounts::* counter) {
  if (rows_ < replayed_) return;
  // A stream with no good row at all must not fill memory either.
  for (auto event = events_.rbegin(); event != events_.rend() && event->row == rows_; ++event) {
    if (event->counter != counter) continue;
    ++event->count;
    return;
  }
  events_.push_back({rows_, counter, 1});
}

std::string Encoder::located(std::uint32_t line, const std::string& cause) const {
  return fmt::format("{}, {} {}: {}", options_.name, options_.unit, options_.lines + line + 1,
                     cause);
}

void Encoder::fail(const std::string& cause) {
  if (error_.empty()) error_ = located(0, cause);
}

void Encoder::refuse(std::uint32_t line, const std::string& cause, Page& out) {
  if (!options_.skip_bad_rows) {
    error_ = located(line, cause);
    return;
  }
  if (!std::exchange(skipped_any_, true))
    warnings_.push_back("skipping bad rows; the first is " + located(line, cause));
  note(&DefectCounts::bad_rows);
  if (!options_.predicting) return;
  // Predictions keep a place for every record.
  out.values.resize(out.values.size() + options_.dense_width);
  if (options_.weighted) out.weights.push_back(0);
  out.end_row(LabelCoder::kBadRow);
  ++rows_;
}

std::int32_t Encoder::feature_of(std::string_view key) {
  if (const std::int32_t known = features_.find(key); known >= 0) return known;
  if (!options_.predicting) {
    const std::string_view column = column_of(key);
    std::size_t& count = levels_[std::string(column)];
    const std::size_t most = column.empty() ? kMostNamedColumns : kMostLevels;
    if (count < most && features_.keys().size() < kMostNamedColumns) {
      ++count;
      return features_.add(key);
    }
    if (count == 0) levels_.erase(std::string(column));
    if (!std::exchange(overflowed_, true)) {
      warnings_.push_back(
          fmt::format("'{}' and later new values get no feature: the limits are {} values a column "
                      "and {} in all; hashing has none",
                      excerpt(feature_name(std::string(key))), kMostLevels, kMostNamedColumns));
    }
  }
  note(&DefectCounts::unseen_features);
  return -1;
}

void Encoder::add_row(const Parsed& parsed, std::size_t row, Words words, Page& out) {
  const Page& page = parsed.page;
  const double label = labels_.code(label_of(parsed, row, words));
  if (rows_ < replayed_) return;
  for (std::size_t k = page.starts[row]; k < page.starts[row + 1]; ++k) {
    if (options_.dense_width == 0) {
      std::int32_t feature = page.indices[k];
      if (feature < 0)
        feature = feature_of(parsed.text_of(std::exchange(words, words.subspan(1)).front()));
      if (feature < 0) continue;
      out.indices.push_back(feature);
    }
    out.values.push_back(page.values[k]);
  }
  if (options_.dense_width == 0) tidy_open_row(out);
  if (options_.weighted) out.weights.push_back(page.weights[row]);
  out.end_row(label);
}

Page Encoder::rebuild(const Parsed& parsed) {
  Page out;
  out.values.reserve(parsed.page.values.size());
  out.indices.reserve(parsed.page.indices.size());
  Words words = parsed.words;
  auto bad = parsed.bad_rows.begin();
  auto missing = parsed.missing_cells.begin();
  auto unlabelled = parsed.unlabelled_rows.begin();
  for (std::size_t row = 0; error_.empty(); ++row) {
    for (; unlabelled != parsed.unlabelled_rows.end() && *unlabelled == row; ++unlabelled)
      note(&DefectCounts::unlabelled_rows);
    for (; bad != parsed.bad_rows.end() && bad->before_row == row && error_.empty(); ++bad)
      refuse(bad->line, bad->cause, out);
    if (row == parsed.page.rows() || !error_.empty()) break;
    const auto first_missing = missing;
    while (missing != parsed.missing_cells.end() && *missing == row) ++missing;
    try {
      add_row(parsed, row, take_words(words, row), out);
      for (auto cell = first_missing; cell != missing; ++cell) note(&DefectCounts::missing_cells);
      ++rows_;
    } catch (const InputError& error) {
      label_refused_ = true;
      refuse(parsed.lines[row], error.what(), out);
    }
  }
  return out;
}

/// The common case, in which only labels change. False if the stretch needs more.
bool Encoder::code_in_place(Parsed& parsed) {
  const bool new_features =
      std::ranges::any_of(parsed.words, [](auto& word) { return word.entry != Parsed::kLabel; });
  if (new_features || rows_ < replayed_ || !parsed.bad_rows.empty() ||
      !parsed.missing_cells.empty() || !parsed.unlabelled_rows.empty()) {
    return false;
  }
  if (parsed.words.empty() && labels_.familiar(parsed.page.labels) == parsed.page.rows()) {
    labels_.code_known(parsed.page.labels);
    return true;
  }
  std::vector<double> codes(parsed.page.rows());
  Words words = parsed.words;
  try {
    for (std::size_t i = 0; i < codes.size(); ++i)
      codes[i] = labels_.code(label_of(parsed, i, take_words(words, i)));
  } catch (const InputError&) {
    return false;
  }
  parsed.page.labels = std::move(codes);
  return true;
}

Page Encoder::encode(Parsed& parsed) {
  if (!error_.empty()) return {};
  const bool simple = code_in_place(parsed);
  if (simple) rows_ += parsed.page.rows();
  Page page = simple ? std::move(parsed.page) : rebuild(parsed);
  options_.lines += parsed.line_count;
  return page;
}

}  // namespace riskmin::detail
