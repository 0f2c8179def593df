#include "lib/run/saving.hpp"

#include <system_error>

#include "lib/run/files.hpp"
#include "lib/run/shard_index.hpp"

namespace riskmin::detail {
namespace {

void write_or_throw(Crew& crew, const std::function<void()>& write) {
  const auto attempt = [&]() -> std::string {
    try {
      write();
      return {};
    } catch (const std::system_error& error) {
      return error.what();
    }
  };
  for (const std::string& cause : crew.gather(attempt)) {
    if (!cause.empty()) throw CannotSave(cause);
  }
}

}  // namespace

void begin_checkpoints(const Recipe& recipe) {
  const Options& options = recipe.options;
  if (options.checkpoint.empty() || recipe.crew->rank() > 0) return;
  std::error_code ignored;
  if (std::filesystem::equivalent(options.resume, options.checkpoint, ignored)) return;
  if (!options.resume.empty() && !recipe.sharded) {
    replace_file(options.checkpoint,
                 [&](const Archive::Sink& sink) { sink(read_file(options.resume)); });
  } else if (options.resume.empty() && (!std::filesystem::exists(options.checkpoint, ignored) ||
                                        std::filesystem::is_empty(options.checkpoint, ignored))) {
    // One that exists may hold weeks of work, and stays until this run has something to save.
    write_checkpoint(recipe, {}, nullptr, false);
  }
}

std::uint64_t save_together(Recipe recipe, const Boundary& boundary, Samples& samples,
                            bool with_queued) {
  Crew& crew = *recipe.crew;
  const bool first = crew.rank() == 0;
  std::uint64_t covered = boundary.begin;
  if (!recipe.sharded) {
    write_or_throw(crew, [&] {
      if (first) covered = write_checkpoint(recipe, boundary, &samples, with_queued);
    });
    return covered;
  }
  if (crew.any(!samples.settled()))
    throw CannotSave("there is no checkpoint before every shard has shown its first rows");
  const std::string index = recipe.options.checkpoint;
  const int generation =
      crew.gather([&] {
            return first ? 1 - read_index(index).value_or(ShardIndex{0, 1}).generation : 0;
          })
          .front();
  recipe.options.checkpoint = shard_path(index, crew.rank(), generation);
  write_or_throw(crew,
                 [&] { covered = write_checkpoint(recipe, boundary, &samples, with_queued); });
  write_or_throw(crew, [&] {
    if (first) write_index(index, {crew.size(), generation});
  });
  return covered;
}

}  // namespace riskmin::detail
