#pragma once

#include <functional>

#include "lib/samples/labels.hpp"
#include "streams/row_store.hpp"

namespace riskmin::detail {

/// Rows that arrive page by page and wait in a store.
class StoredRows : public RowSource {
 public:
  [[nodiscard]] bool one_shot() const override { return true; }
  Filled fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) final;
  void release(std::uint64_t begin) final { store_.release(begin); }
  void mark() override { store_.mark(); }

  [[nodiscard]] std::uint64_t first_rows() const final { return first_rows_; }
  [[nodiscard]] std::uint64_t first_held() const final { return store_.first_held(); }
  [[nodiscard]] RowShape shape() const final { return store_.shape(class_count()); }
  void load(SampleIds ids, std::uint64_t /*seed*/, Tile& tile) const final {
    store_.load(ids, tile);
  }
  [[nodiscard]] std::vector<std::string> warnings() const override;

 protected:
  /// Passes pages to `take` while they are there and it returns true. Waits briefly for the first.
  virtual void pump(const std::function<bool(Page)>& take) = 0;
  /// No rows are wanted for a while, and this many bytes may be spent on what comes next.
  virtual void idle(std::size_t /*bytes*/) {}
  [[nodiscard]] virtual bool over() const = 0;
  /// Why the rows ended early, if they did.
  [[nodiscard]] virtual std::string error() const = 0;
  [[nodiscard]] virtual const LabelCoder& labels() const = 0;

  /// Those of the rows admitted so far, and of the first rows.
  [[nodiscard]] std::size_t class_count() const;
  [[nodiscard]] std::vector<std::string> classes() const;

  RowStore store_;
  std::uint64_t first_rows_ = 0;
  std::size_t first_classes_ = 0;
  bool expects_drift_ = false;
};

}  // namespace riskmin::detail
