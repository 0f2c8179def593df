#include "streams/encoder.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "lib/samples/spelling.hpp"
#include "streams/formats/column_evidence.hpp"

namespace riskmin::detail {
namespace {

using Words = std::span<const Parsed::Word>;
using GapKind = Parsed::Gap::Kind;

/// Fewer skipped words in a column of numbers cannot make it one of codes.
constexpr std::size_t kWordsToDoubtColumn = 3;

/// Memory is asked for this long before it is needed.
constexpr std::size_t kWordsAhead = 6;

/// Of the open row.
void drop_entries_without_column(Page& page) {
  std::size_t kept = page.starts.back();
  for (std::size_t k = kept; k < page.indices.size(); ++k) {
    if (page.indices[k] < 0) continue;
    if (!page.values.empty()) page.values[kept] = page.values[k];
    page.indices[kept++] = page.indices[k];
  }
  page.indices.resize(kept);
  if (!page.values.empty()) page.values.resize(kept);
}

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

Encoder::Encoder(EncoderOptions options, LabelCoder labels, FeatureTable& features)
    : options_(std::move(options)), labels_(std::move(labels)), features_(features) {}

void Encoder::resume(std::uint64_t rows, const DefectCounts& counted, bool replayed) {
  rows_ = rows;
  records_to_skip_ = replayed ? rows + counted.records_left_out() : 0;
  settled_ = counted;
}

DefectCounts Encoder::defects(std::uint64_t end) const {
  DefectCounts counts = settled_;
  for (const Event& event : events_) counts.*event.counter += event.row < end ? event.count : 0;
  return counts;
}

std::vector<std::string> Encoder::warnings(std::uint64_t end) const {
  std::vector<std::string> texts;
  for (const Warning& warning : warnings_) {
    if (warning.row < end) texts.push_back(warning.text);
  }
  twin_labels_.report(texts);
  twin_categories_.report(texts);
  return texts;
}

std::string Encoder::take_id() {
  if (ids_.empty()) return {};
  std::string id = std::move(ids_.front());
  ids_.pop_front();
  return id;
}

void Encoder::settle(std::uint64_t end) {
  for (; !events_.empty() && events_.front().row < end; events_.pop_front()) {
    settled_.*events_.front().counter += events_.front().count;
  }
}

void Encoder::note(std::uint64_t DefectCounts::* counter, std::uint64_t count) {
  // A stream with no good row at all must not fill memory either.
  for (auto event = events_.rbegin(); event != events_.rend() && event->row == rows_; ++event) {
    if (event->counter != counter) continue;
    event->count += count;
    return;
  }
  events_.push_back({rows_, counter, count});
}

void Encoder::note_respelling() {
  if (!std::exchange(respelled_, true)) note(&DefectCounts::respelled);
}

std::string Encoder::located(std::uint32_t line, const std::string& cause) const {
  if (options_.locate) return fmt::format("{}: {}", options_.locate(options_.lines + line), cause);
  return fmt::format("{}, {} {}: {}", options_.name, options_.unit, options_.lines + line + 1,
                     cause);
}

void Encoder::fail(const std::string& cause) {
  if (error_.empty()) error_ = located(0, cause);
}

/// Predictions keep a place for every record.
void Encoder::keep_place(Page& out) {
  if (!options_.predicting) return;
  out.values.resize(out.values.size() + options_.dense_width);
  if (options_.weighted) out.weights.push_back(0);
  if (options_.extras.offsets) out.offsets.push_back(0);
  if (options_.extras.frequencies) out.frequencies.push_back(1);
  if (options_.keeps_ids) ids_.emplace_back();
  out.end_row(LabelCoder::kBadRow);
  ++rows_;
}

void Encoder::refuse(std::uint32_t line, const std::string& cause, Page& out) {
  if (!options_.skip_bad_rows) {
    error_ = located(line, cause);
    return;
  }
  if (!std::exchange(skipped_any_, true))
    warnings_.push_back({rows_, "skipping bad rows; the first is " + located(line, cause)});
  note(&DefectCounts::bad_rows);
  keep_place(out);
}

void Encoder::pass_gap(const Parsed::Gap& gap, Page& out) {
  if (gap.kind == GapKind::totals) {
    warnings_.push_back(
        {rows_, located(gap.line, "the last row holds the table's totals and is left out")});
  }
  if (records_to_skip_ > 0) {
    --records_to_skip_;
  } else if (gap.kind == GapKind::bad) {
    refuse(gap.line, gap.cause, out);
    if (gap.wordy_column < 0 || wordy_column_) return;
    const auto column = static_cast<std::size_t>(gap.wordy_column);
    if (!error_.empty() || ++words_in_column_[column] == kWordsToDoubtColumn)
      wordy_column_ = column;
  } else if (gap.kind == GapKind::unlabelled) {
    note(&DefectCounts::unlabelled_rows);
  } else {
    note(&DefectCounts::ignored_rows);
    keep_place(out);
  }
}

double Encoder::code_label(const Label& label, std::uint64_t row) {
  const double code = labels_.code(label);
  if (label.word.empty()) return code;
  if (options_.predicting) {
    if (code == LabelCoder::kUnknownLabel) twin_labels_.find_for(label.word, labels_.classes());
    return code;
  }
  const std::string& name = labels_.classes()[static_cast<std::size_t>(code)];
  if (!merged_labels_ && name != label.word && (truth_of(label.word) || assent_of(label.word))) {
    merged_labels_ = true;
    warnings_.push_back(
        {row, fmt::format("labels such as '{}' and '{}' are one class in any case of their letters",
                          name, label.word)});
  }
  return code;
}

std::int32_t Encoder::feature_of(const Key& key, bool counts) {
  if (const std::int32_t column = features_.column_of(key); column >= 0) return column;
  if (!options_.predicting && !std::exchange(overflowed_, true)) {
    const std::string limits = options_.format == Format::vw
                                   ? fmt::format("limit is {} features", kMostNamedColumns)
                                   : fmt::format("limits are {} values a column and {} in all",
                                                 kMostLevels, kMostNamedColumns);
    warnings_.push_back(
        {rows_, fmt::format("'{}' and later new values get no feature: the {}; hashing has none",
                            excerpt(feature_name(key.tail, options_.format)), limits)});
  }
  if (!counts) return -1;
  if (options_.predicting && options_.format != Format::vw)
    twin_categories_.find_for(key.tail, features_.keys());
  note(&DefectCounts::unseen_features);
  return -1;
}

void Encoder::add_entries(const Parsed& parsed, std::size_t row, Words words, bool counts,
                          Page& out) {
  const Page& page = parsed.page;
  const std::size_t first = page.starts[row];
  const std::size_t end = page.starts[row + 1];
  if (!page.values.empty()) {
    out.store_ones();
    out.values.insert(out.values.end(), page.values.data() + first, page.values.data() + end);
  }
  if (options_.dense_width > 0) return;
  const std::size_t start = out.indices.size();
  out.indices.insert(out.indices.end(), page.indices.data() + first, page.indices.data() + end);
  if (!out.values.empty()) out.store_ones();
  bool lacking = false;
  for (const Parsed::Word& word : words) {
    if (word.entry == Parsed::kLabel) break;
    const Words ahead(&word, parsed.words.data() + parsed.words.size());
    if (ahead.size() > 2 * kWordsAhead)
      features_.prefetch(ahead[kWordsAhead].hash, ahead[2 * kWordsAhead].hash);
    const std::int32_t column = feature_of({{}, parsed.text_of(word), word.hash}, counts);
    out.indices[start + (word.entry - first)] = column;
    lacking = lacking || column < 0;
  }
  if (lacking) drop_entries_without_column(out);
  if (features_.names_products() && !features_.add_products(out) &&
      !std::exchange(products_overflowed_, true)) {
    warnings_.push_back({rows_, fmt::format("the interactions have reached their limit of {} "
                                            "features, and new ones get none; hashing has no limit",
                                            kMostNamedProducts)});
  }
  if (options_.sorts_rows) tidy_open_row(out);
}

bool Encoder::add_row(const Parsed& parsed, std::size_t row, Words words, std::size_t missing_cells,
                      Page& out) {
  const Page& page = parsed.page;
  const Label label = label_of(parsed, row, words);
  if (!options_.predicting && !label.word.empty() && labels_.marks_missing(label.word)) {
    if (are_classes(labels_.targets()) && !std::exchange(marked_class_, true)) {
      warnings_.push_back({rows_, fmt::format("the label '{}' is taken for a missing one, and its "
                                              "rows are left out; if it is a class, rename it",
                                              label.word)});
    }
    note(&DefectCounts::unlabelled_rows);
    return false;
  }
  // Only a prediction is wanted of a row of weight 0.
  const bool counts = !options_.weighted || page.weights[row] > 0;
  const double code = counts ? code_label(label, rows_) : kUnknown;
  add_entries(parsed, row, words, counts, out);
  for (const auto part : Page::kOptionalParts) {
    if (!(page.*part).empty()) (out.*part).push_back((page.*part)[row]);
  }
  if (options_.keeps_ids) ids_.push_back(parsed.ids[row]);
  out.end_row(code);
  if (counts && missing_cells > 0) note(&DefectCounts::missing_cells, missing_cells);
  ++rows_;
  return true;
}

Page Encoder::rebuild(const Parsed& parsed) {
  Page out;
  out.values.reserve(parsed.page.values.size());
  out.indices.reserve(parsed.page.indices.size());
  Words words = parsed.words;
  auto gap = parsed.gaps.begin();
  auto missing = parsed.missing_cells.begin();
  std::size_t claim = 0;
  for (std::size_t row = 0; error_.empty(); ++row) {
    for (; gap != parsed.gaps.end() && gap->before_row == row && error_.empty(); ++gap)
      pass_gap(*gap, out);
    if (row == parsed.page.rows() || !error_.empty()) break;
    std::size_t missing_cells = 0;
    for (; missing != parsed.missing_cells.end() && missing->row == row; ++missing) ++missing_cells;
    const std::size_t first_claim = claim;
    while (claim < parsed.claims.size() && parsed.claims[claim].row == row) ++claim;
    const Words own = take_words(words, row);
    if (parsed.respelled_row == row) note_respelling();
    if (records_to_skip_ > 0) {
      --records_to_skip_;
      continue;
    }
    try {
      if (add_row(parsed, row, own, missing_cells, out))
        features_.settle_claims(parsed, first_claim, claim);
    } catch (const InputError& error) {
      out.drop_open_row();
      label_refused_ = true;
      refuse(parsed.lines[row], error.what(), out);
    }
  }
  if (features_.names_products()) out.indices.shrink_to_fit();
  return out;
}

/// The common case, in which only labels change. False if the stretch needs more.
bool Encoder::code_in_place(Parsed& parsed) {
  const bool plain_words =
      std::ranges::all_of(parsed.words, [](auto& word) { return word.entry == Parsed::kLabel; });
  const bool weightless = options_.predicting && std::ranges::count(parsed.page.weights, 0.0) > 0;
  if (!plain_words || weightless || records_to_skip_ > 0 || !parsed.gaps.empty() ||
      !parsed.missing_cells.empty() || (parsed.respelled_row && !respelled_) ||
      features_.names_products() || options_.keeps_ids) {
    return false;
  }
  if (parsed.words.empty() && labels_.familiar(parsed.page.labels) == parsed.page.rows()) {
    labels_.code_known(parsed.page.labels);
    return true;
  }
  std::vector<double> codes(parsed.page.rows());
  Words words = parsed.words;
  try {
    for (std::size_t i = 0; i < codes.size(); ++i) {
      const Label label = label_of(parsed, i, take_words(words, i));
      if (!label.word.empty() && labels_.marks_missing(label.word)) return false;
      codes[i] = code_label(label, rows_ + i);
    }
  } catch (const InputError&) {
    return false;
  }
  parsed.page.labels = std::move(codes);
  return true;
}

Page Encoder::encode(Parsed& parsed) {
  if (!error_.empty()) return {};
  const bool simple = code_in_place(parsed);
  if (simple) {
    rows_ += parsed.page.rows();
    features_.settle_claims(parsed, 0, parsed.claims.size());
  }
  Page page = simple ? std::move(parsed.page) : rebuild(parsed);
  options_.lines += parsed.line_count;
  return page;
}

}  // namespace riskmin::detail
