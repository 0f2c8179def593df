#include "streams/formats/crossing.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace riskmin::detail {
namespace {

constexpr std::size_t kMostProductsInRow = 1'000'000;

}  // namespace

CrossingPlan::CrossingPlan(const Schema& schema, const Spellings& sources) : all(schema.all_pairs) {
  for (const Interaction& interaction : schema.interactions) {
    const std::int32_t first = sources.find(interaction.first);
    const std::int32_t second = sources.find(interaction.second);
    if (first < 0 || second < 0) continue;
    pairs.emplace_back(first, second);
    squares = squares || first == second;
  }
}

bool Crossing::group_by_source() {
  for (const std::uint32_t source : present_) runs_[source] = {};
  present_.clear();
  bool scattered = false;
  for (std::uint32_t k = 0; k < terms_.size(); ++k) {
    const std::uint32_t source = terms_[k].source;
    if (source >= runs_.size()) runs_.resize(std::size_t{source} + 1);
    Run& run = runs_[source];
    if (run.end == 0) {
      present_.push_back(source);
      run = {k, k};
    }
    scattered = scattered || run.end != k;
    ++run.end;
  }
  if (!scattered) return true;
  std::ranges::sort(terms_, {}, [&](const Term& term) {
    return std::pair(runs_[term.source].begin, term.place);
  });
  std::uint32_t begin = 0;
  for (const std::uint32_t source : present_) {
    Run& run = runs_[source];
    run = {begin, begin + (run.end - run.begin)};
    begin = run.end;
  }
  return false;
}

void Crossing::check_values() const {
  double largest = 0;
  for (const Term& term : terms_) largest = std::max(largest, std::abs(term.value));
  if (std::isfinite(2 * largest * largest)) return;
  for (const auto& [i, begin, end] : fans_) {
    for (std::size_t j = begin; j < end; ++j) {
      if (std::isfinite(product(i, j))) continue;
      throw InputError(fmt::format("the interaction of {} and {} is too large a number",
                                   terms_[i].value, terms_[j].value));
    }
  }
}

void Crossing::lay_out() {
  in_order_ = false;
  const bool in_order = group_by_source();
  fans_.clear();
  std::size_t count = 0;
  const auto add_fan = [&](std::uint32_t term, std::uint32_t begin, std::uint32_t end) {
    if (begin == end) return;
    Fan& fan = fans_.emplace_back();
    fan.term = term;
    fan.begin = begin;
    fan.end = end;
    count += end - begin;
    if (count <= kMostProductsInRow) return;
    throw InputError(fmt::format("the interactions give more than the limit of {} products a row",
                                 kMostProductsInRow));
  };
  const auto size = static_cast<std::uint32_t>(terms_.size());
  for (std::uint32_t i = 0; plan_.all && i < size; ++i)
    add_fan(i, runs_[terms_[i].source].end, size);
  for (const auto& [first, second] : plan_.pairs) {
    const Run left = run_of(first);
    const Run right = run_of(second);
    for (std::uint32_t i = left.begin; i < left.end; ++i)
      add_fan(i, first == second ? i : right.begin, right.end);
  }
  count_ = count;
  in_order_ = in_order;
}

}  // namespace riskmin::detail
