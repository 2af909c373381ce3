// The factors of a final solve, kept for the next. They depend on the regressors and the priors,
// but not on the masks, so a solve that only masks a planet finds most of its work done.
#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <optional>

#include "everest/everest.hpp"
#include "model/factor.hpp"

namespace everest {

struct Cache {
  struct Entry {
    std::uint64_t fingerprint;
    detail::Factor factor;
  };

  // An entry leaves the cache while it is in use, so fits on other threads never share it.
  std::optional<detail::Factor> take(detail::Index segment, std::uint64_t fingerprint) {
    const std::lock_guard<std::mutex> lock(mutex_);
    auto node = entries_.extract(segment);
    if (!node || node.mapped().fingerprint != fingerprint) return std::nullopt;
    ++reused_;
    return std::move(node.mapped().factor);
  }

  void put(detail::Index segment, Entry entry) {
    const std::lock_guard<std::mutex> lock(mutex_);
    entries_.insert_or_assign(segment, std::move(entry));
  }

  void clear() {
    const std::lock_guard<std::mutex> lock(mutex_);
    entries_.clear();
  }

  // How often `take` has handed out a factor. Results cannot show that, so the tests ask here.
  std::size_t reused() const { return reused_; }

 private:
  std::atomic<std::size_t> reused_{0};
  std::mutex mutex_;
  std::map<detail::Index, Entry> entries_;
};

}  // namespace everest
