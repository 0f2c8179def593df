#pragma once

#include <concepts>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "riskmin/detail/pool.hpp"

namespace riskmin {

/// Gives an objective a last argument, `Workspace&`, that no other running call has. `make()`
/// returns one, and is called about once for each thread, perhaps concurrently. Results must not
/// depend on what an earlier call left in it.
template <class Make, class Objective>
auto with_workspace(Make make, Objective objective) {
  using Workspace = std::invoke_result_t<const Make&>;
  using Pool = detail::Pool<std::optional<Workspace>>;
  return [make = std::move(make), objective = std::move(objective),
          pool = std::make_shared<Pool>()]<class... Arguments>(Arguments&&... arguments) -> double
           requires std::invocable<const Objective&, Arguments..., Workspace&>
  {
    const auto workspace = pool->borrow();
    if (!*workspace) workspace->emplace(make());
    return objective(std::forward<Arguments>(arguments)..., **workspace);
  };
}

}  // namespace riskmin
