#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "lib/ranks/crew.hpp"
#include "lib/samples/archive.hpp"
#include "lib/samples/offsets.hpp"
#include "riskmin/detail/samples.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin::detail {

/// What decides a run's bits apart from its samples.
struct Recipe {
  Options options;                     ///< Only its method's settings are stored.
  std::optional<LinearModel> model{};  ///< Absent for a user's objective.
  std::size_t dimension = 0;           ///< Of a user's objective.
  std::vector<Offset> offsets{};
  double l2_strength = 1;
  Loss asked_loss = Loss::automatic;  ///< Before the labels chose one.
  Crew* crew = nullptr;
  bool sharded = false;
};

/// A run between two batches.
struct Boundary {
  std::uint64_t begin = 0;  ///< The first sample that is still needed.
  std::uint64_t iterations = 0;
  std::uint64_t evaluations = 0;
  std::uint64_t calls = 0;
  std::uint64_t failed_calls = 0;
  std::string controller{};  ///< Empty if the run has to start over.
};

/// With no samples, it says only that the run has not begun. Returns how much input it covers.
std::uint64_t write_checkpoint(Recipe recipe, Boundary boundary, Samples* samples,
                               bool with_queued);

/// The stored settings and the budgets: what must be the same on all ranks.
std::string settings_of(Recipe recipe);

/// A checkpoint, read and verified.
class Checkpoint {
 public:
  /// Takes its settings into `recipe`, and refuses those given there that differ. Null if there
  /// is nothing to resume.
  static std::unique_ptr<Checkpoint> open(Recipe& recipe);

  /// For `RowSource::open`. Null unless the run was on a stream of rows.
  Archive* stream() { return has_stream_ ? &archive_ : nullptr; }
  /// Refuses a source of another kind or size. Null if the run has to start over.
  const Boundary* boundary_for(Samples& samples) const;

  explicit Checkpoint(std::string path);
  [[nodiscard]] bool begun() const { return begun_; }

 private:
  std::string path_;
  std::string bytes_;
  Archive archive_{std::string_view()};
  bool begun_ = false;
  bool one_shot_ = false;
  bool has_stream_ = false;
  std::optional<std::uint64_t> population_;
  Boundary boundary_;
};

}  // namespace riskmin::detail
