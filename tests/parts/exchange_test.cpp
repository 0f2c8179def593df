#include <bit>

#include "lib/ranks/zero_runs.hpp"
#include "lib/reduce/shared_tree.hpp"
#include "tests/parts/support.hpp"
#include "tests/thread_ranks.hpp"

namespace riskmin::detail {
namespace {

/// A sum whose value tells the order of its merges.
struct Bracketed {
  std::uint64_t hash = 0;
  std::vector<double> ballast = std::vector<double>(1000, 1.0);

  void merge(const Bracketed& other) { hash = Rng(hash, other.hash)(); }
};

void transfer(Archive& archive, Bracketed& sum) { archive(sum.hash, sum.ballast); }

Bracketed halved_down_to(std::uint64_t grain, const Batch& batch) {
  if (batch.size() <= grain) return {batch.begin + 1};
  const std::uint64_t middle = batch.begin + (batch.size() / 2);
  Bracketed sum = halved_down_to(grain, batch.part(batch.begin, middle));
  sum.merge(halved_down_to(grain, batch.part(middle, batch.end)));
  return sum;
}

}  // namespace

TEST_CASE("any number of ranks merge in the order of one, with even shares and little traffic") {
  const std::size_t ranks = GENERATE(2, 3, 7, 16, 21, 100);
  const Batch batch{5, GENERATE(std::uint64_t{9}, std::uint64_t{300}, std::uint64_t{100'003})};
  constexpr std::uint64_t kGrain = 20;
  std::vector<std::uint64_t> hashes(ranks);
  std::vector<std::uint64_t> shares(ranks);
  const std::size_t traffic = testing::on_ranks(ranks, [&](Communicator& communicator) {
    const std::size_t rank = communicator.rank();
    const auto own = [&] {
      return SharedTree(ranks, batch, kGrain).own_sums<Bracketed>(rank, [&](const Batch& part) {
        shares[rank] += part.size();
        return halved_down_to(kGrain, part);
      });
    };
    const auto all = communicator.reduce(own, [](auto& low, auto high) { low.merge(high); });
    hashes[rank] = all.trees.size() == 1 ? all.trees[0].sum.hash : 0;
  });
  CHECK(hashes == std::vector(ranks, halved_down_to(kGrain, batch).hash));
  // Each level of the tree passes one sum up and one down. Only the lowest four may pass more.
  const std::size_t uneven = std::has_single_bit(ranks) ? 0 : 20;
  CHECK(traffic <= (2 * std::bit_width(ranks - 1) + uneven) * 8100);
  if (batch.size() > 100'000) CHECK(std::ranges::max(shares) * ranks <= batch.size() * 5 / 4);
}

TEST_CASE("all ranks hear of the lowest rank's error, whatever they were exchanging") {
  std::vector<std::string> heard(6);
  testing::on_ranks(heard.size(), [&](Communicator& communicator) {
    const std::size_t rank = communicator.rank();
    try {
      communicator.guard([&] {
        if (rank == 3 || rank == 5) throw InputError("no file");
        communicator.gather([&] {
          if (rank == 1) throw Halt(Status::stalled, "a mere halt");
          return std::string("text");
        });
      });
    } catch (const InputError& error) {
      heard[rank] = error.what();
    }
  });
  const std::string other = "rank 3: no file";
  CHECK(heard == std::vector<std::string>{other, other, other, "no file", other, "no file"});
}

TEST_CASE("only the touched entries of a sum travel, and they keep their bits") {
  std::vector<double> sum(100'000);
  for (std::size_t j = 0; j < sum.size(); j += 1000) sum[j] = j == 5000 ? -0.0 : standard_normal(j);
  const std::string bytes = bytes_of(sum);
  CHECK(without_zero_runs(bytes).size() < std::size_t{17} * 101);
  for (std::size_t cut = 0; cut < 20; ++cut) {
    for (const std::string& part : {bytes.substr(cut), bytes.substr(0, cut)})
      CHECK(with_zero_runs(without_zero_runs(part)) == part);
  }
}

}  // namespace riskmin::detail
