#include "lib/samples/sections.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cassert>

namespace riskmin::detail {

void require_known_version(std::string_view name, std::uint32_t stored, std::uint32_t newest) {
  if (stored <= newest) return;
  throw InputError(
      fmt::format("its section '{}' has version {}, from a newer riskmin; this one reads up to {}",
                  name, stored, newest));
}

void Sections::transfer(std::string_view name, std::uint32_t version,
                        const std::function<void(Archive&)>& fields) {
  if (!reading()) {
    assert(!has(name));
    Section section{std::string(name), version};
    Archive archive([&](std::string_view bytes) { section.bytes += bytes; }, version);
    fields(archive);
    saved_.push_back(std::move(section));
    return;
  }
  const auto found = std::ranges::find(*stored_, name, &Section::name);
  if (found == stored_->end()) throw InputError(fmt::format("it has no section '{}'", name));
  require_known_version(name, found->version, version);
  used_[static_cast<std::size_t>(found - stored_->begin())] = true;
  try {
    Archive archive(found->bytes, found->version);
    fields(archive);
    Archive::require(archive.unread().empty());
  } catch (const InputError& error) {
    throw InputError(fmt::format("in its section '{}', {}", name, error.what()));
  }
}

bool Sections::has(std::string_view name) const {
  const std::vector<Section>& sections = reading() ? *stored_ : saved_;
  return std::ranges::find(sections, name, &Section::name) != sections.end();
}

void Sections::require_all_used() const {
  for (std::size_t k = 0; k < used_.size(); ++k) {
    if (used_[k]) continue;
    throw InputError(fmt::format(
        "it has a section '{:.40}' that this run has no use for; it may be from a newer riskmin",
        (*stored_)[k].name));
  }
}

}  // namespace riskmin::detail
