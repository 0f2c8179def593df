#pragma once

#include <bit>
#include <functional>
#include <vector>

#include "lib/ranks/communicator.hpp"
#include "lib/samples/batch.hpp"

namespace riskmin::detail {

/// The top of a reduction's tree, cut into subtrees that the ranks share out. Their sums merge in
/// the order of the whole tree, so the bits do not depend on the number of ranks.
class SharedTree {
 public:
  SharedTree(const Communicator& communicator, const Batch& batch, std::uint64_t grain)
      : ranks_(communicator.size()),
        // Any count of ranks then gets even shares to within an eighth.
        slots_(8 * std::bit_ceil(ranks_)),
        root_{batch, 0, slots_},
        grain_(grain) {}

  /// `reduce(batch)` gives the sum of one of this rank's subtrees.
  template <class Sum, class Reduce>
  std::vector<Sum> own_sums(std::size_t rank, const Reduce& reduce) const {
    std::vector<Sum> sums;
    fold<int>(
        root_,
        [&](const Node& node) {
          if (owner(node.first) == rank) sums.push_back(reduce(node.batch));
          return 0;
        },
        [](int&, int) {});
    return sums;
  }

  template <class Sum>
  Sum merged(std::vector<std::vector<Sum>> sums) const {
    std::vector<std::size_t> used(ranks_);
    return fold<Sum>(
        root_,
        [&](const Node& node) {
          const std::size_t rank = owner(node.first);
          return std::move(sums[rank].at(used[rank]++));
        },
        [](Sum& left, const Sum& right) { left.merge(right); });
  }

 private:
  struct Node {
    Batch batch;
    std::size_t first;  ///< Of the slots below it.
    std::size_t count;
  };

  [[nodiscard]] std::size_t owner(std::size_t slot) const { return slot * ranks_ / slots_; }

  template <class T, class Piece, class Join>
  T fold(const Node& node, const Piece& piece, const Join& join) const {
    const auto& [batch, first, count] = node;
    if (batch.size() <= grain_ || owner(first) == owner(first + count - 1)) return piece(node);
    const std::uint64_t middle = batch.begin + (batch.size() / 2);  // As tbb::blocked_range splits.
    T left = fold<T>({batch.part(batch.begin, middle), first, count / 2}, piece, join);
    join(left,
         fold<T>({batch.part(middle, batch.end), first + (count / 2), count / 2}, piece, join));
    return left;
  }

  std::size_t ranks_;
  std::size_t slots_;
  Node root_;
  std::uint64_t grain_;
};

}  // namespace riskmin::detail
