#include "streams/stored_rows.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace riskmin::detail {

Filled StoredRows::fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) {
  Supply supply = store_.admit(end, budget);
  for (bool reading = true; supply == Supply::ended && !over();) {
    if (!reading || !keep()) return {store_.tally().rows, Supply::interrupted};
    pump([&](Page page) {
      store_.push(std::move(page));
      supply = store_.admit(end, budget);
      reading = reading && keep();
      return supply == Supply::ended && reading;
    });
  }
  if (!over()) idle(budget / 8);
  return {store_.tally().rows, supply, error()};
}

std::size_t StoredRows::class_count() const {
  const std::size_t known = labels().classes().size();
  const double largest = std::min(store_.tally().largest_label, static_cast<double>(known));
  return std::min(known,
                  std::max(first_classes_, static_cast<std::size_t>(std::ceil(largest)) + 1));
}

std::vector<std::string> StoredRows::classes() const {
  std::vector<std::string> names = labels().classes();
  names.resize(class_count());
  return names;
}

std::vector<std::string> StoredRows::warnings() const {
  const LabelOrder& order = store_.tally().order;
  if (!one_shot() || !(order.sorted() || (!expects_drift_ && order.shifted()))) return {};
  const std::string finding =
      order.sorted() ? "the stream is sorted by label, or its labels change slowly"
                     : "the mean label changes along the stream: it is sorted or has shifted";
  return {finding +
          ". Error estimates do not hold, and beyond the memory budget the model suffers: shuffle "
          "the rows, or give them as a file"};
}

}  // namespace riskmin::detail
