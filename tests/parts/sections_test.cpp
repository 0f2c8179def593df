#include "lib/samples/sections.hpp"

#include "lib/run/checkpoint_file.hpp"
#include "lib/run/files.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

std::vector<Section> two_sections() {
  Sections sections;
  Method method = Method::norm;
  double number = 2.5;
  sections("first", 1, method);
  sections("second", 3, number);
  return sections.take();
}

}  // namespace

TEST_CASE("sections are found by name, and hold enumerations by name") {
  const std::vector<Section> stored = two_sections();
  CHECK(stored[0].bytes.ends_with("norm"));
  Sections sections(stored);
  Method method{};
  double number = 0;
  std::uint32_t version = 0;
  // A later version of the part has a second field, which the stored one lacks.
  sections.transfer("second", 4, [&](Archive& archive) {
    version = archive.version();
    archive(number);
  });
  CHECK(testing::contains(testing::thrown_by([&] { sections.require_all_used(); }), "'first'"));
  sections("first", 1, method);
  sections.require_all_used();
  CHECK((method == Method::norm && number == 2.5 && version == 3));
}

TEST_CASE("a section that is newer, missing, of other fields or with an unknown name is refused") {
  std::vector<Section> stored = two_sections();
  const auto refusal = [&](std::string_view name, std::uint32_t version, auto field) {
    return testing::thrown_by([&] { Sections{stored}(name, version, field); });
  };
  CHECK(testing::contains(refusal("second", 2, 0.0), "'second' has version 3, from a newer"));
  CHECK(testing::contains(refusal("third", 1, 0.0), "no section 'third'"));
  CHECK(testing::contains(refusal("second", 3, 0), "'second', its contents do not fit"));
  CHECK(testing::contains(refusal("first", 1, Status{}), "'norm' is not a name"));
}

TEST_CASE("a checkpoint file gives back its sections and rows") {
  std::string bytes;
  double row = 7;
  write_checkpoint_file(
      {two_sections(), {{"part", 9, "state"}}}, [&](Archive& archive) { archive(row); },
      [&](std::string_view part) { bytes += part; });
  CheckpointContents contents = read_checkpoint_file(bytes, false);
  CHECK((contents.run.size() == 2 && contents.run[1].bytes == two_sections()[1].bytes));
  CHECK((contents.solver.at(0).version == 9 && contents.solver[0].bytes == "state"));
  row = 0;
  contents.rows.value()(row);
  CHECK(row == 7);
}

TEST_CASE("the migration refuses every beginning of a version 1 checkpoint that lacks a part") {
  constexpr std::size_t kSignatureAndVersion = 26;
  const std::string file = read_file(RISKMIN_TEST_FILES "/checkpoint/version1");
  const std::string_view body = std::string_view(file).substr(kSignatureAndVersion);
  const std::size_t rows = migrate_version_1(body, false).rows.value().unread().size();
  std::size_t refused = 0;
  for (std::size_t size = 0; size < body.size() - rows; ++size)
    refused +=
        testing::thrown_by([&] { migrate_version_1(body.substr(0, size), false); }).empty() ? 0 : 1;
  CHECK(refused == body.size() - rows);
  CHECK(refused > 1000);
}

}  // namespace riskmin::detail
