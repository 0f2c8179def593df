#pragma once

// A checkpoint describes a run between two batches, and a batch of slow calls may take hours. So
// each slow call is also appended to a file beside it. A resumed run makes the same calls in the
// same batches, and takes from that file those that were finished.

#include <atomic>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "riskmin/detail/output_file.hpp"
#include "riskmin/detail/samples.hpp"
#include "riskmin/options.hpp"

namespace riskmin::detail {

class CallJournal final : public SampleFunction {
 public:
  /// Reads the journal of `options.resume`, if there is one of this problem, and writes that of
  /// `options.checkpoint`.
  CallJournal(SampleFunction& inner, std::size_t dimension, const Options& options);

  /// After a run that was not cut short.
  void remove();
  /// Why the file could not be written, or nothing.
  [[nodiscard]] const std::string& failure() const { return failure_; }

  Samples& samples() override { return inner_.samples(); }
  [[nodiscard]] bool has_gradient() const override { return inner_.has_gradient(); }
  [[nodiscard]] bool has_workers() const override { return inner_.has_workers(); }
  void evaluate(std::span<const double> x, SampleIds ids, std::uint64_t seed, double* values,
                double* gradients) const override;
  void evaluate_each(const CallList& calls) const override;

 private:
  void read(const std::string& path, std::size_t key_bytes, std::size_t row_bytes);
  bool take_known(const CallList& calls, std::size_t k) const;
  void append(const CallList& calls, std::size_t k) const;

  SampleFunction& inner_;
  std::string path_;
  std::string header_;
  mutable std::mutex mutex_;
  /// From a call's sample and point to its results, all as bytes.
  mutable std::unordered_multimap<std::string, std::string> known_;
  mutable std::string unwritten_;  ///< What the file begins with, until it is opened.
  mutable std::optional<OutputFile> file_;
  mutable std::string failure_;
  mutable std::atomic<bool> slow_ = true;
};

}  // namespace riskmin::detail
