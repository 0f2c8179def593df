#include "lib/run/checkpoint.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "lib/run/files.hpp"
#include "lib/run/shard_index.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {
namespace {

void transfer_progress(Sections& sections, bool& one_shot, std::optional<std::uint64_t>& population,
                       Boundary& b) {
  sections("source", 1, one_shot, population);
  sections("counts", 1, b.begin, b.iterations, b.evaluations, b.calls, b.failed_calls);
}

void naming_errors(const std::string& name, const std::function<void()>& work) {
  try {
    work();
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}: {}", name, error.what()));
  }
}

std::string describe_source(bool one_shot, std::optional<std::uint64_t> population) {
  if (population) return fmt::format("a finite sum of {} samples", *population);
  return one_shot ? "a stream" : "a generator";
}

}  // namespace

std::uint64_t write_checkpoint(const RunSettings& settings, Boundary boundary, Samples* samples,
                               bool with_queued) {
  Sections run;
  save_settings(settings, run);
  std::uint64_t covered = 0;
  std::function<void(Archive&)> save_rows;
  if (samples != nullptr) {
    if (!samples->settled()) boundary = {};
    bool one_shot = samples->one_shot();
    std::optional<std::uint64_t> population = samples->population();
    transfer_progress(run, one_shot, population, boundary);
    covered = boundary.begin;
    if (one_shot && dynamic_cast<RowSource*>(samples) != nullptr)
      save_rows = [&](Archive& rows) { covered = samples->save(rows, covered, with_queued); };
  }
  const auto write = [&](const Archive::Sink& sink) {
    write_checkpoint_file({run.take(), std::move(boundary.solver)}, save_rows, sink);
  };
  if (settings.checkpoint_in_memory == nullptr) {
    replace_file(settings.options.checkpoint, write);
  } else {
    std::string bytes;
    write([&](std::string_view part) { bytes += part; });
    *settings.checkpoint_in_memory = std::move(bytes);
  }
  return covered;
}

std::unique_ptr<Checkpoint> Checkpoint::open(RunSettings& settings) {
  if (!settings.resumes()) return nullptr;
  auto checkpoint = std::make_unique<Checkpoint>();
  const std::string& path = settings.options.resume;
  const std::optional<ShardIndex> index = read_index(path);
  if (index && (!settings.sharded || index->ranks != settings.communicator->size())) {
    throw std::invalid_argument(fmt::format(
        "{} is from {} ranks with a shard each, and needs the same", path, index->ranks));
  }
  if (settings.checkpoint_in_memory != nullptr) {
    checkpoint->name_ = "the checkpoint";
    checkpoint->bytes_ = *settings.checkpoint_in_memory;
  } else {
    checkpoint->name_ =
        index ? shard_path(path, settings.communicator->rank(), index->generation) : path;
    checkpoint->bytes_ = read_file(checkpoint->name_);
  }
  naming_errors(checkpoint->name_, [&] { checkpoint->read(settings, index.has_value()); });
  return checkpoint;
}

void Checkpoint::read(RunSettings& settings, bool is_shard) {
  CheckpointContents contents = read_checkpoint_file(bytes_, is_shard);
  Sections run(contents.run);
  begun_ = run.has("counts");
  if (begun_ && settings.sharded && !is_shard)
    throw std::invalid_argument(name_ + " is not from a run on shards");
  restore_settings(run, name_, settings);
  may_have_lost_constraint_ = omits_constraint(run);
  if (begun_) transfer_progress(run, one_shot_, population_, boundary_);
  run.require_all_used();
  boundary_.solver = std::move(contents.solver);
  rows_ = std::move(contents.rows);
  from_first_release_ = contents.from_first_release;
}

// Release 0.1 took rows of weight 0 and of totals for part of a finite sum, and made other features
// of some tables. The optimum does not depend on the start, so starting over loses only time.
bool Checkpoint::was_read_otherwise(const Samples& samples, std::optional<Layout> layout) const {
  const auto* rows = dynamic_cast<const RowSource*>(&samples);
  if (!from_first_release_ || !population_ || rows == nullptr) return false;
  const std::uint64_t ignored = rows->describe().defects.ignored_rows;
  const std::uint64_t size = rows->population().value_or(0);
  if (ignored > 0) return size <= *population_ && *population_ <= size + ignored;
  if (!layout || !rows->is_input() || rows->population() != population_) return false;
  // Both loops of a built-in model begin their first section with the layout.
  return std::ranges::any_of(boundary_.solver, [&](const Section& section) {
    return (section.name == "iterate" || section.name == "paper") &&
           !section.bytes.starts_with(bytes_of(*layout));
  });
}

bool Checkpoint::resume(Samples& samples, std::optional<Layout> layout) {
  started_over_ = was_read_otherwise(samples, layout);
  if (!begun_ || started_over_) return false;
  if (samples.one_shot() != one_shot_ || samples.population() != population_) {
    throw std::invalid_argument(
        fmt::format("{} is from {}, and this is {}", name_, describe_source(one_shot_, population_),
                    describe_source(samples.one_shot(), samples.population())));
  }
  samples.resume_at(boundary_.begin);
  return !boundary_.solver.empty();
}

void Checkpoint::restore_solver(const std::function<void(Sections&)>& restore) const {
  naming_errors(name_, [&] {
    Sections sections(boundary_.solver);
    restore(sections);
    sections.require_all_used();
  });
}

}  // namespace riskmin::detail
