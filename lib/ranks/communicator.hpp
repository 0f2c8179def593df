#pragma once

#include <algorithm>
#include <cstdint>
#include <exception>
#include <functional>
#include <iterator>
#include <optional>
#include <string>
#include <type_traits>
#include <vector>

#include "lib/samples/archive.hpp"
#include "lib/samples/interrupt.hpp"
#include "riskmin/detail/samples.hpp"
#include "riskmin/detail/transport.hpp"

namespace riskmin::detail {

/// The ranks of a run. Each runs the same method on the same estimates, and so makes the same
/// exchanges. There is only one kind of exchange, which also carries stops and errors: a rank that
/// fails anywhere says so in whichever one the others reach next, and none is left waiting.
/// Without a transport there is one rank, and an exchange is a plain call.
class Communicator {
 public:
  explicit Communicator(const Transport* transport) : transport_(transport) {}

  [[nodiscard]] std::size_t rank() const { return transport_ != nullptr ? transport_->rank : 0; }
  [[nodiscard]] std::size_t size() const { return transport_ != nullptr ? transport_->size : 1; }
  [[nodiscard]] bool several() const { return size() > 1; }
  /// Whether each rank has samples of its own. Throws for a split that the source does not allow.
  [[nodiscard]] bool sharded(const Samples& samples) const;

  /// Runs all of a rank's work. If that throws on any rank, this throws on all.
  void guard(const std::function<void()>& work);

  /// From now on a stop on one rank is raised on all by the next exchange. Null ends that.
  void listen_to(Interrupt* interrupt) { interrupt_ = interrupt; }

  /// The ranks' results, joined by `merge(low, high)` up a tree that their number alone decides.
  /// If `work` throws on any rank, this throws on all, a `Halt` as itself.
  template <class Work, class Merge, class T = std::invoke_result_t<Work>>
  T reduce(const Work& work, const Merge& merge) {
    if (!several()) return work();
    // The result so far stays as it is until it has to travel.
    std::optional<T> own;
    const auto read = [](std::string_view bytes) {
      T result{};
      Archive{bytes}(result);
      return result;
    };
    const std::optional<std::string> all =
        exchange({.work = [&] { own = work(); },
                  .merge = [&](std::string_view high) { merge(*own, read(high)); },
                  .bytes = [&] { return bytes_of(*own); }});
    return all ? read(*all) : std::move(*own);
  }

  /// Every rank's result. What a rank receives grows with their number, so sums use `reduce`.
  template <class Work, class T = std::invoke_result_t<Work>>
  std::vector<T> gather(const Work& work) {
    return reduce(
        [&] {
          std::vector<T> own;
          own.push_back(work());
          return own;
        },
        [](std::vector<T>& low, std::vector<T> high) {
          std::ranges::move(high, std::back_inserter(low));
        });
  }

  bool any(bool holds);
  /// Throws `std::invalid_argument` on all ranks unless they give the same bytes.
  void require_same(const std::string& bytes, std::string_view what);
  /// Runs `work`, which may wait for input and asks the function it is given whether to go on.
  /// Those questions are exchanges, so that a rank with a silent pipe still hears the others.
  void while_waiting(const KeepReading& keep, const std::function<void(const KeepReading&)>& work);

 private:
  struct Contribution {
    std::function<void()> work;
    std::function<void(std::string_view)> merge;
    std::function<std::string()> bytes;
  };
  /// Returns the bytes of the whole result, except on the first rank, which has it already.
  std::optional<std::string> exchange(const Contribution& own);

  const Transport* transport_;
  Interrupt* interrupt_ = nullptr;
  std::exception_ptr failure_;  ///< Once set, all ranks know of it and exchange nothing more.
};

}  // namespace riskmin::detail
