#include "lib/api/json_lists.hpp"

#include <fmt/compile.h>
#include <fmt/format.h>
#include <oneapi/tbb/parallel_pipeline.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "lib/api/features.hpp"
#include "lib/api/json_values.hpp"
#include "lib/samples/finite_number.hpp"

namespace riskmin::detail::json {
namespace {

constexpr std::size_t kItemsPerPiece = 8192;
/// Writing is serial and takes about a third of the time, so more threads would only wait.
constexpr std::size_t kPiecesInFlight = 8;
/// Of a number, or of a name that is one, with its comma.
constexpr std::size_t kLongestItem = 32;

/// Appends the items from the first place up to the second, each after a comma.
using ListPiece = std::function<void(std::size_t, std::size_t, std::string&)>;

void write_list(std::size_t size, const ListPiece& format, const Archive::Sink& sink) {
  std::array<std::string, kPiecesInFlight> texts;
  const auto prepare = [&](std::size_t piece) {
    std::string& text = texts[piece % kPiecesInFlight];
    text.clear();
    format(piece * kItemsPerPiece, std::min(size, (piece + 1) * kItemsPerPiece), text);
    return piece;
  };
  const auto write = [&](std::size_t piece) {
    sink(std::string_view(texts[piece % kPiecesInFlight]).substr(piece == 0 ? 1 : 0));
  };
  const std::size_t pieces = (size + kItemsPerPiece - 1) / kItemsPerPiece;
  sink("[");
  if (pieces < kPiecesInFlight) {
    for (std::size_t piece = 0; piece < pieces; ++piece) write(prepare(piece));
  } else {
    std::size_t next = 0;
    const auto count = [&](tbb::flow_control& control) {
      if (next == pieces) control.stop();
      return next++;
    };
    using enum tbb::filter_mode;
    tbb::this_task_arena::isolate([&] {
      tbb::task_group_context context(tbb::task_group_context::isolated);
      tbb::parallel_pipeline(kPiecesInFlight,
                             tbb::make_filter<void, std::size_t>(serial_in_order, count) &
                                 tbb::make_filter<std::size_t, std::size_t>(parallel, prepare) &
                                 tbb::make_filter<std::size_t, void>(serial_in_order, write),
                             context);
    });
  }
  sink("]");
}

/// `put(k, out)` writes item k and returns its end.
template <class Put>
void append_short_items(std::size_t begin, std::size_t end, std::string& text, const Put& put) {
  const std::size_t used = text.size();
  text.resize(used + ((end - begin) * kLongestItem));
  char* out = text.data() + used;
  for (std::size_t k = begin; k < end; ++k) {
    *out++ = ',';
    out = put(k, out);
  }
  text.resize(static_cast<std::size_t>(out - text.data()));
}

char* put_text(std::string_view text, char* out) { return std::ranges::copy(text, out).out; }

char* put_number(double number, char* out) {
  if (number == 0 && !std::signbit(number)) return put_text("0.0", out);
  if (!std::isfinite(number)) return put_text("null", out);
  out = fmt::format_to(out, FMT_COMPILE("{}"), number);
  // Many languages would read a number without a point or an exponent as an integer.
  constexpr double kLeastWithExponent = 1e16;
  const bool whole = std::abs(number) < kLeastWithExponent &&
                     number == static_cast<double>(static_cast<std::int64_t>(number));
  return whole ? put_text(".0", out) : out;
}

void append_quoted(const std::string& name, std::string& text) {
  const auto plain = [](char c) { return c >= ' ' && c <= '~' && c != '"' && c != '\\'; };
  if (std::ranges::all_of(name, plain)) {
    text.append(1, '"').append(name).append(1, '"');
  } else {
    text += Json(name).dump(-1, ' ', false, Json::error_handler_t::replace);
  }
}

/// Takes a list of finite numbers off the text's front, or with `nested` also a list of such lists.
bool take_numbers(std::string_view& text, bool nested, std::vector<double>& numbers) {
  if (!text.starts_with('[')) return false;
  do {
    text.remove_prefix(1);
    if (nested && text.starts_with('[')) {
      if (!take_numbers(text, false, numbers)) return false;
      continue;
    }
    const char* end = finite_number(text.data(), text.data() + text.size(), numbers.emplace_back());
    if (end == nullptr) return false;
    text.remove_prefix(static_cast<std::size_t>(end - text.data()));
  } while (text.starts_with(','));
  if (!text.starts_with(']')) return false;
  text.remove_prefix(1);
  return true;
}

/// Moves the text up to the member's value to `rest`, and takes the value if it is numbers.
std::optional<std::vector<double>> take_member(std::string_view& text, std::string_view member,
                                               std::size_t expected, std::string& rest) {
  const std::size_t at = text.find(member);
  if (at == std::string_view::npos) return std::nullopt;
  std::string_view after = text.substr(at + member.size());
  std::vector<double> numbers;
  numbers.reserve(expected);
  if (!take_numbers(after, true, numbers)) return std::nullopt;
  rest.append(text.substr(0, at + member.size())).append("[]");
  text = after;
  return numbers;
}

/// The length of a name such as "12" or "#12" at the text's end, or 0. A quote within a string
/// follows a backslash, so one that follows a comma or a bracket opens the name.
std::size_t numbered_name_at_end(std::string_view text) {
  if (!text.ends_with('"')) return 0;
  std::size_t at = text.size() - 1;
  while (at > 0 && ((text[at - 1] >= '0' && text[at - 1] <= '9') || text[at - 1] == '#')) --at;
  const bool opened =
      at >= 2 && text[at - 1] == '"' && (text[at - 2] == ',' || text[at - 2] == '[');
  return opened ? text.size() - at + 1 : 0;
}

}  // namespace

void write_numbers(std::span<const double> numbers, const Archive::Sink& sink) {
  const auto put = [&](std::size_t k, char* out) { return put_number(numbers[k], out); };
  write_list(
      numbers.size(),
      [&](auto begin, auto end, auto& text) { append_short_items(begin, end, text, put); }, sink);
}

void write_indices(std::span<const std::int32_t> indices, const Archive::Sink& sink) {
  const auto put = [&](std::size_t k, char* out) {
    return fmt::format_to(out, FMT_COMPILE("{}"), indices[k]);
  };
  write_list(
      indices.size(),
      [&](auto begin, auto end, auto& text) { append_short_items(begin, end, text, put); }, sink);
}

void write_feature_names(const Fit& fit, const Archive::Sink& sink) {
  const auto put = [&](std::size_t k, char* out) {
    const auto [hashed, number] = numbered_name(*fit.schema, k);
    *out++ = '"';
    if (hashed) *out++ = '#';
    out = fmt::format_to(out, FMT_COMPILE("{}"), number);
    *out++ = '"';
    return out;
  };
  const auto format = [&](std::size_t begin, std::size_t end, std::string& text) {
    for (; begin < std::min(end, fit.features.size()); ++begin)
      append_quoted(fit.features[begin], text += ',');
    append_short_items(begin, end, text, put);
  };
  write_list(fit.feature_count(), format, sink);
}

std::optional<LongLists> LongLists::taken_from(std::string_view text) {
  const std::size_t names_end = text.find(R"(],"weights":[)");
  if (names_end == std::string_view::npos) return std::nullopt;
  LongLists lists;
  std::size_t names_begin = names_end;
  for (std::string_view before = text.substr(0, names_end);;) {
    const std::size_t length = numbered_name_at_end(before);
    if (length == 0) break;
    ++lists.name_count;
    names_begin = before.size() - length;
    if (text[names_begin - 1] == '[') break;
    before.remove_suffix(length + 1);
  }
  lists.names = text.substr(names_begin, names_end - names_begin);
  lists.rest.append(text.substr(0, names_begin)).append(lists.name_count > 0 ? "null" : "");
  text.remove_prefix(names_end);
  lists.weights = take_member(text, R"(,"weights":)", lists.name_count, lists.rest);
  lists.standard_errors = take_member(text, R"(,"standard_errors":)", 0, lists.rest);
  lists.indices = take_member(text, R"(,"indices":)", lists.name_count, lists.rest);
  lists.rest.append(text);
  return lists;
}

void LongLists::append_names(std::vector<std::string>& features, std::size_t count) const {
  features.reserve(count);
  for (std::size_t at = 1; features.size() < count;) {
    const std::size_t end = names.find('"', at);
    features.emplace_back(names.substr(at, end - at));
    at = end + std::string_view(R"(",")").size();
  }
}

}  // namespace riskmin::detail::json
