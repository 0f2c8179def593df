// The estimator's passes over samples, on one rank or several.

#include <algorithm>
#include <iterator>
#include <utility>

#include "lib/models/function_model.hpp"
#include "lib/reduce/estimator.hpp"
#include "lib/reduce/shared_tree.hpp"

namespace riskmin::detail {
namespace {

/// The most numbers in a table of calls that all ranks receive.
constexpr std::size_t kMostShared = std::size_t{1} << 24U;
/// The most in a table of supplied gradients.
constexpr std::size_t kMostSupplied = std::size_t{1} << 20U;
/// Enough work for a task.
constexpr std::size_t kEntriesOfRowList = std::size_t{1} << 14U;

/// A sum on its way to the other ranks.
template <class Sum>
struct PartialSum {
  Sum sum;

  void merge(const PartialSum& other) { sum.merge(other.sum); }
};

template <class Sum>
void transfer(Archive& archive, PartialSum<Sum>& partial) {
  archive(partial.sum);
  if constexpr (std::is_same_v<Sum, Moments>)
    archive(partial.sum.value_by_squares, partial.sum.outer, partial.sum.repeated_squares);
}

constexpr auto kMerge = [](auto& low, auto high) { low.merge(std::move(high)); };
constexpr auto kAppend = [](auto& low, auto high) {
  std::ranges::move(high, std::back_inserter(low));
};

template <class T>
struct Counted {
  T result;
  std::uint64_t failed_calls;
};

template <class T>
void transfer(Archive& archive, Counted<T>& counted) {
  archive(counted.result, counted.failed_calls);
}

}  // namespace

template <class Work, class Merge, class T>
T Estimator::over_ranks(const Work& work, const Merge& merge) {
  const FunctionModel* function = model_.function();
  Counted<T> all = communicator_->reduce(
      [&] {
        interrupt_.check();
        T result = work();
        return Counted<T>{std::move(result), function != nullptr ? function->failed_calls() : 0};
      },
      [&](Counted<T>& low, Counted<T> high) {
        merge(low.result, std::move(high.result));
        low.failed_calls += high.failed_calls;
      });
  failed_on_all_ranks_ = all.failed_calls;
  return std::move(all.result);
}

std::vector<double> Estimator::shared_calls(Span points, const Batch& batch, bool gradients,
                                            SampleIds own_samples) {
  const std::size_t count = points.size() / layout().size();
  const auto calls = [&](const Batch& samples, std::size_t first, std::size_t end) {
    return model_.function()->tabulate(points, samples, first, end, gradients, options_.seed,
                                       interrupt_, own_samples);
  };
  if (communicator_ == nullptr) return calls(batch, 0, count * batch.size());
  const auto own_calls = [&] {
    if (shards_) return calls(own(batch), 0, count * own(batch).size());
    const auto bound = [&](std::size_t rank) {
      return count * batch.size() * rank / communicator_->size();
    };
    return calls(batch, bound(communicator_->rank()), bound(communicator_->rank() + 1));
  };
  const auto parts = over_ranks([&] { return std::vector(1, own_calls()); }, kAppend);
  // A shard's table has all points for some samples. Otherwise the parts follow each other.
  const std::size_t pieces = shards_ ? count : 1;
  std::vector<double> table;
  for (std::size_t k = 0; k < pieces; ++k) {
    for (const Span part : parts) {
      const Span piece = part.subspan(k * (part.size() / pieces), part.size() / pieces);
      table.insert(table.end(), piece.begin(), piece.end());
    }
  }
  return table;
}

template <class Sum, class Work>
void Estimator::reduce(const Batch& batch, Form form, Span x, Sum& out, const Work& work) {
  const std::uint64_t leaf = grain(own(batch), form);
  const auto sum_of = [&](const Batch& part) {
    PartialSum<Sum> partial;
    reduction_.run(part, leaf, partial.sum, work);
    return partial;
  };
  FunctionModel* function = model_.function();
  if (supply_.table) {
    const std::uint64_t most = kMostSupplied / (x.size() + 1);
    for (std::uint64_t at = batch.begin; at == batch.begin || at < batch.end; at += most) {
      const Batch part = batch.part(at, batch.end).first(most);
      const std::vector<double> table = supply_.table(x, part);
      const auto replay = function->replay(table, at);
      if (at == batch.begin) {
        reduction_.run(part, leaf, out, work);
      } else {
        out.merge(sum_of(part).sum);
      }
    }
  } else if (communicator_ == nullptr) {
    reduction_.run(batch, leaf, out, work);
  } else if (shards_) {
    out = over_ranks([&] { return sum_of(own(batch)); }, kMerge).sum;
  } else if (function != nullptr && batch.size() < 4 * communicator_->size() * leaf &&
             batch.size() * (x.size() + 1) <= kMostShared) {
    // Too few leaves to go round, and a call may take minutes: the ranks share out the calls, and
    // each adds up all results.
    const std::vector<double> table = shared_calls(x, batch, true);
    const auto replay = function->replay(table, batch.begin);
    over_ranks(
        [&] {
          reduction_.run(batch, leaf, out, work);
          return 0;
        },
        [](int&, int) {});
  } else {
    const SharedTree tree(communicator_->size(), batch, leaf);
    const auto own_sums = [&] {
      return tree.own_sums<PartialSum<Sum>>(communicator_->rank(), sum_of);
    };
    out = std::move(over_ranks(own_sums, kMerge).trees.at(0).sum.sum);
  }
}

std::vector<double> Estimator::call(Span points, const Batch& batch, bool gradients) {
  const std::uint64_t count = points.size() / layout().size() * batch.size();
  charge_with_calls(count);
  return shared_calls(points, batch, gradients);
}

std::vector<double> Estimator::call_each(Span points, SampleIds samples, bool gradients) {
  charge_with_calls(samples.size());
  return shared_calls(points, {0, 1}, gradients, samples);
}

void Estimator::tabulate(Span points, const Batch& batch,
                         const std::function<void(Span, std::size_t)>& take) {
  const std::size_t count = points.size() / layout().size();
  const std::size_t block = std::max<std::size_t>(kTileRows, 32768 / count);
  if (batch.size() * count > calls_left()) throw out_of_calls();
  for (std::uint64_t at = batch.begin; at < batch.end; at += block) {
    const Batch part = batch.part(at, batch.end).first(block);
    take(call(points, part, false), part.size());
  }
}

std::uint64_t Estimator::grain(const Batch& batch, Form form) const {
  // A matrix makes each sample dearer, and each leaf too, by about the same factor.
  const std::uint64_t most = std::max<std::uint64_t>(2048, 16 * layout().size());
  const std::uint64_t least =
      form == Form::full ? std::clamp<std::uint64_t>(model_.grain(), 512, most) : model_.grain();
  // Each leaf clears and merges a whole sum, so their number is bounded where that is large.
  const bool large = entries_of(form, layout().size()) + layout().size() > 65536;
  if (!large) return least;
  // A batch that is a fair part of a leaf is still worth two, which is cheaper than sharing one.
  if (form != Form::full && batch.size() <= least && batch.size() > least / 4)
    return (batch.size() + 1) / 2;
  return std::max(least, (batch.size() / 256) + 1);
}

void Estimator::moments(const Batch& batch, Span x, Moments& out, Form outer) {
  if (!supply_.table) charge_with_calls(batch.size());
  reduce(batch, outer, x, out,
         [&](const Leaf& leaf, Moments& sum) { model_.moments(x, outer, leaf, sum); });
}

void Estimator::hessian(const Batch& batch, Span x, Form form, bool stiffened, WeightedSum& out) {
  charge(batch.size());
  const ConvexModel& model = *convex();
  reduce(batch, form, x, out,
         [&](const Leaf& leaf, WeightedSum& sum) { model.hessian(x, form, stiffened, leaf, sum); });
}

HeldOutRows Estimator::held_out(const Batch& batch, Span x, Span inverse_hessian) {
  const ConvexModel& model = *convex();
  HeldOutRows out;
  reduce(
      batch, inverse_hessian.empty() ? Form::none : Form::full, x, out,
      [&](const Leaf& leaf, HeldOutRows& rows) { model.held_out(x, inverse_hessian, leaf, rows); });
  return out;
}

ColumnRanges Estimator::ranges(const Batch& batch) {
  const ConvexModel& model = *convex();
  ColumnRanges out;
  reduce(batch, Form::none, {}, out,
         [&](const Leaf& leaf, ColumnRanges& sum) { model.ranges(leaf, sum); });
  return out;
}

template <class Work>
void Estimator::on_line(Line& line, const Work& work) {
  if (!supply_.table) spend_calls(line.batch.size());
  const bool seen = line.number != 0 && line.number == lines_;
  const Line mine{.x = line.x, .direction = line.direction, .batch = own(line.batch), .seen = seen};
  if (!seen) {
    ++lines_;
    model_.prepare(mine);
  }
  work(mine);
  line.number = lines_;
}

void Estimator::hessian_product(Line& line, WeightedSum& out) {
  charge(line.batch.size());
  const ConvexModel& model = *convex();
  on_line(line, [&](const Line& mine) {
    reduce(line.batch, Form::none, line.x, out,
           [&](const Leaf& leaf, WeightedSum& sum) { model.hessian_product(mine, leaf, sum); });
  });
}

Welford Estimator::along(Line& line) {
  Welford out;
  on_line(line, [&](const Line& mine) {
    reduce(line.batch, Form::none, line.x, out,
           [&](const Leaf& leaf, Welford& sum) { model_.along(mine, leaf, sum); });
  });
  return out;
}

Welford Estimator::value(Line& line, double step) {
  charge(line.batch.size());
  std::vector<double> point;
  if (communicator_ != nullptr && model_.function() != nullptr)
    FunctionModel::point_on(line, step, point);
  Welford out;
  on_line(line, [&](const Line& mine) {
    reduce(line.batch, Form::none, point, out,
           [&](const Leaf& leaf, Welford& sum) { model_.value(mine, step, leaf, sum); });
  });
  return out;
}

template <class List, class Work>
void Estimator::list_leaves(const Batch& batch, std::uint64_t grain, std::vector<List>& out,
                            const Work& work) {
  const auto list_own = [&] {
    const Batch rows = own(batch);
    out.resize((rows.size() + grain - 1) / grain);
    reduction_.for_each_leaf(
        rows, grain, [&](const Leaf& leaf, std::size_t number) { work(leaf, out[number]); });
  };
  if (communicator_ == nullptr) return list_own();
  // An exchange also where each rank has all rows, so that all hear of a stop at the same batch.
  std::vector<List> all = over_ranks(
      [&] {
        list_own();
        return shards_ ? std::exchange(out, {}) : std::vector<List>();
      },
      kAppend);
  if (shards_) out = std::move(all);
}

void Estimator::copy_rows(const Batch& batch, RowBlock& out) {
  const ConvexModel& model = *convex();
  const RowShape shape = model.rows().shape();
  out.columns = shape.columns;
  out.new_columns.clear();
  list_leaves(batch, 1 + (kEntriesOfRowList / (shape.row_size + 1)), out.lists,
              [&](const Leaf& leaf, RowList& rows) { model.copy_rows(leaf, rows); });
}

std::vector<InfluentialRows> Estimator::influential_rows(const Batch& batch, Span x, Span chances) {
  charge(batch.size());
  const ConvexModel& model = *convex();
  std::vector<InfluentialRows> sample;
  list_leaves(batch, grain(own(batch)), sample, [&](const Leaf& leaf, InfluentialRows& rows) {
    model.influential_rows(x, chances, leaf, rows);
  });
  return sample;
}

}  // namespace riskmin::detail
