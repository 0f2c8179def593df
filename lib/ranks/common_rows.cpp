#include "lib/ranks/common_rows.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <functional>
#include <stdexcept>
#include <unordered_map>
#include <utility>

#include "lib/samples/labels.hpp"
#include "lib/samples/spelling.hpp"
#include "lib/samples/twins.hpp"

namespace riskmin::detail {
namespace {

/// Names in the order in which all ranks came to know them, and where this rank's own stand.
/// Shards may spell one value in different ways, and the first spelling names it.
struct SharedNames {
  std::function<std::string(const std::string&)> value_of;
  std::vector<std::string> all{};
  std::vector<std::int32_t> places{};
  std::unordered_map<std::string, std::int32_t> index{};  ///< By name, and failing that by value.
  bool moved = false;

  void add(const std::string& name, bool own) {
    auto found = index.find(name);
    if (found == index.end()) found = index.find(value_of(name));
    const std::int32_t place = found == index.end() ? append(name) : found->second;
    if (!own) return;
    moved = moved || std::cmp_not_equal(place, places.size());
    places.push_back(place);
  }

  /// Each spelling that a checkpoint has keeps its own place.
  void restore(const std::vector<std::string>& names) {
    for (const std::string& name : names) append(name);
  }

  std::int32_t append(const std::string& name) {
    const auto place = static_cast<std::int32_t>(all.size());
    all.push_back(name);
    index[name] = place;
    index.try_emplace(value_of(name), place);
    return place;
  }
};

/// What a rank has met since the last exchange.
struct ShardUpdate {
  ShardReport report;
  std::size_t columns = 0;
  std::size_t row_size = 0;
  bool weighted = false;
  bool dense = false;
  std::vector<std::string> warnings;
};

void transfer(Archive& archive, ShardUpdate& n) {
  ShardReport& t = n.report;
  archive(t.keys, t.classes, t.uses_first_column, t.defects, t.ending, t.cause, n.columns,
          n.row_size, n.weighted, n.dense, n.warnings);
}

std::string label_column(const Schema& schema) {
  const auto found = std::ranges::find(schema.columns, Role::label, &Column::role);
  return found == schema.columns.end() ? "" : found->name;
}

class CommonRows final : public RowSource {
 public:
  CommonRows(Communicator& communicator, RowSource& own) : communicator_(communicator), own_(own) {}

  [[nodiscard]] std::optional<std::uint64_t> population() const override {
    return own_.population();
  }
  [[nodiscard]] double total_weight() const override { return own_.total_weight(); }
  [[nodiscard]] bool one_shot() const override { return own_.one_shot(); }
  [[nodiscard]] bool is_input() const override { return true; }
  [[nodiscard]] std::uint64_t first_rows() const override { return own_.first_rows(); }
  [[nodiscard]] std::uint64_t first_held() const override { return own_.first_held(); }
  [[nodiscard]] bool settled() const override { return own_.settled(); }
  Filled fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) override {
    return own_.fill(end, budget, keep);
  }
  void release(std::uint64_t begin) override { own_.release(begin); }
  void mark() override { own_.mark(); }
  [[nodiscard]] RowShape shape() const override { return shape_; }
  [[nodiscard]] std::vector<std::string> warnings() const override { return warnings_; }
  [[nodiscard]] LabelCensus census() const override { return census_; }
  [[nodiscard]] std::vector<std::string> field_names() const override { return own_.field_names(); }
  [[nodiscard]] std::vector<std::string> hashed_names(
      std::span<const std::size_t> columns) const override {
    return own_.hashed_names(columns);
  }
  [[nodiscard]] Field field_of(std::size_t column) const override {
    return own_.field_of(column < own_columns_.size() ? own_columns_[column] : column);
  }

  std::uint64_t save(Archive& archive, std::uint64_t begin, bool with_queued) override {
    archive(schema_, features_.all, classes_.all, shape_.columns);
    return own_.save(archive, begin, with_queued);
  }

  Targets open(const RowRequest& given) override {
    RowRequest request = given;
    if (request.resume != nullptr) {
      std::vector<std::string> keys;
      std::vector<std::string> classes;
      (*request.resume)(schema_, keys, classes, shape_.columns);
      features_.restore(keys);
      classes_.restore(classes);
    } else {
      survey_together(request);
    }
    const auto open_own = [&](bool due) {
      communicator_.while_waiting(given.keep, [&](const KeepReading& keep) {
        request.keep = keep;
        if (due) targets_ = own_.open(request);
      });
    };
    open_own(true);
    // All labels of all files decide, and a rank that guessed otherwise reads its file again.
    if (request.targets == Targets::automatic && !own_.one_shot()) {
      count_labels(true, request);
      // A few strays that were skipped as bad rows do not make two classes into numbers.
      const bool strays = census_.two_but_for_strays() &&
                          communicator_.any(targets_ == Targets::two_classes &&
                                            own_.shard_report(0).defects.bad_rows > 0);
      if (!census_.empty()) request.targets = strays ? Targets::two_classes : census_.suggestion();
      open_own(!census_.empty() && request.targets != targets_);
    }
    communicator_.require_same(bytes_of(targets_), "the loss that their labels suggest; name one");
    agree();
    return targets_;
  }

  void agree() override {
    const std::vector<ShardUpdate> all = communicator_.gather([&] {
      const RowShape shape = own_.shape();
      return ShardUpdate{own_.shard_report(features_.places.size()),
                         shape.columns,
                         shape.row_size,
                         shape.weighted,
                         shape.dense,
                         own_.warnings()};
    });
    total_ = {};
    warnings_.clear();
    shape_.row_size = 0;
    for (std::size_t r = 0; r < all.size(); ++r) take(all[r], r == communicator_.rank());
    shape_.columns = std::max(shape_.columns, features_.all.size());
    shape_.weighted = all[communicator_.rank()].weighted;
    shape_.extras = schema_ ? schema_->extras() : own_.shape().extras;

    std::vector<std::string> met;
    for (const ShardUpdate& update : all)
      met.insert(met.end(), update.report.classes.begin(), update.report.classes.end());
    std::ranges::sort(met, label_before);
    for (const std::string& name : met) classes_.add(name, false);
    classes_.places.clear();
    for (const std::string& name : all[communicator_.rank()].report.classes)
      classes_.add(name, true);
    if (targets_ == Targets::two_classes && classes_.all.size() > 2) {
      total_.ending = Status::bad_input;
      total_.cause = fmt::format(
          "the shards have the labels '{:.40}', '{:.40}' and '{:.40}': the logistic loss takes two",
          classes_.all[0], classes_.all[1], classes_.all[2]);
      classes_.all.resize(2);
      throw Halt(Status::bad_input, total_.cause);
    }
    shape_.classes = classes_.all.size();
    if (!schema_) return;
    twin_labels_.find_among(classes_.all);
    twin_labels_.report(warnings_);
    twin_categories_.find_among(features_.all);
    twin_categories_.report(warnings_);
  }

  void load(SampleIds ids, std::uint64_t seed, Tile& tile) const override {
    own_.load(ids, seed, tile);
    if (!tile.sparse && tile.width != shape_.columns) {
      throw Halt(Status::bad_input, fmt::format("rank {} has {} features, and another has {}",
                                                communicator_.rank(), tile.width, shape_.columns));
    }
    for (std::size_t i = 0; classes_.moved && i < tile.count; ++i) {
      double& label = tile.labels[i];
      // Two classes can only have changed places, and a label may be a proportion.
      label = targets_ == Targets::two_classes ? 1 - label
                                               : classes_.places[static_cast<std::size_t>(label)];
    }
    if (!features_.moved || !tile.sparse) return;
    const std::int32_t* places = features_.places.data();
    tile.renumber([=](std::int32_t own) { return places[own]; },
                  [=](std::int32_t own) { __builtin_prefetch(places + own); });
    tile.ascending_below = 0;
    if (!one_shot()) tile.sort_rows();
  }

  [[nodiscard]] RowDescription describe() const override {
    RowDescription description{
        .columns = shape_.columns, .classes = classes_.all, .defects = total_.defects};
    if (total_.ending) description.cut_short = Halt(*total_.ending, total_.cause);
    if (!schema_) return description;
    description.schema = *schema_;
    description.schema.keys = features_.all;
    description.complete_schema(total_.uses_first_column);
    return description;
  }

 private:
  /// The first rank that has rows says what the columns mean.
  void survey_together(RowRequest& request) {
    std::optional<Schema> own;
    communicator_.while_waiting(KeepReading(request.keep), [&](const KeepReading& keep) {
      RowRequest looking = request;
      looking.keep = keep;
      own = own_.preview(looking);
    });
    for (auto& schema : communicator_.gather([&] { return own; })) {
      if (!schema_) schema_ = std::move(schema);
    }
    if (schema_) request.common = &*schema_;
    communicator_.require_same(own_.streamed() ? "stream" : "file",
                               "their kind of source: file or stream");
    // A later part of a table may have taken another column for the label.
    count_labels(own && label_column(*own) == label_column(*schema_), request);
    request.targets = targets_for(request.targets, schema_ && schema_->has(Role::exposure));
    if (request.targets == Targets::automatic && own_.streamed() && !census_.empty())
      request.targets = census_.suggestion();
  }

  void count_labels(bool with_own, RowRequest& request) {
    census_ = {};
    for (const LabelCensus& part :
         communicator_.gather([&] { return with_own ? own_.census() : LabelCensus(); }))
      census_.merge(part);
    request.labels = census_.empty() ? nullptr : &census_;
  }

  void take(const ShardUpdate& update, bool own) {
    const ShardReport& report = update.report;
    const std::size_t known = features_.places.size();
    for (const std::string& key : report.keys) features_.add(key, own);
    own_columns_.resize(features_.all.size());
    for (std::size_t column = known; column < features_.places.size(); ++column)
      own_columns_[static_cast<std::size_t>(features_.places[column])] = column;
    shape_.columns = std::max(shape_.columns, update.columns);
    shape_.row_size = std::max(shape_.row_size, update.row_size);
    shape_.dense = shape_.dense || update.dense;
    total_.uses_first_column = total_.uses_first_column || report.uses_first_column;
    total_.defects += report.defects;
    if (report.ending && total_.ending != Status::bad_input)
      std::tie(total_.ending, total_.cause) = std::tie(report.ending, report.cause);
    for (const std::string& warning : update.warnings) {
      if (std::ranges::find(warnings_, warning) == warnings_.end()) warnings_.push_back(warning);
    }
  }

  Communicator& communicator_;
  RowSource& own_;
  Targets targets_ = Targets::automatic;
  std::optional<Schema> schema_;  ///< Absent for rows that are not read from an input.
  LabelCensus census_;
  SharedNames features_{[this](const std::string& key) {
    std::string storage;
    return std::string(key_by_value(key, schema_ && schema_->comma_in_categories(), storage));
  }};
  std::vector<std::size_t> own_columns_;  ///< The inverse of the features' places.
  SharedNames classes_{[](const std::string& name) { return Label::parse(name).value(); }};
  Twins twin_labels_{Twins::Of::labels};
  Twins twin_categories_{Twins::Of::categories};
  RowShape shape_;
  ShardReport total_;
  std::vector<std::string> warnings_;
};

}  // namespace

std::unique_ptr<RowSource> common_rows(Communicator& communicator, RowSource& own) {
  return std::make_unique<CommonRows>(communicator, own);
}

}  // namespace riskmin::detail
