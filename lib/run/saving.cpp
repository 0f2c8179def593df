#include "lib/run/saving.hpp"

#include <limits>
#include <system_error>

#include "lib/run/files.hpp"
#include "lib/run/shard_index.hpp"

namespace riskmin::detail {
namespace {

void write_or_throw(Communicator& communicator, const std::function<void()>& write) {
  const auto attempt = [&]() -> std::string {
    try {
      write();
      return {};
    } catch (const std::system_error& error) {
      return error.what();
    }
  };
  for (const std::string& cause : communicator.gather(attempt)) {
    if (!cause.empty()) throw CannotSave(cause);
  }
}

}  // namespace

void begin_checkpoints(RunSettings& settings) {
  Options& options = settings.options;
  if (options.checkpoint.empty()) return;
  const bool first = settings.communicator->rank() == 0;
  if (first) require_writable(options.checkpoint);
  if (settings.communicator->any(first && !is_replaceable(options.checkpoint))) {
    if (settings.sharded) {
      throw std::invalid_argument("a checkpoint of shards is several files, so it cannot go to " +
                                  options.checkpoint);
    }
    options.save_seconds = std::numeric_limits<double>::infinity();
    return;
  }
  if (!first || same_file(options.resume, options.checkpoint)) return;
  std::error_code ignored;
  // A pipe has given its checkpoint already, and has nothing left to copy.
  if (std::filesystem::is_regular_file(options.resume, ignored) && !settings.sharded) {
    replace_file(options.checkpoint, read_file(options.resume));
  } else if (options.resume.empty() && (!std::filesystem::exists(options.checkpoint, ignored) ||
                                        std::filesystem::is_empty(options.checkpoint, ignored))) {
    // One that exists may hold weeks of work, and stays until this run has something to save.
    write_checkpoint(settings, {}, nullptr, false);
  }
}

std::uint64_t save_together(RunSettings settings, const Boundary& boundary, Samples& samples,
                            bool with_queued) {
  Communicator& communicator = *settings.communicator;
  const bool first = communicator.rank() == 0;
  std::uint64_t covered = boundary.begin;
  if (!settings.sharded) {
    write_or_throw(communicator, [&] {
      if (first) covered = write_checkpoint(settings, boundary, &samples, with_queued);
    });
    return covered;
  }
  if (communicator.any(!samples.settled()))
    throw CannotSave("there is no checkpoint before every shard has shown its first rows");
  const std::string index = settings.options.checkpoint;
  const int generation =
      communicator
          .gather([&] {
            return first ? 1 - read_index(index).value_or(ShardIndex{0, 1}).generation : 0;
          })
          .front();
  settings.options.checkpoint = shard_path(index, communicator.rank(), generation);
  write_or_throw(communicator,
                 [&] { covered = write_checkpoint(settings, boundary, &samples, with_queued); });
  write_or_throw(communicator, [&] {
    if (first) write_index(index, {communicator.size(), generation});
  });
  return covered;
}

}  // namespace riskmin::detail
