#pragma once

#include <string_view>

namespace riskmin::detail {

/// What stands before the first | on a line of Vowpal Wabbit's text.
struct VwLabel {
  std::string_view label{};  ///< Empty if there is none.
  double importance = 1;
};

/// Throws `InputError` for a bad one, and names the kinds of label that are not read.
VwLabel read_vw_label(std::string_view text);

/// Whether this could stand there for any of Vowpal Wabbit's learners, and has no word for a label.
bool may_be_vw_label(std::string_view text);

inline bool is_vw_blank(char c) { return c == ' ' || c == '\t'; }

/// Takes the next word off the front. It is empty if there is none.
std::string_view take_vw_word(std::string_view& text);

}  // namespace riskmin::detail
