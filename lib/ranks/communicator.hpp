#pragma once

#include <cstdint>
#include <exception>
#include <functional>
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

  /// Every rank's result. If `work` throws on any rank, this throws on all, a `Halt` as itself.
  template <class Work, class T = std::invoke_result_t<Work>>
  std::vector<T> gather(const Work& work) {
    std::vector<T> results(size());
    if (!several()) {
      results.front() = work();
      return results;
    }
    const std::vector<std::string> all = exchange([&] {
      T own = work();
      return bytes_of(own);
    });
    for (std::size_t r = 0; r < all.size(); ++r) Archive{std::string_view(all[r])}(results[r]);
    return results;
  }

  bool any(bool holds);
  /// Throws `std::invalid_argument` on all ranks unless they give the same bytes.
  void require_same(const std::string& bytes, std::string_view what);
  /// Runs `work`, which may wait for input and asks the function it is given whether to go on.
  /// Those questions are exchanges, so that a rank with a silent pipe still hears the others.
  void while_waiting(const KeepReading& keep, const std::function<void(const KeepReading&)>& work);

 private:
  std::vector<std::string> exchange(const std::function<std::string()>& work);

  const Transport* transport_;
  Interrupt* interrupt_ = nullptr;
  std::exception_ptr failure_;  ///< Once set, all ranks know of it and exchange nothing more.
};

}  // namespace riskmin::detail
