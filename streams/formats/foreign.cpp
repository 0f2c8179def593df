// Files that people keep data in, and that are recognized only to be refused with advice.

#include "streams/formats/foreign.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

#include "streams/formats/parser.hpp"

namespace riskmin::detail {
namespace {

using namespace std::string_view_literals;

struct ForeignFile {
  std::string_view magic;
  std::string_view description;
  std::size_t offset = 0;

  /// A magic that lies further on counts within the first line alone, as text may pause after it.
  [[nodiscard]] bool reachable(std::string_view start) const {
    return offset == 0 ||
           start.substr(0, offset + magic.size()).find_first_of("\r\n") == std::string_view::npos;
  }
  [[nodiscard]] std::string_view place(std::string_view start) const {
    return start.substr(std::min(offset, start.size()));
  }
  /// Raw rows may begin with anything. A shorter magic would turn up in them by chance, and a
  /// longer one could keep a whole row waiting.
  [[nodiscard]] bool stands_out_from_numbers() const {
    return offset == 0 && magic.size() >= sizeof(float) && magic.size() <= sizeof(double);
  }
};

constexpr std::string_view kZipMember = "PK\x03\x04";
constexpr std::string_view kArrowFile =
    "an Arrow or Feather file; in Python, give pandas.read_feather of it to riskmin.fit, or "
    "convert it to CSV";
constexpr std::string_view kPickleFile =
    "a Python pickle; load it in Python and save the table as CSV or .npy";
constexpr std::string_view kRdsFile = "an R object (.rds); in R, use readRDS and write.csv";
constexpr std::string_view kRdataFile = "an R workspace (.RData); in R, use load and write.csv";
constexpr std::string_view kMatlabFile =
    "a MATLAB file (.mat); save the matrix as CSV with writematrix";
constexpr std::string_view kStataFile = "a Stata file (.dta); save it as CSV with export delimited";
constexpr std::string_view kSpssFile = "an SPSS file (.sav); export it as CSV";
constexpr std::string_view kTarFile =
    "a tar archive; unpack it, or pipe one file in with tar -xOf ARCHIVE FILE";
constexpr std::string_view kHtmlFile =
    "a web page (HTML); download the data itself, or save the page's table as CSV";

/// A magic of plain letters includes what must follow them, so that a column may be named PAR1.
constexpr ForeignFile kForeignFiles[] = {
    {kZipMember, "a zip archive"},
    {"PK\x05\x06", "an empty zip archive"},
    {"PK\x07\x08", "a part of a split zip archive; unpack it first"},
    {"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1",
     "an Excel workbook (.xls, or one with a password) or another Office file; save the sheet as "
     "CSV"},
    {"PAR1\x15",
     "a Parquet file; give it by its path to riskmin.fit in Python or to the command that pip "
     "installs, with pyarrow, or convert it to CSV"},
    {"ARROW1\0\0"sv, kArrowFile},
    {"FEA1\0"sv, kArrowFile},
    {"Obj\x01", "an Avro file; convert it to JSON Lines or CSV"},
    {"SQLite format 3\0"sv,
     "an SQLite database; pipe a table in with sqlite3 -csv -header FILE 'select * from TABLE'"},
    {"\x89HDF\r\n\x1A\n", "an HDF5 file; save the data set as .npy or CSV"},
    {"\x80\x02", kPickleFile},
    {"\x80\x03", kPickleFile},
    {"\x80\x04", kPickleFile},
    {"\x80\x05", kPickleFile},
    {"X\n\0\0\0\x02"sv, kRdsFile},
    {"X\n\0\0\0\x03"sv, kRdsFile},
    {"RDX2\nX\n\0"sv, kRdataFile},
    {"RDX3\nX\n\0"sv, kRdataFile},
    {"MATLAB 5.0 MAT-file", kMatlabFile},
    {"MATLAB 7.3 MAT-file", kMatlabFile},
    {"<stata_dta>", kStataFile},
    {"\x72\x02\x01\0"sv, kStataFile},
    {"\x73\x02\x01\0"sv, kStataFile},
    {"$FL2@(#)", kSpssFile},
    {"$FL3@(#)", kSpssFile},
    {"\xC2\xEA\x81\x60\xB3\x14\x11\xCF", "a SAS data set (.sas7bdat); export it as CSV", 12},
    {"7z\xBC\xAF\x27\x1C", "a 7z archive; unpack it, or pipe it in with 7z x -so"},
    {"Rar!\x1A\x07", "a RAR archive; unpack it first"},
    {"ustar\0"sv, kTarFile, 257},
    {"ustar  \0"sv, kTarFile, 257},
    {"\x04\x22\x4D\x18", "compressed with LZ4; pipe it in with lz4 -dc"},
    {"\x1F\x9D", "compressed with compress (.Z); pipe it in with gzip -dc"},
    {"\x1F\x8B\x08", "compressed twice; unpack it once first"},
    {"%PDF-1.", "a PDF document; get its table as CSV"},
    {"<?xml version=", "XML, as some spreadsheets are; save the table as CSV"},
    {"<!DOCTYPE html", kHtmlFile},
    {"<!doctype html", kHtmlFile},
    {"<html xmlns", kHtmlFile},
    {"version https://git-lfs.", "a Git LFS pointer; fetch the data with git lfs pull"},
};

/// The names of the members that begin within `start`. A pipe cannot show the directory at the end,
/// and a member need not state its size, so they are found by their magic.
std::vector<std::string_view> zip_members(std::string_view start) {
  constexpr std::size_t kNameLengthAt = 26;
  constexpr std::size_t kNameAt = 30;
  std::vector<std::string_view> names;
  for (std::size_t at = 0; at != std::string_view::npos && at + kNameAt < start.size();
       at = start.find(kZipMember, at + 1)) {
    const auto byte = [&](std::size_t k) -> std::size_t {
      return static_cast<unsigned char>(start[at + k]);
    };
    names.push_back(
        start.substr(at + kNameAt, byte(kNameLengthAt) | (byte(kNameLengthAt + 1) << 8U)));
  }
  return names;
}

/// The first member decides, since a plain archive may hold a workbook with members of its own.
std::string describe_zip(std::string_view start) {
  constexpr std::string_view kOfficeParts[] = {"[Content_Types].xml", "_rels/", "docProps/", "xl/"};
  const std::vector<std::string_view> names = zip_members(start);
  if (names.empty()) return "a zip archive that is truncated";
  const auto holds = [&](std::string_view prefix) {
    return std::ranges::any_of(names,
                               [&](std::string_view name) { return name.starts_with(prefix); });
  };
  const std::string_view first = names.front();
  if (std::ranges::any_of(kOfficeParts,
                          [&](std::string_view part) { return first.starts_with(part); })) {
    if (holds("word/") || holds("ppt/"))
      return "a Word or PowerPoint file; copy its table to a spreadsheet and save that as CSV";
    return fmt::format("an Excel workbook ({}); save the sheet as CSV",
                       holds("xl/workbook.bin") ? ".xlsb" : ".xlsx");
  }
  if (first == "mimetype" && start.find("opendocument.spreadsheet") != std::string_view::npos)
    return "an OpenDocument spreadsheet (.ods); save the sheet as CSV";
  if (first.ends_with(".npy"))
    return "a NumPy archive (.npz); save features and label as one array with numpy.save";
  const auto file =
      std::ranges::find_if(names, [](std::string_view name) { return !name.ends_with('/'); });
  return fmt::format(
      "a zip archive that holds '{}'; unpack it, or pipe one file in with unzip -p ARCHIVE FILE",
      excerpt(file == names.end() ? first : *file));
}

}  // namespace

std::unique_ptr<Bytes> unless_foreign(std::unique_ptr<Bytes> bytes, bool raw_rows,
                                      const KeepReading& keep) {
  constexpr std::size_t kZipSample = 65536;
  const auto find = [&](std::string_view start, const auto& fits) {
    return std::ranges::find_if(kForeignFiles, [&](const ForeignFile& file) {
      return (!raw_rows || file.stands_out_from_numbers()) && file.reachable(start) &&
             fits(file.place(start), file.magic);
    });
  };
  const auto undecided = [&](std::string_view seen) {
    if (seen.starts_with(kZipMember)) return seen.size() < kZipSample;
    return find(seen, may_become) != std::end(kForeignFiles);
  };
  const std::string start = peek(bytes, undecided, keep).substr(0, kZipSample);
  const auto* file = find(
      start, [](std::string_view text, std::string_view magic) { return text.starts_with(magic); });
  if (file == std::end(kForeignFiles)) return bytes;
  return failing("this is " + (file->magic == kZipMember ? describe_zip(start)
                                                         : std::string(file->description)));
}

}  // namespace riskmin::detail
