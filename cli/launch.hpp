#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "cli/launcher.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin::cli {

/// One process, or one rank of those that mpirun started or that `{rank}` in a path asks for.
class Launch {
 public:
  /// Throws if it is to share a fit with other processes and cannot join them.
  explicit Launch(std::vector<std::string> data);
  Launch(const Launch&) = delete;
  Launch& operator=(const Launch&) = delete;
  ~Launch();

  /// Only the first rank prints and writes.
  [[nodiscard]] bool first() const { return rank_ == 0; }
  [[nodiscard]] const std::vector<std::string>& own_data() const { return data_; }
  /// Throws on every rank if `work` throws on any.
  void together(const std::function<void()>& work) const;
  [[nodiscard]] Fit fit(const LinearModel& model, const Rows& rows, const Options& options) const;

 private:
  void join(const std::optional<Launcher>& launcher);
  [[nodiscard]] Fit fit_unwarned(const LinearModel& model, const Rows& rows,
                                 const Options& options) const;

  std::vector<std::string> data_;
  std::string warning_;
  bool shards_;
  bool joined_ = false;
  int rank_ = 0;
};

}  // namespace riskmin::cli
