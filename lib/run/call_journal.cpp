#include "lib/run/call_journal.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <system_error>
#include <utility>

#include "lib/run/files.hpp"
#include "lib/samples/interrupt.hpp"

namespace riskmin::detail {
namespace {

constexpr std::string_view kSuffix = ".calls";
/// Quicker calls are cheaper to make again. In seconds.
constexpr double kWorthKeeping = 1e-3;

template <class T>
std::string_view raw(std::span<T> items) {
  return {reinterpret_cast<const char*>(items.data()), items.size_bytes()};
}

std::string key_of(const CallList& calls, std::size_t k) {
  return fmt::format("{}{}", raw(calls.samples.subspan(k, 1)), raw(calls.point(k)));
}

std::string with_checksum(std::string_view record) {
  const auto sum = static_cast<std::uint32_t>(
      crc32_z(0, reinterpret_cast<const Bytef*>(record.data()), record.size()));
  return fmt::format("{}{}", record, raw(std::span(&sum, 1)));
}

}  // namespace

CallJournal::CallJournal(SampleFunction& inner, std::size_t dimension, const Options& options)
    : inner_(inner) {
  const std::size_t width =
      CallList::width_for(dimension, options.mean_at_most.size(), inner.has_gradient());
  header_ = unwritten_ = fmt::format("riskmin calls 1: {} variables, {} results, seed {}\n",
                                     dimension, width, options.seed);
  if (!options.checkpoint.empty() && is_replaceable(options.checkpoint))
    path_ = options.checkpoint + std::string(kSuffix);
  if (options.resume.empty()) {
    remove();
  } else {
    read(options.resume + std::string(kSuffix), sizeof(double) * (1 + dimension),
         sizeof(double) * width);
  }
}

// A crash may have cut the last record short.
void CallJournal::read(const std::string& path, std::size_t key_bytes, std::size_t row_bytes) {
  if (std::error_code absent; !std::filesystem::is_regular_file(path, absent)) return;
  const std::string bytes = read_file(path);
  if (!bytes.starts_with(header_)) return;
  const std::size_t size = key_bytes + row_bytes + sizeof(std::uint32_t);
  for (std::size_t at = header_.size(); at + size <= bytes.size(); at += size) {
    const std::string_view record = std::string_view(bytes).substr(at, size);
    if (with_checksum(record.substr(0, key_bytes + row_bytes)) != record) continue;
    known_.emplace(record.substr(0, key_bytes), record.substr(key_bytes, row_bytes));
    unwritten_ += record;
  }
}

void CallJournal::remove() {
  file_.reset();
  std::error_code absent;
  if (!path_.empty()) std::filesystem::remove(path_, absent);
}

bool CallJournal::take_known(const CallList& calls, std::size_t k) const {
  const std::scoped_lock lock(mutex_);
  const auto found = known_.empty() ? known_.end() : known_.find(key_of(calls, k));
  if (found == known_.end()) return false;
  std::memcpy(calls.row(k).data(), found->second.data(), found->second.size());
  known_.erase(found);
  return true;
}

void CallJournal::append(const CallList& calls, std::size_t k) const {
  const std::scoped_lock lock(mutex_);
  if (path_.empty() || !failure_.empty()) return;
  try {
    if (!file_) {
      // The file that was read stays whole until the new one holds all of it.
      replace_file(path_, std::exchange(unwritten_, {}));
      file_.emplace(path_, OutputFile::Append{});
    }
    file_->write(with_checksum(key_of(calls, k) + std::string(raw(calls.row(k)))));
  } catch (const std::system_error& error) {
    failure_ = error.what();
  }
}

void CallJournal::evaluate(std::span<const double> x, SampleIds ids, std::uint64_t seed,
                           double* values, double* gradients) const {
  if (slow_.load(std::memory_order_relaxed))
    return evaluate_as_list(x, ids, seed, values, gradients);
  const Interrupt clock;
  inner_.evaluate(x, ids, seed, values, gradients);
  if (clock.seconds() > kWorthKeeping * static_cast<double>(ids.size())) slow_ = true;
}

void CallJournal::evaluate_each(const CallList& calls) const {
  std::vector<std::size_t> places;
  std::vector<double> points;
  std::vector<std::uint64_t> ids;
  for (std::size_t k = 0; k < calls.size(); ++k) {
    if (take_known(calls, k)) {
      if (calls.finished) calls.finished(k);
      continue;
    }
    places.push_back(k);
    points.insert(points.end(), calls.point(k).begin(), calls.point(k).end());
    ids.push_back(calls.samples[k]);
  }
  if (places.empty()) return;
  std::vector<double> table(places.size() * calls.width());
  const Interrupt clock;
  double finished = 0;
  CallList rest{points, ids, calls.seed, calls.outputs, table};
  rest.finished = [&](std::size_t k) {
    std::ranges::copy(rest.row(k), calls.row(places[k]).begin());
    const bool slow = clock.seconds() > kWorthKeeping * ++finished;
    // A call that failed is made again, as the simulator may have been mended.
    if (slow && std::isfinite(rest.row(k).front())) append(calls, places[k]);
    const std::scoped_lock lock(mutex_);
    slow_ = slow || !known_.empty();
    return !calls.finished || calls.finished(places[k]);
  };
  inner_.evaluate_each(rest);
}

}  // namespace riskmin::detail
