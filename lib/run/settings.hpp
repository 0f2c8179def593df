#pragma once

#include <optional>
#include <string>
#include <vector>

#include "lib/ranks/communicator.hpp"
#include "lib/samples/column_shifts.hpp"
#include "lib/samples/sections.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin::detail {

/// What decides a run's bits apart from its samples, and where it runs and is kept.
struct RunSettings {
  Options options;                     ///< Budgets and the tolerance are not stored.
  std::optional<LinearModel> model{};  ///< Absent for a user's objective.
  std::size_t dimension = 0;           ///< Of a user's objective.
  std::vector<ColumnShift> shifts{};
  double l2_strength = 1;
  // What the model gives, or what was chosen from the first rows where it asks for that.
  double l1 = 0;
  std::vector<ClassWeight> class_weights{};
  bool starts_warm = false;  ///< The model of a warm start is not stored, as the iterate has it.
  /// Whether the solver may leave out columns that never occur. Release 0.1 did not.
  bool skips_unused = false;
  Loss asked_loss = Loss::automatic;  ///< Before the labels chose one.
  Communicator* communicator = nullptr;
  bool sharded = false;
  /// If set, it stands for the files of both `Options::resume` and `Options::checkpoint`. An empty
  /// one has nothing to resume.
  std::string* checkpoint_in_memory = nullptr;

  [[nodiscard]] bool resumes() const {
    return checkpoint_in_memory != nullptr ? !checkpoint_in_memory->empty()
                                           : !options.resume.empty();
  }
  [[nodiscard]] bool saves() const {
    return checkpoint_in_memory != nullptr || !options.checkpoint.empty();
  }
};

/// Every rank's result if each has rows of its own, and else this rank's alone.
template <class Work>
auto from_all_shards(const RunSettings& settings, const Work& work) {
  Communicator alone(nullptr);
  return (settings.sharded ? *settings.communicator : alone).gather(work);
}

/// Each stored setting is a section, so one that a checkpoint lacks has its default.
void save_settings(RunSettings settings, Sections& sections);

/// Takes what is stored into `settings`. Throws `std::invalid_argument`, which names the
/// checkpoint at `path`, for a given setting that differs and for a function that is not given
/// again.
void restore_settings(Sections& sections, const std::string& path, RunSettings& settings);

/// Whether these sections, of a user's objective, fail to say if it had a constraint.
bool omits_constraint(const Sections& sections);

/// The stored settings and the budgets: what must be the same on all ranks.
std::string shared_settings(RunSettings settings);

}  // namespace riskmin::detail
