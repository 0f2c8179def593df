// Which field each column of a text source belongs to, against a count by hand.

#include <map>
#include <random>

#include "lib/samples/row_source.hpp"
#include "riskmin/read.hpp"
#include "streams/formats/key_hash.hpp"
#include "tests/support.hpp"

namespace {

namespace detail = riskmin::detail;
using FieldsByColumn = std::map<std::size_t, std::string>;

constexpr int kFieldTestBits = 16;
constexpr std::size_t kAmpleMemory = std::size_t{1} << 28U;

/// Lines in which ever more namespaces occur, and who is first in each bucket with all pairs.
struct GrowingLog {
  std::string text;
  std::vector<std::size_t> line_starts;
  FieldsByColumn owners;

  explicit GrowingLog(std::size_t rows) {
    std::mt19937 rng(1);
    for (std::size_t i = 0; i < rows; ++i) {
      line_starts.push_back(text.size());
      text += i % 2 == 0 ? "1" : "-1";
      std::vector<std::pair<std::string, std::uint64_t>> features;
      for (std::size_t k = 0; k < 3; ++k) {
        const std::string space = "n" + std::to_string((3 * (rng() % (1 + (i / 900)))) + k);
        const std::string word = "w" + std::to_string(rng() % (20 + (i / 8)));
        text.append(" |").append(space).append(" ").append(word);
        features.emplace_back(space, detail::hash_of(word, detail::hash_of(space + '|')));
        owners.try_emplace(detail::bucket_of(features.back().second, kFieldTestBits), space);
      }
      text += '\n';
      for (const auto& [a, b] : {std::pair(0U, 1U), {0U, 2U}, {1U, 2U}}) {
        const auto [first, second] = std::minmax(features[a], features[b]);
        const auto product = detail::factor_of(first.second) * detail::factor_of(second.second);
        owners.try_emplace(product >> (64U - kFieldTestBits), first.first + ':' + second.first);
      }
    }
  }
};

/// An input that has been opened and filled up to some row.
struct OpenInput {
  detail::Interrupt never;
  riskmin::Rows rows;

  OpenInput(riskmin::Rows given, std::uint64_t end, detail::Archive* resume = nullptr)
      : rows(std::move(given)) {
    rows.source().open({.targets = detail::Targets::automatic,
                        .memory = kAmpleMemory,
                        .interrupt = never,
                        .resume = resume});
    if (rows.source().one_shot()) rows.source().fill(end, kAmpleMemory, [] { return true; });
  }

  [[nodiscard]] FieldsByColumn fields(std::uint64_t count) const {
    const detail::RowSource& source = rows.source();
    const std::vector<std::string> names = source.field_names();
    FieldsByColumn found;
    detail::Tile tile;
    for (std::uint64_t id = 0; id < count; ++id) {
      source.load({&id, 1}, 0, tile);
      for (std::size_t k = 0; k < tile.size(0); ++k)
        found.try_emplace(tile.column(0, k), names.at(source.field_of(tile.column(0, k))));
    }
    return found;
  }
};

}  // namespace

TEST_CASE("a bucket is its first user's, whatever the threads, the bytes' arrival and a resume") {
  constexpr std::size_t kRows = 10'000;
  const GrowingLog log(kRows);
  const riskmin::ReadOptions options{.hash_bits = kFieldTestBits, .interactions = {"all"}};
  const testing::TempFile file(log.text);
  const OpenInput whole(riskmin::read(file.path(), options), kRows);
  const std::vector<std::string> names = whole.rows.source().field_names();
  CHECK(names.size() > 256);  // Owners need a second byte.
  CHECK(whole.fields(kRows) == log.owners);

  const auto [threads, piece] = GENERATE(table<int, std::size_t>({{1, 1 << 20}, {4, 777}}));
  testing::with_threads(threads, [&, size = piece] {
    const testing::Pipe pipe(log.text, size);
    const OpenInput first(riskmin::read(pipe.descriptor(), "pipe", options), kRows * 3 / 4);
    first.rows.source().mark();
    std::string saved;
    constexpr std::uint32_t kVersion = detail::RowSource::kSavedVersion;
    detail::Archive writing([&](std::string_view part) { saved += part; }, kVersion);
    const std::uint64_t covered = first.rows.source().save(writing, 0, false);
    first.rows.source().fill(kRows, kAmpleMemory, [] { return true; });
    CHECK(first.fields(kRows) == log.owners);

    for (const std::size_t start : {std::size_t{0}, log.line_starts.at(covered)}) {
      const testing::Pipe rest(log.text.substr(start), size);
      detail::Archive reading(std::string_view(saved), kVersion);
      const OpenInput resumed(rest.rows(), kRows, &reading);
      CHECK(resumed.fields(kRows) == log.owners);
      CHECK(resumed.rows.source().field_names() == names);
    }
  });
}

TEST_CASE("a column's number, values and missing cells are one field, and LIBSVM has none") {
  const testing::TempFile table("x,skip,city,y\n1,2,Oslo,0\n,2,Rome,1\n3,2,,1\n");
  const OpenInput input(
      riskmin::read(table.path(), {.ignore = {"skip"}, .interactions = {"city:x"}}), 3);
  CHECK(input.rows.source().field_names() == std::vector<std::string>{"x", "city", "city:x"});
  std::map<std::string, std::string> by_name;
  const detail::Schema schema = input.rows.source().describe().schema;
  for (const auto& [column, field] : input.fields(3))
    by_name[detail::feature_name(schema.keys.at(column), schema.format)] = field;
  CHECK(by_name == std::map<std::string, std::string>{{"x", "x"},
                                                      {"x=(missing)", "x"},
                                                      {"city=Oslo", "city"},
                                                      {"city=Rome", "city"},
                                                      {"city=(missing)", "city"},
                                                      {"city=Oslo:x", "city:x"},
                                                      {"city=Rome:x", "city:x"},
                                                      {"city=Rome:x=(missing)", "city:x"},
                                                      {"city=(missing):x", "city:x"}});
  const testing::TempFile sparse("1 1:1\n-1 2:1\n");
  CHECK(OpenInput(riskmin::read(sparse.path(), {.hash_bits = 4}), 2)
            .rows.source()
            .field_names()
            .empty());
}

TEST_CASE("a row that is left out takes no bucket") {
  const auto line = GENERATE(as<std::string>(), "1 |b x y:1e999", "|b x", "1 0 |b x", "7 |b x");
  const testing::Pipe pipe(line + "\n" + "1 |a p q r s t u v w\n-1 |a p\n1 |a q\n-1 |a r\n");
  const riskmin::Rows rows =
      riskmin::read(pipe.descriptor(), "pipe",
                    {.format = riskmin::Format::vw, .hash_bits = 1, .skip_bad_rows = true});
  const detail::Interrupt never;
  detail::RowSource& source = rows.source();
  source.open({detail::Targets::two_classes, kAmpleMemory, never});
  for (const std::size_t column : {0U, 1U})
    CHECK(source.field_names().at(source.field_of(column)) == "a");
}

TEST_CASE("hashing a word at a time gives the hash of release 0.1") {
  CHECK(detail::hash_of("foobar") == 0x85944171F73967E8);  // FNV-1a's published test value.
  const detail::KeyPrefix prefix("city");
  const std::string letters = "Llanfairpwllgwyngyll";
  for (std::size_t size = 0; size <= letters.size(); ++size) {
    const std::string word = letters.substr(0, size);
    const std::string text = word + ",\xFF,other,cells";
    const detail::Key key = detail::swar::key_at(
        text.data(), prefix, [](std::uint64_t bytes) { return detail::swar::equal(bytes, ','); });
    CHECK(key.tail == word);
    CHECK(key.hash == detail::hash_of("city" + word));
  }
}
