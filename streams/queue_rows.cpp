#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <deque>
#include <stdexcept>
#include <utility>

#include "riskmin/queue.hpp"
#include "streams/formats/parser.hpp"
#include "streams/formats/row_terms.hpp"
#include "streams/stored_rows.hpp"

namespace riskmin {
namespace detail {
namespace {

/// The labels of this many rows choose the loss.
constexpr std::size_t kFirstRows = 256;

class QueueRows final : public StoredRows {
 public:
  explicit QueueRows(const RowQueue::Shape& shape) : shape_(shape), channel_(shape.capacity) {}

  bool push(const Row& row) {
    check(row);
    return channel_.push([&](Page& page) {
      page.values.insert(page.values.end(), row.values.begin(), row.values.end());
      if (shape_.dense_features == 0) {
        page.indices.insert(page.indices.end(), row.indices.begin(), row.indices.end());
        tidy_open_row(page);
      }
      RowTerms{row.weight * row.frequency, row.offset, row.frequency > 0 ? row.frequency : 1}
          .add_to(page, weighted(), extras());
      page.end_row(row.label + 0.0);
    });
  }

  void finish() override { channel_.close(); }

  Targets open(const RowRequest& request) override {
    if (std::exchange(opened_, true)) throw std::logic_error("a queue serves one run only");
    predicting_ = request.model != nullptr;
    expects_drift_ = request.expects_drift;
    if (request.resume != nullptr && resume(*request.resume)) return coder_.targets();
    const std::size_t wanted =
        request.model != nullptr ? 0 : std::min<std::uint64_t>(kFirstRows, request.most_rows);
    while (first_.rows() < wanted && !ended_ && request.keep()) {
      const Page page = take();
      first_.append(page, 0, page.rows());
    }
    settled_ = first_.rows() >= wanted;
    first_rows_ = std::min(first_.rows(), wanted);
    LabelCensus census;
    for (const double label : std::span(first_.labels).first(first_rows_))
      census.add({.number = label});
    if (request.model != nullptr) {
      coder_ = LabelCoder::frozen(request.targets, *request.classes);
    } else {
      coder_ = shape_.classes > 0 ? LabelCoder::numbered(request.targets, shape_.classes)
                                  : LabelCoder(request.targets, census);
    }
    first_classes_ = coder_.classes().size();
    store_ = RowStore(shape_.dense_features, weighted(), 0, extras());
    store_.push(coded(settled_ ? std::exchange(first_, {}) : first_));
    first_rows_ = std::min(first_rows_, store_.pushed());
    return coder_.targets();
  }

  [[nodiscard]] std::shared_ptr<RowSource> provisional() const override {
    auto copy = std::make_shared<QueueRows>(shape_);
    copy->first_ = first_;
    copy->ended_ = true;
    return copy;
  }

  [[nodiscard]] bool settled() const override { return settled_; }

  std::uint64_t save(Archive& archive, std::uint64_t begin, bool with_queued) override {
    archive(settled_, first_);
    const std::uint64_t end = settled_ ? store_.save(archive, begin, with_queued) : first_.rows();
    if (settled_) archive(coder_, first_classes_);
    // Those after the last row count only once no more can come.
    std::uint64_t passed_over = passed_over_before(ended_ && end == taken_ ? end + 1 : end);
    archive(passed_over);
    return end + passed_over;
  }

  void mark() override {
    StoredRows::mark();
    while (gaps_.size() > 1 && gaps_[1].row < store_.tally().rows) gaps_.pop_front();
  }

  [[nodiscard]] RowDescription describe() const override { return {shape().columns, classes()}; }

 private:
  [[nodiscard]] bool weighted() const { return shape_.weighted || shape_.has_frequencies; }
  [[nodiscard]] Extras extras() const { return {shape_.has_offsets, shape_.has_frequencies}; }

  void check(const Row& row) const {
    const bool dense = shape_.dense_features > 0;
    if (dense ? row.values.size() != shape_.dense_features || !row.indices.empty()
              : row.values.size() != row.indices.size()) {
      throw InputError(fmt::format("a row has {} values and {} indices, but the queue takes {}",
                                   row.values.size(), row.indices.size(),
                                   dense ? fmt::format("{} values alone", shape_.dense_features)
                                         : "an index for each value"));
    }
    const auto finite = [](double value) { return std::isfinite(value); };
    if (row.weight * row.frequency != 0 &&
        (!std::ranges::all_of(row.values, finite) || !finite(row.label) || !finite(row.offset)))
      throw InputError("a row has a value or label that is not finite");
    if (!finite(row.frequency) || row.frequency < 0)
      throw InputError("a row's frequency is negative or not finite");
    if ((row.offset != 0 && !shape_.has_offsets) || (row.frequency != 1 && !shape_.has_frequencies))
      throw InputError("a row has an offset or a frequency, but the queue's shape has none");
    if (!finite(row.weight) || row.weight < 0)
      throw InputError("a row's weight is negative or not finite");
    if (row.weight != 1 && !shape_.weighted)
      throw InputError("a row has a weight, but the queue is not weighted");
    if (std::ranges::any_of(row.indices, [](std::int32_t index) {
          return static_cast<std::size_t>(index) >= kMostColumns;
        })) {
      throw InputError(fmt::format("a row has an index outside 0 to {}", kMostColumns - 1));
    }
  }

  bool resume(Archive& archive) {
    archive(settled_, first_);
    if (settled_) {
      store_.restore(archive);
      archive(coder_, first_classes_);
    }
    if (archive.version() != Archive::kUnversioned) archive(gaps_.front().passed_over);
    taken_ = settled_ ? store_.pushed() : first_.rows();
    if (!settled_) return false;
    if (store_.dense_width() != shape_.dense_features || store_.shape(0).weighted != weighted() ||
        store_.shape(0).extras != extras()) {
      throw InputError("the checkpoint is from a queue of another shape");
    }
    return true;
  }

  /// A fit passes over rows of weight 0, whatever they hold.
  Page take() {
    Page page;
    ended_ = !channel_.take(page);
    if (!predicting_ && std::ranges::count(page.weights, 0.0) > 0) {
      const Page all = std::exchange(page, {});
      for (std::size_t i = 0; i < all.rows(); ++i) {
        if (all.weights[i] != 0) {
          page.append(all, i, i + 1);
          continue;
        }
        const std::uint64_t row = taken_ + page.rows();
        if (gaps_.back().row != row) gaps_.push_back({row, gaps_.back().passed_over});
        ++gaps_.back().passed_over;
      }
    }
    taken_ += page.rows();
    return page;
  }

  /// The rows of weight 0 that came before one of the rows below `end`.
  [[nodiscard]] std::uint64_t passed_over_before(std::uint64_t end) const {
    const auto after = std::ranges::lower_bound(gaps_, end, {}, &Gap::row);
    return (after == gaps_.begin() ? after : after - 1)->passed_over;
  }

  /// Up to the first label that the loss does not take. The copy has no spare capacity.
  Page coded(const Page& page) {
    Page out = page;
    std::size_t row = 0;
    try {
      for (; row < page.rows(); ++row) out.labels[row] = coder_.code({.number = page.labels[row]});
    } catch (const InputError& error) {
      const std::uint64_t id = store_.pushed() + row;
      error_ = fmt::format("row {}: {}", id + passed_over_before(id + 1), error.what());
      Page before;
      before.append(out, 0, row);
      return before;
    }
    return out;
  }

  void pump(const std::function<bool(Page)>& give) override { give(coded(take())); }
  [[nodiscard]] bool over() const override { return ended_ || !error_.empty(); }
  [[nodiscard]] std::string error() const override { return error_; }
  [[nodiscard]] const LabelCoder& labels() const override { return coder_; }

  struct Gap {
    std::uint64_t row;
    std::uint64_t passed_over;  ///< All rows of weight 0 before that one.
  };

  RowQueue::Shape shape_;
  Channel<Page> channel_;
  Page first_;  ///< Until there are enough rows to begin.
  std::uint64_t taken_ = 0;
  std::deque<Gap> gaps_{{0, 0}};
  bool predicting_ = false;
  bool opened_ = false;
  bool settled_ = false;
  bool ended_ = false;
  LabelCoder coder_;
  std::string error_;
};

}  // namespace
}  // namespace detail

RowQueue::RowQueue(const Shape& shape) : rows_(std::make_shared<detail::QueueRows>(shape)) {}

bool RowQueue::push(const Row& row) {
  return static_cast<detail::QueueRows&>(rows_.source()).push(row);
}

void RowQueue::close() { rows_.source().finish(); }

}  // namespace riskmin
