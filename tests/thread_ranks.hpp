#pragma once

// Threads that are each other's ranks.

#include <condition_variable>
#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <thread>

#include "lib/ranks/communicator.hpp"

namespace testing {

/// Runs `work` on each rank. Returns the most bytes that one of them sent and received.
inline std::size_t on_ranks(std::size_t size,
                            const std::function<void(riskmin::detail::Communicator&)>& work) {
  struct Post {
    std::mutex mutex;
    std::condition_variable changed;
    std::map<std::pair<std::size_t, std::size_t>, std::deque<std::string>> boxes;
    std::map<std::size_t, std::size_t> traffic;
  } post;
  struct Threads final : riskmin::detail::Transport {
    Post* post = nullptr;

    void send(std::size_t to, std::string_view bytes) const override {
      const std::scoped_lock lock(post->mutex);
      post->boxes[{rank, to}].emplace_back(bytes);
      for (const std::size_t end : {rank, to}) post->traffic[end] += bytes.size();
      post->changed.notify_all();
    }
    [[nodiscard]] std::string receive(std::size_t from) const override {
      std::unique_lock lock(post->mutex);
      auto& box = post->boxes[{from, rank}];
      post->changed.wait(lock, [&] { return !box.empty(); });
      std::string bytes = std::move(box.front());
      box.pop_front();
      return bytes;
    }
  };
  const auto run = [&](std::size_t rank) {
    Threads transport;
    transport.rank = rank;
    transport.size = size;
    transport.post = &post;
    riskmin::detail::Communicator communicator(&transport);
    work(communicator);
  };
  {
    std::vector<std::jthread> others;
    for (std::size_t rank = 1; rank < size; ++rank) others.emplace_back(run, rank);
    run(0);
  }
  std::size_t most = 0;
  for (const auto& [rank, bytes] : post.traffic) most = std::max(most, bytes);
  return most;
}

}  // namespace testing
