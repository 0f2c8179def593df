// A checkpoint is a signature, a version, the fields in the order that `transfer` functions give,
// and a CRC-32 of all that.

#include "lib/run/checkpoint.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <cstring>
#include <stdexcept>

#include "lib/run/files.hpp"
#include "lib/run/shard_index.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {
namespace {

/// As in PNG, the line ends show whether a transfer has converted them.
constexpr std::string_view kSignature = "riskmin checkpoint\r\n\x1A\n";
constexpr std::uint32_t kVersion = 1;

/// The file that this rank goes on from.
std::string own_checkpoint(const Recipe& recipe) {
  const std::string& path = recipe.options.resume;
  const auto index = read_index(path);
  if (index && (!recipe.sharded || index->ranks != recipe.crew->size())) {
    throw std::invalid_argument(fmt::format(
        "{} is from {} ranks with a shard each, and needs the same", path, index->ranks));
  }
  if (index) return shard_path(path, recipe.crew->rank(), index->generation);
  if (recipe.sharded && Checkpoint(path).begun())
    throw std::invalid_argument(path + " is not from a run on shards");
  return path;
}

std::uint32_t checksum(std::uint32_t so_far, std::string_view bytes) {
  return static_cast<std::uint32_t>(
      ::crc32_z(so_far, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

/// Calls `visit(name, field...)` with each stored setting of all the recipes.
template <class Visit, class... O>
void for_settings(const Visit& visit, O&... o) {
  visit("method", o.method...);
  visit("seed", o.seed...);
  visit("memory", o.memory...);
  visit("half_life", o.half_life...);
  visit("standard_errors", o.standard_errors...);
  visit("maximize", o.maximize...);
  visit("cvar", o.cvar...);
  visit("variance_weight", o.variance_weight...);
  visit("step", o.paper.step...);
  visit("theta", o.paper.theta...);
  visit("nu", o.paper.nu...);
  visit("window", o.paper.window...);
  visit("gamma", o.paper.gamma...);
  visit("eta", o.paper.eta...);
  visit("lipschitz", o.paper.lipschitz...);
  visit("initial_batch", o.paper.initial_batch...);
}

template <class Visit, class... M>
void for_model_settings(const Visit& visit, M&... m) {
  visit("loss", m.loss...);
  visit("l2", m.l2...);
  visit("choose_l2", m.choose_l2...);
  visit("l1", m.l1...);
  visit("fit_intercept", m.fit_intercept...);
  visit("huber_delta", m.huber_delta...);
  visit("quantile", m.quantile...);
  visit("start", m.start...);
}

void transfer_recipe(Archive& archive, Recipe& recipe) {
  const auto field = [&](std::string_view, auto& value) { archive(value); };
  for_settings(field, recipe.options);
  bool linear = recipe.model.has_value();
  archive(linear, recipe.dimension, recipe.offsets, recipe.l2_strength);
  if (linear && !recipe.model) recipe.model.emplace();
  if (linear) for_model_settings(field, *recipe.model);
}

void adopt(const Recipe& stored, Recipe& given, const std::string& path) {
  if (stored.model.has_value() != given.model.has_value() || stored.dimension != given.dimension) {
    throw std::invalid_argument(path + " is a checkpoint of another problem");
  }
  const auto take = [&](std::string_view name, auto& ours, const auto& theirs, const auto& usual) {
    if (ours != theirs && ours != usual) {
      throw std::invalid_argument(
          fmt::format("{} differs from the checkpoint's; leave it out to go on as before", name));
    }
    ours = theirs;
  };
  const Options usual_options;
  const LinearModel usual_model;
  for_settings(take, given.options, stored.options, usual_options);
  if (given.model && stored.model)
    for_model_settings(take, *given.model, *stored.model, usual_model);
  given.l2_strength = stored.l2_strength;
  given.offsets = stored.offsets;
}

}  // namespace

std::uint64_t write_checkpoint(Recipe recipe, Boundary boundary, Samples* samples,
                               bool with_queued) {
  std::uint64_t covered = 0;
  replace_file(recipe.options.checkpoint, [&](const Archive::Sink& sink) {
    std::uint32_t sum = 0;
    const Archive::Sink summing = [&](std::string_view bytes) {
      sum = checksum(sum, bytes);
      sink(bytes);
    };
    Archive archive(summing);
    summing(kSignature);
    std::uint32_t version = kVersion;
    bool begun = samples != nullptr;
    archive(version, begun);
    transfer_recipe(archive, recipe);
    if (begun) {
      bool one_shot = samples->one_shot();
      bool has_stream = one_shot && dynamic_cast<RowSource*>(samples) != nullptr;
      std::optional<std::uint64_t> population = samples->population();
      if (!samples->settled()) boundary = {};
      archive(one_shot, has_stream, population, boundary.begin, boundary.iterations,
              boundary.evaluations, boundary.calls, boundary.failed_calls, boundary.controller);
      covered = samples->save(archive, boundary.begin, with_queued);
    }
    const std::uint32_t last = sum;
    sink({reinterpret_cast<const char*>(&last), sizeof last});
  });
  return covered;
}

std::string settings_of(Recipe recipe) {
  std::string bytes;
  Archive archive([&](std::string_view part) { bytes += part; });
  transfer_recipe(archive, recipe);
  Options& o = recipe.options;
  Constraint& c = o.constraint;
  archive(o.tolerance, o.max_samples, o.max_calls, o.max_iterations, o.max_epochs, o.checkpoint,
          o.resume, c.lower, c.upper, c.budget, c.costs, c.spend_all, recipe.sharded);
  return bytes;
}

Checkpoint::Checkpoint(std::string path) : path_(std::move(path)), bytes_(read_file(path_)) {
  const auto refuse = [&](std::string_view cause) {
    throw InputError(fmt::format("{}: {}", path_, cause));
  };
  const std::string_view name = kSignature.substr(0, kSignature.find('\r'));
  if (!bytes_.starts_with(name) && !name.starts_with(bytes_))
    refuse("this is not a riskmin checkpoint");
  std::uint32_t version = 0;
  std::uint32_t sum = 0;
  if (bytes_.size() < kSignature.size() + sizeof version + sizeof sum)
    refuse("the checkpoint is truncated");
  if (!bytes_.starts_with(kSignature))
    refuse("the checkpoint's line ends were converted; copy it again as binary");
  const std::string_view body(bytes_.data(), bytes_.size() - sizeof sum);
  std::memcpy(&sum, body.data() + body.size(), sizeof sum);
  archive_ = Archive(body.substr(kSignature.size()));
  archive_(version);
  if (version > kVersion)
    refuse(
        fmt::format("the checkpoint has version {}, from a newer riskmin; this one reads up to {}",
                    version, kVersion));
  if (checksum(0, body) != sum) refuse("the checkpoint is truncated or damaged");
  archive_(begun_);
}

std::unique_ptr<Checkpoint> Checkpoint::open(Recipe& recipe) {
  if (recipe.options.resume.empty()) return nullptr;
  auto checkpoint = std::make_unique<Checkpoint>(own_checkpoint(recipe));
  Checkpoint& c = *checkpoint;
  Recipe stored;
  transfer_recipe(c.archive_, stored);
  // Before a run has begun its loss may still be open, and the user may name it.
  if (stored.model && recipe.model && stored.model->loss == Loss::automatic)
    stored.model->loss = recipe.model->loss;
  adopt(stored, recipe, c.path_);
  if (!c.begun_) return checkpoint;
  Boundary& b = c.boundary_;
  c.archive_(c.one_shot_, c.has_stream_, c.population_, b.begin, b.iterations, b.evaluations,
             b.calls, b.failed_calls, b.controller);
  return checkpoint;
}

const Boundary* Checkpoint::boundary_for(Samples& samples) const {
  if (!begun_) return nullptr;
  if (samples.one_shot() != one_shot_ || samples.population() != population_) {
    const auto kind = [](bool one_shot, std::optional<std::uint64_t> size) {
      return size       ? fmt::format("a finite sum of {} samples", *size)
             : one_shot ? "a stream"
                        : "a generator";
    };
    throw std::invalid_argument(fmt::format("{} is from {}, and this is {}", path_,
                                            kind(one_shot_, population_),
                                            kind(samples.one_shot(), samples.population())));
  }
  samples.resume_at(boundary_.begin);
  return boundary_.controller.empty() ? nullptr : &boundary_;
}

}  // namespace riskmin::detail
