#pragma once

// Each format's two jobs: to make out an input from its first lines, and to parse it.

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/schema.hpp"
#include "streams/formats/bucket_owners.hpp"
#include "streams/formats/parser.hpp"

namespace riskmin::detail {

/// What the first lines of an input revealed.
struct Survey {
  Schema schema{};
  std::size_t preamble = 0;             ///< Bytes before the first record.
  std::string element{};                ///< Binary formats: NumPy's name for the type, such as <f8.
  std::optional<std::uint64_t> rows{};  ///< If the input says.
  std::vector<std::string> warnings{};
  std::vector<std::string> identifiers{};  ///< Columns left out because no value came again.

  /// Of a binary format.
  [[nodiscard]] std::size_t row_bytes() const {
    return schema.columns.size() * static_cast<std::size_t>(element.back() - '0');
  }
};

/// The head is whole lines. These throw `InputError`, or `std::invalid_argument` if the options
/// name a column that does not exist.
Survey survey_csv(std::string_view head, const ReadOptions& options);
Survey survey_jsonl(std::string_view head, const ReadOptions& options);
Survey survey_vw(std::string_view head, const ReadOptions& options);
Survey survey_binary(std::string_view start, const ReadOptions& options);

/// Matches a table to a model's columns. Gives nothing if that takes more lines than `head` has.
std::optional<Survey> match_csv(std::string_view head, const Schema& model,
                                const ReadOptions& options, bool whole_head);

bool looks_like_libsvm(std::string_view head, bool any_index);
/// It says no to whatever is plausible as a table with | between its cells.
bool looks_like_vw(std::string_view head);
/// Throws `std::invalid_argument` if there is none of that name.
std::size_t find_namespace(const std::vector<Column>& namespaces, const std::string& wanted);

std::unique_ptr<Parser> libsvm_parser(const Schema& schema, bool predicting);
std::unique_ptr<Parser> binary_parser(const Survey& survey, bool predicting);
/// These claim the buckets that have no owner, unless `owners` is null.
std::unique_ptr<Parser> csv_parser(const Schema& schema, bool predicting,
                                   const BucketOwners* owners);
std::unique_ptr<Parser> jsonl_parser(const Schema& schema, bool predicting,
                                     const BucketOwners* owners);
std::unique_ptr<Parser> vw_parser(const Schema& schema, bool predicting,
                                  const BucketOwners* owners);

}  // namespace riskmin::detail
