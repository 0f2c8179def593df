// How near the default method comes to the exact minimizer over the same rows, and how honest its
// error estimates are.

#include <fmt/format.h>

#include <algorithm>
#include <cstdio>
#include <span>
#include <stdexcept>

#include "bench/accuracy/tables.hpp"
#include "streams/row_store.hpp"

namespace bench {
namespace {

namespace detail = riskmin::detail;
using Append = std::function<void(std::uint64_t, detail::Page&)>;

class OneShot final : public detail::RowSource {
 public:
  OneShot(std::uint64_t rows, std::size_t width, std::size_t classes, Append append)
      : rows_(rows), classes_(classes), append_(std::move(append)), store_(width, false, 0, {}) {}

  [[nodiscard]] bool one_shot() const override { return true; }
  detail::Targets open(const detail::RowRequest& request) override { return request.targets; }
  [[nodiscard]] detail::RowShape shape() const override { return store_.shape(classes_); }
  void release(std::uint64_t begin) override { store_.release(begin); }

  detail::Filled fill(std::uint64_t end, std::size_t budget,
                      const detail::KeepReading& /*keep*/) override {
    while (true) {
      const detail::Supply supply = store_.admit(end, budget);
      if (supply != detail::Supply::ended || made_ == rows_) return {store_.tally().rows, supply};
      detail::Page page;
      while (made_ < rows_ && page.values.size() < 8000) append_(made_++, page);
      store_.push(std::move(page));
    }
  }

  void load(detail::SampleIds ids, std::uint64_t /*seed*/, detail::Tile& tile) const override {
    store_.load(ids, tile);
  }

  [[nodiscard]] detail::RowDescription describe() const override {
    detail::RowDescription description{shape().columns};
    for (std::size_t k = 0; k < classes_; ++k) description.classes.push_back(std::to_string(k));
    return description;
  }

 private:
  std::uint64_t rows_;
  std::uint64_t made_ = 0;
  std::size_t classes_;
  Append append_;
  detail::RowStore store_;
};

Settings parse(std::span<char*> words) {
  Settings settings;
  for (std::size_t i = 0; i < words.size(); i += 2) {
    const std::string flag = words[i];
    const std::string value =
        i + 1 < words.size() ? words[i + 1] : throw std::invalid_argument(flag);
    if (flag == "--data") {
      settings.data = value;
    } else if (flag == "--only") {
      settings.only = value;
    } else if (flag == "--seeds") {
      settings.seeds = std::stoull(value);
    } else if (flag == "--rows") {
      settings.rows = std::stoull(value);
    } else if (flag == "--memory-share") {
      settings.memory_share = std::stod(value);
    } else if (flag == "--l2") {
      settings.l2 = value == "default" ? std::nullopt : std::optional(std::stod(value));
    } else {
      throw std::invalid_argument(flag);
    }
  }
  return settings;
}

}  // namespace

riskmin::Rows one_shot(std::uint64_t rows, std::size_t width, std::size_t classes, Append append) {
  return riskmin::Rows(std::make_shared<OneShot>(rows, width, classes, std::move(append)));
}

riskmin::Fit exact_fit(const riskmin::LinearModel& model, const riskmin::Rows& rows) {
  riskmin::Fit fit = riskmin::fit(model, rows, {.tolerance = 1e-13});
  if (fit.status != riskmin::Status::converged) throw std::runtime_error(fit.report());
  return fit;
}

void Ratio::add(double ours, double exact, double seconds) {
  ours_ += ours;
  exact_ += exact;
  worst_ = std::max(worst_, ours);
  exact_worst_ = std::max(exact_worst_, exact);
  seconds_ += seconds;
  ++count_;
}

void Ratio::print_header() {
  fmt::print(
      "\n| case | ratio | worst seed | the minimizer's worst | seconds |\n|---|---|---|---|---|\n");
}

void Ratio::print() const {
  if (count_ == 0) return;
  fmt::print("| {} | {:.3f} | {:.1f} | {:.1f} | {:.2f} |\n", name_, ours_ / exact_,
             worst_ * count_ / exact_, exact_worst_ * count_ / exact_, seconds_ / count_);
  std::fflush(stdout);
}

}  // namespace bench

int main(int argc, char** argv) {
  try {
    const std::span words(argv, static_cast<std::size_t>(argc));
    const std::string table = argc > 1 ? words[1] : throw std::invalid_argument("no table");
    const bench::Settings settings = bench::parse(words.subspan(2));
    if (table == "generated") {
      bench::generated_table(settings);
    } else if (table == "resampled") {
      bench::resampled_table(settings);
    } else if (table == "coverage") {
      bench::coverage_table(settings);
    } else {
      throw std::invalid_argument(table);
    }
  } catch (const std::exception& error) {
    std::fprintf(stderr,
                 "%s\nusage: accuracy generated|resampled|coverage [--data FOLDER] [--only TEXT] "
                 "[--seeds N] [--rows N] [--memory-share X] [--l2 X|default]\n",
                 error.what());
    return 1;
  }
}
