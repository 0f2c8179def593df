#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "lib/samples/labels.hpp"
#include "streams/input.hpp"

namespace riskmin::detail {

/// What an input's first rows show, without rows of weight 0 or of totals.
struct Head {
  Survey survey{};
  std::size_t size = 0;  ///< Of the surveyed bytes, those that count.
};

/// The labels of the head's rows.
LabelCensus count_head_labels(const Head& head, const Input& input);

/// Surveys an input for a fit, and looks beyond the first lines where they leave a column in doubt.
/// It remembers what it found there, for when a file is opened again.
class Surveyor {
 public:
  /// Gives a file from its start again. It is empty for a pipe.
  using Reopen = std::function<std::unique_ptr<Input>()>;

  /// Waits for no more than `most_rows`. A file that it has to read on is left reopened in `input`.
  Head survey(std::unique_ptr<Input>& input, const Reopen& reopen, std::uint64_t most_rows,
              const KeepReading& keep);

  /// For a file with words in a column of numbers: whether the whole column shows them to be
  /// codes, so that the next survey will differ. This uses up `input`.
  bool finds_codes(const Survey& survey, const std::string& column, Input& input,
                   const KeepReading& keep);

 private:
  enum class Finding { identifiers, categories, numbers, coded_identifiers, coded_categories };

  void apply_findings(Head& head, const Input& input) const;

  std::map<std::string, Finding> findings_;  ///< By column.
};

}  // namespace riskmin::detail
