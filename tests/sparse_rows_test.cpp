// Sparse rows as a reader may leave them: in any order, with repeats, and without values.

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <random>

#include "lib/api/used_columns.hpp"
#include "lib/ranks/common_rows.hpp"
#include "riskmin/riskmin.hpp"
#include "streams/row_store.hpp"
#include "tests/support.hpp"
#include "tests/thread_ranks.hpp"

namespace sparse_rows {
namespace {

using namespace riskmin::detail;

struct RawRow {
  std::vector<std::pair<std::int32_t, double>> entries;
  double label = 0;
};

/// The second half has values. Column 0 sits near 1000 there or everywhere, in two parts.
std::vector<RawRow> raw_rows(std::size_t count, std::size_t columns, std::size_t stride,
                             bool shifted = false, std::uint32_t seed = 1) {
  std::mt19937 random(seed);
  std::vector<RawRow> rows(count);
  for (std::size_t i = 0; i < count; ++i) {
    RawRow& row = rows[i];
    // A few rows are too long to be sorted by rank.
    for (std::size_t k = 0; k < (i % 500 == 499 ? 300 : 8); ++k) {
      const std::size_t level = 1 + (random() % (k % 2 == 0 ? 6 : columns - 1));
      const double value = 2 * i < count ? 1 : static_cast<double>(1 + (random() % 4)) / 2;
      row.entries.emplace_back(static_cast<std::int32_t>(level * stride), value);
      row.label += value * std::sin(static_cast<double>(level));
      if (shifted && (k == 2 || k == 5)) row.entries.emplace_back(0, 500 + value);
    }
    row.label += static_cast<double>(random() % 100) / 100;
  }
  return rows;
}

std::vector<RawRow> tidied(std::vector<RawRow> rows) {
  for (RawRow& row : rows) {
    std::map<std::int32_t, double> sums;
    for (const auto& [column, value] : row.entries) sums[column] += value;
    row.entries.assign(sums.begin(), sums.end());
  }
  return rows;
}

struct Paging {
  std::size_t page_rows = 400;
  bool finite = false;
  /// A column's field is its remainder. They are named in this order.
  std::vector<std::string> fields{};
};

class PagedRows final : public RowSource {
 public:
  PagedRows(std::vector<RawRow> rows, Paging paging)
      : rows_(std::move(rows)), paging_(std::move(paging)) {}

  Targets open(const RowRequest& request) override {
    if (request.resume != nullptr) store_.restore(*request.resume);
    for (std::size_t at = store_.pushed(); at < rows_.size();) {
      Page page;
      for (; page.rows() < paging_.page_rows && at < rows_.size(); ++at) {
        for (const auto& [column, value] : rows_[at].entries) page.add(column, value);
        page.end_row(rows_[at].label);
      }
      if (paging_.finite) {
        store_.keep(std::move(page), request.memory);
      } else {
        store_.push(std::move(page));
      }
    }
    return Targets::numbers;
  }

  Filled fill(std::uint64_t end, std::size_t budget, const KeepReading& /*keep*/) override {
    const Supply supply = store_.admit(end, budget);
    return {store_.tally().rows, supply};
  }
  void release(std::uint64_t begin) override {
    if (one_shot()) store_.release(begin);
  }
  void mark() override { store_.mark(); }
  std::uint64_t save(Archive& archive, std::uint64_t begin, bool with_queued) override {
    return store_.save(archive, begin, with_queued);
  }
  void load(SampleIds ids, std::uint64_t /*seed*/, Tile& tile) const override {
    store_.load(ids, tile);
  }

  [[nodiscard]] bool one_shot() const override { return !paging_.finite; }
  [[nodiscard]] std::optional<std::uint64_t> population() const override {
    return paging_.finite ? std::optional(rows_.size()) : std::nullopt;
  }
  [[nodiscard]] RowShape shape() const override { return store_.shape(0); }
  [[nodiscard]] RowDescription describe() const override { return {shape().columns}; }
  [[nodiscard]] std::vector<std::string> field_names() const override { return paging_.fields; }
  [[nodiscard]] Field field_of(std::size_t column) const override {
    return static_cast<Field>(column % std::max<std::size_t>(1, paging_.fields.size()));
  }

 private:
  std::vector<RawRow> rows_;
  Paging paging_;
  RowStore store_;
};

riskmin::Rows paged(std::vector<RawRow> rows, Paging paging = {}) {
  return riskmin::Rows(std::make_shared<PagedRows>(std::move(rows), std::move(paging)));
}

std::vector<double> predictions_of(const riskmin::Fit& fit, const riskmin::Rows& rows) {
  std::vector<double> values;
  riskmin::predict(fit, rows, [&](std::span<const riskmin::Prediction> block) {
    for (const riskmin::Prediction& prediction : block) values.push_back(prediction.value);
  });
  return values;
}

constexpr std::size_t kAmpleMemory = std::size_t{1} << 30U;

/// A source behind `UsedColumns`, as a fit has it.
struct Supplied {
  Supplied(RowSource& source, Communicator* ranks = nullptr, std::string_view checkpoint = {})
      : settings{.options = {.compact = true},
                 .skips_unused = true,
                 .communicator = ranks,
                 .sharded = ranks != nullptr},
        common(ranks != nullptr ? common_rows(*ranks, source) : nullptr),
        rows(common ? *common : source, settings) {
    Archive archive(checkpoint, RowSource::kSavedVersion);
    rows.open({.targets = Targets::numbers,
               .memory = kAmpleMemory,
               .interrupt = never,
               .resume = checkpoint.empty() ? nullptr : &archive});
  }

  void fill(std::uint64_t end) {
    if (rows.one_shot()) rows.fill(end, kAmpleMemory, [] { return true; });
    rows.agree();
  }

  std::string checkpoint() {
    std::string bytes;
    Archive archive([&](std::string_view part) { bytes += part; }, RowSource::kSavedVersion);
    rows.save(archive, 0, false);
    return bytes;
  }

  /// The field of each column that has occurred, by the solver's numbers.
  [[nodiscard]] std::map<std::size_t, std::pair<std::int32_t, std::string>> fields() const {
    const std::vector<std::string> names = rows.field_names();
    std::map<std::size_t, std::pair<std::int32_t, std::string>> found;
    for (const std::int32_t column : rows.placed_columns()) {
      if (!rows.occurred(static_cast<std::size_t>(column))) continue;
      const std::size_t place = rows.place_of(static_cast<std::size_t>(column)).value();
      found[place] = {column, names.at(rows.field_of(place))};
    }
    return found;
  }

  Interrupt never;
  RunSettings settings;
  std::unique_ptr<RowSource> common;
  UsedColumns rows;
};

}  // namespace

TEST_CASE("rows in any order, with repeats or without values, give the model of tidy ones") {
  const auto [columns, stride] = GENERATE(std::pair<std::size_t, std::size_t>(30, 1),
                                          std::pair<std::size_t, std::size_t>(3000, 1),
                                          std::pair<std::size_t, std::size_t>(3000, 1000));
  const bool finite = GENERATE(false, true);
  const std::vector<RawRow> raw = raw_rows(2000, columns, stride, GENERATE(false, true));
  // Half of a finite sum goes to disk.
  riskmin::Options options{.compact = true};
  if (finite) options.memory = 60'000;
  const auto fit = [&](const std::vector<RawRow>& rows, std::size_t page_rows) {
    return riskmin::fit({.loss = riskmin::Loss::squared, .l2 = 0.1},
                        paged(rows, {page_rows, finite}), options);
  };
  const riskmin::Fit tidy = fit(tidied(raw), 400);
  const riskmin::Fit found = fit(raw, 400);
  REQUIRE((found.usable() && found.features == tidy.features));
  CHECK(testing::relative_error(found.objective, tidy.objective) < 1e-5);
  for (std::size_t j = 0; j < 7; ++j) CHECK(std::abs(found.weights[j] - tidy.weights[j]) < 0.01);
  // Which pages store their ones follows where they begin.
  CHECK(fit(raw, 7).weights == found.weights);
  CHECK(predictions_of(found, paged(raw)) == predictions_of(found, paged(tidied(raw))));
}

TEST_CASE("columns keep their numbers as the table changes its kind") {
  const std::uint32_t width = GENERATE(1U << 12U, 1U << 18U, 1U << 25U);
  std::mt19937 random(width);
  ColumnNumbers numbers;
  std::map<std::int32_t, std::int32_t> wanted;
  for (std::uint32_t k = 1; k <= 30'000; ++k) {
    // The columns grow, and one lies far beyond the others.
    const auto column = static_cast<std::int32_t>(k == 20'000 ? kMostColumns - 1
                                                              : random() % std::min(width, k * k));
    wanted.try_emplace(column, static_cast<std::int32_t>(wanted.size()));
    numbers.add(column);
    if (numbers.find(column) != wanted[column]) FAIL(column);
  }
  const ColumnNumbers at_once(numbers.columns());
  for (const ColumnNumbers* table : {&std::as_const(numbers), &at_once}) {
    CHECK(std::ranges::all_of(wanted, [&](auto& w) { return table->find(w.first) == w.second; }));
    CHECK(table->find(-1) == ColumnNumbers::kAbsent);
    CHECK(table->find(static_cast<std::int32_t>(kMostColumns - 2)) == ColumnNumbers::kAbsent);
  }
}

TEST_CASE("a stream's columns are numbered as they come, whatever the blocks and the threads") {
  const std::vector<RawRow> raw = raw_rows(70'000, 50'000, 70);
  const Paging paging{.fields = {"a", "b", "c"}};
  PagedRows source(raw, paging);
  Supplied supplied(source);
  const std::uint64_t block = GENERATE(33, 70'000);
  testing::with_threads(3, [&] {
    for (std::uint64_t end = 0; end < raw.size();) supplied.fill(end += block);
  });
  std::map<std::size_t, std::pair<std::int32_t, std::string>> wanted;
  std::vector<bool> met(source.shape().columns);
  for (const RawRow& row : raw) {
    for (const auto& [column, value] : row.entries) {
      const auto at = static_cast<std::size_t>(column);
      if (!met[at]) wanted.try_emplace(wanted.size(), column, paging.fields[at % 3]);
      met[at] = true;
    }
  }
  CHECK((supplied.fields() == wanted));
}

TEST_CASE("shards agree on the field of every column, also after a resume") {
  const std::size_t stride = GENERATE(1, 1001);
  const bool finite = GENERATE(false, true);
  // The ranks know the fields in different orders, and so differ about a column that both have.
  const std::vector<std::vector<std::string>> names{{"a", "b", "c"}, {"c", "d", "a"}};
  const std::vector raw{raw_rows(300, 900, stride, false, 1), raw_rows(300, 900, stride, false, 2)};
  std::array<std::map<std::size_t, std::pair<std::int32_t, std::string>>, 2> whole;
  auto resumed = whole;
  testing::on_ranks(2, [&](Communicator& ranks) {
    const std::size_t rank = ranks.rank();
    const Paging paging{.finite = finite, .fields = names[rank]};
    PagedRows source(raw[rank], paging);
    Supplied first(source, &ranks);
    first.fill(100);
    first.rows.mark();
    first.fill(300);
    whole[rank] = first.fields();
    PagedRows again(raw[rank], paging);
    Supplied second(again, &ranks, finite ? "" : first.checkpoint());
    second.fill(300);
    resumed[rank] = second.fields();
  });
  CHECK((whole[0] == whole[1] && resumed == whole));
  std::map<std::int32_t, std::string> wanted;
  for (const std::size_t end : {finite ? 300 : 100, 300}) {
    for (std::size_t rank = 0; rank < 2; ++rank) {
      for (const RawRow& row : std::span(raw[rank]).first(end)) {
        for (const auto& [column, value] : row.entries)
          wanted.try_emplace(column, names[rank][static_cast<std::size_t>(column % 3)]);
      }
    }
  }
  std::map<std::int32_t, std::string> found;
  for (const auto& [place, field] : whole[0]) found.insert(field);
  CHECK((found == wanted));
}

TEST_CASE("dense rows have a field for each column, and sparse ones without fields have none") {
  const Eigen::MatrixXd matrix = Eigen::MatrixXd::Identity(5, 3);
  const std::vector<double> labels{1, 2, 3, 4, 5};
  const riskmin::Rows dense = riskmin::rows(matrix, labels);
  const Supplied supplied(dense.source());
  CHECK(supplied.rows.field_names() == std::vector<std::string>{"0", "1", "2"});
  CHECK(supplied.rows.field_of(2) == 2);
  PagedRows sparse(raw_rows(10, 5, 1), {.finite = true});
  CHECK(Supplied(sparse).rows.field_names().empty());
}

}  // namespace sparse_rows
