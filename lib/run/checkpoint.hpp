#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "lib/models/layout.hpp"
#include "lib/run/checkpoint_file.hpp"
#include "lib/run/settings.hpp"
#include "riskmin/detail/samples.hpp"

namespace riskmin::detail {

/// A run between two batches.
struct Boundary {
  std::uint64_t begin = 0;  ///< The first sample that is still needed.
  std::uint64_t iterations = 0;
  std::uint64_t evaluations = 0;
  std::uint64_t calls = 0;
  std::uint64_t failed_calls = 0;
  std::vector<Section> solver{};  ///< Empty if the run has to start over.
};

/// With no samples, it says only that the run has not begun. Returns how much input it covers.
std::uint64_t write_checkpoint(const RunSettings& settings, Boundary boundary, Samples* samples,
                               bool with_queued);

/// A checkpoint, read and verified.
class Checkpoint {
 public:
  /// Completes `settings` with the stored ones, and refuses given ones that differ. Null if there
  /// is nothing to resume.
  static std::unique_ptr<Checkpoint> open(RunSettings& settings);

  /// For `RowSource::open`. Null unless the run was on a stream of rows.
  Archive* stream() { return rows_ ? &*rows_ : nullptr; }
  /// Refuses a source of another kind or size. False if the run has to start over.
  bool resume(Samples& samples, std::optional<Layout> layout = {});
  /// Whether that was because release 0.1 read the same data differently.
  [[nodiscard]] bool started_over() const { return started_over_; }

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] const Boundary& boundary() const { return boundary_; }
  /// Those of release 0.1 do not say whether a user's objective had a constraint.
  [[nodiscard]] bool may_have_lost_constraint() const { return may_have_lost_constraint_; }
  /// Gives the solver its sections, all of which it must use.
  void restore_solver(const std::function<void(Sections&)>& restore) const;

 private:
  void read(RunSettings& settings, bool is_shard);

  [[nodiscard]] bool was_read_otherwise(const Samples& samples, std::optional<Layout> layout) const;

  std::string name_;
  std::string bytes_;
  std::optional<Archive> rows_;
  bool may_have_lost_constraint_ = false;
  bool from_first_release_ = false;
  bool started_over_ = false;
  bool begun_ = false;
  bool one_shot_ = false;
  std::optional<std::uint64_t> population_;
  Boundary boundary_;
};

}  // namespace riskmin::detail
