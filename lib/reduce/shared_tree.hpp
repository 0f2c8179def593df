#pragma once

#include <algorithm>
#include <bit>
#include <utility>
#include <vector>

#include "lib/ranks/rank_tree.hpp"
#include "lib/samples/archive.hpp"
#include "lib/samples/batch.hpp"

namespace riskmin::detail {

/// The sums of neighbouring subtrees of a `SharedTree`. Two halves of a tree merge as soon as both
/// are there, so merging all ranks' sums leaves one tree.
template <class Sum>
struct SubtreeSums {
  struct Subtree {
    std::size_t first;  ///< Of the slots below it.
    std::size_t count;
    Sum sum;

    friend void transfer(Archive& archive, Subtree& tree) {
      archive(tree.first, tree.count, tree.sum);
    }
  };
  std::vector<Subtree> trees;

  void append(Subtree tree) {
    while (!trees.empty() && trees.back().count == tree.count && (tree.first & tree.count) != 0) {
      trees.back().sum.merge(tree.sum);
      trees.back().count *= 2;
      tree = std::move(trees.back());
      trees.pop_back();
    }
    trees.push_back(std::move(tree));
  }
  void merge(SubtreeSums later) {
    for (Subtree& tree : later.trees) append(std::move(tree));
  }

  friend void transfer(Archive& archive, SubtreeSums& sums) { archive(sums.trees); }
};

/// The top of a reduction's tree, cut into subtrees that the ranks share out. Their sums merge in
/// the order of the whole tree, so the bits do not depend on the number of ranks.
class SharedTree {
 public:
  SharedTree(std::size_t ranks, const Batch& batch, std::uint64_t grain)
      : ranks_(ranks),
        groups_(std::bit_floor(std::max<std::size_t>(1, ranks / kEvenness))),
        group_slots_(kEvenness * std::bit_ceil((ranks + groups_ - 1) / groups_)),
        batch_(batch),
        grain_(grain) {}

  /// `reduce(batch)` gives the sum of one of this rank's subtrees.
  template <class Sum, class Reduce>
  SubtreeSums<Sum> own_sums(std::size_t rank, const Reduce& reduce) const {
    SubtreeSums<Sum> sums;
    visit(rank, batch_, 0, groups_ * group_slots_,
          [&](const Batch& batch, std::size_t first, std::size_t count) {
            sums.append({first, count, reduce(batch)});
          });
    return sums;
  }

 private:
  /// The ranks' shares are even to within about one over this.
  static constexpr std::size_t kEvenness = 8;

  // Large groups of ranks get whole subtrees, so that they pass on a single sum.
  [[nodiscard]] std::size_t owner(std::size_t slot) const {
    RankGroup group{0, ranks_};
    for (std::size_t half = groups_ / 2; half > 0; half /= 2)
      group = (slot / group_slots_ & half) == 0 ? group.low() : group.high();
    return group.first + (slot % group_slots_ * group.count / group_slots_);
  }

  template <class Take>
  void visit(std::size_t rank, const Batch& batch, std::size_t first, std::size_t count,
             const Take& take) const {
    const std::size_t lowest = owner(first);
    const std::size_t highest = batch.size() <= grain_ ? lowest : owner(first + count - 1);
    if (rank < lowest || rank > highest) return;
    if (lowest == highest) return take(batch, first, count);
    const std::uint64_t middle = batch.begin + (batch.size() / 2);  // As tbb::blocked_range splits.
    visit(rank, batch.part(batch.begin, middle), first, count / 2, take);
    visit(rank, batch.part(middle, batch.end), first + (count / 2), count / 2, take);
  }

  std::size_t ranks_;
  std::size_t groups_;
  std::size_t group_slots_;
  Batch batch_;
  std::uint64_t grain_;
};

}  // namespace riskmin::detail
