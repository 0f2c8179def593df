#pragma once

#include "lib/samples/labels.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// Another source's rows as they are: the base of layers that change one thing about them.
class ForwardedRows : public RowSource {
 public:
  /// The source must outlive it.
  explicit ForwardedRows(RowSource& source) : source_(source) {}

  Targets open(const RowRequest& request) override { return source_.open(request); }
  Filled fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) override {
    return source_.fill(end, budget, keep);
  }
  void load(SampleIds ids, std::uint64_t seed, Tile& tile) const override {
    source_.load(ids, seed, tile);
  }
  void release(std::uint64_t begin) override { source_.release(begin); }
  void agree() override { source_.agree(); }
  void mark() override { source_.mark(); }
  void resume_at(std::uint64_t begin) override { source_.resume_at(begin); }
  std::uint64_t save(Archive& archive, std::uint64_t begin, bool with_queued) override {
    return source_.save(archive, begin, with_queued);
  }

  [[nodiscard]] std::optional<std::uint64_t> population() const override {
    return source_.population();
  }
  [[nodiscard]] double total_weight() const override { return source_.total_weight(); }
  [[nodiscard]] bool one_shot() const override { return source_.one_shot(); }
  [[nodiscard]] bool is_input() const override { return source_.is_input(); }
  [[nodiscard]] bool settled() const override { return source_.settled(); }
  [[nodiscard]] std::uint64_t first_rows() const override { return source_.first_rows(); }
  [[nodiscard]] std::uint64_t first_held() const override { return source_.first_held(); }
  [[nodiscard]] std::uint64_t row_number(std::uint64_t id) const override {
    return source_.row_number(id);
  }
  [[nodiscard]] RowShape shape() const override { return source_.shape(); }
  [[nodiscard]] std::vector<std::string> warnings() const override { return source_.warnings(); }
  [[nodiscard]] RowDescription describe() const override { return source_.describe(); }
  [[nodiscard]] LabelCensus census() const override { return source_.census(); }
  [[nodiscard]] std::shared_ptr<RowSource> provisional() const override {
    return source_.provisional();
  }
  [[nodiscard]] std::vector<std::string> field_names() const override {
    return source_.field_names();
  }
  [[nodiscard]] bool has_fields() const override { return source_.has_fields(); }
  [[nodiscard]] Field field_of(std::size_t column) const override {
    return source_.field_of(column);
  }
  [[nodiscard]] std::vector<std::string> hashed_names(
      std::span<const std::size_t> columns) const override {
    return source_.hashed_names(columns);
  }
  [[nodiscard]] std::size_t first_of_occurring_columns() const override {
    return source_.first_of_occurring_columns();
  }

 protected:
  RowSource& source_;
};

}  // namespace riskmin::detail
