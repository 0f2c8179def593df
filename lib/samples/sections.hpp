#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {

/// The stored state of one part.
struct Section {
  std::string name;
  std::uint32_t version = 0;
  std::string bytes{};
};

inline void transfer(Archive& archive, Section& s) { archive(s.name, s.version, s.bytes); }

/// Saves or restores the parts of a run, each in a section of its own, so that one part's fields
/// can change without the others'. A part that changes them raises its version, and goes on reading
/// the older ones by asking `Archive::version`.
class Sections {
 public:
  /// For saving.
  Sections() = default;
  /// For restoring. What is stored must outlive this.
  explicit Sections(const std::vector<Section>& stored)
      : stored_(&stored), used_(stored.size(), false) {}

  [[nodiscard]] bool reading() const { return stored_ != nullptr; }

  /// `fields` names the section's fields to the archive. Throws `InputError` if the section is
  /// missing, is newer than `version`, or has other fields.
  void transfer(std::string_view name, std::uint32_t version,
                const std::function<void(Archive&)>& fields);

  template <class... Fields>
  void operator()(std::string_view name, std::uint32_t version, Fields&... fields) {
    transfer(name, version, [&](Archive& archive) { archive(fields...); });
  }

  [[nodiscard]] bool has(std::string_view name) const;
  /// Throws `InputError` if no part has asked for a stored section, as its state would be lost.
  void require_all_used() const;
  /// What was saved.
  std::vector<Section> take() { return std::move(saved_); }

 private:
  std::vector<Section> saved_;
  const std::vector<Section>* stored_ = nullptr;
  std::vector<bool> used_;
};

/// Throws `InputError` if a section's stored version is above the newest that this release knows.
void require_known_version(std::string_view name, std::uint32_t stored, std::uint32_t newest);

}  // namespace riskmin::detail
