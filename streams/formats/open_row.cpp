#include "streams/formats/open_row.hpp"

#include <algorithm>

#include "lib/samples/spelling.hpp"

namespace riskmin::detail {
namespace {

Spellings column_names(const Schema& schema) {
  Spellings names;
  for (const Column& column : schema.columns) names.add(column.name);
  return names;
}

}  // namespace

FeatureIndex::FeatureIndex(const Schema& schema, const BucketOwners* bucket_owners)
    : sources(column_names(schema)),
      plan(schema, sources),
      owners(bucket_owners),
      hash_bits(schema.hash_bits),
      first_bucket(static_cast<std::int32_t>(schema.keys.size())),
      sorts_rows(schema.sorts_rows && (hash_bits > 0 || plan.empty())) {
  for (const std::string& key : schema.keys) {
    if (factors_of(key)) {
      keys.append({});
    } else {
      keys.add(key);
    }
  }
}

OpenRow::OpenRow(const FeatureIndex& index, Parsed& out)
    : index_(index),
      out_(out),
      taken_(index.owners != nullptr ? index.owners->taken() : BucketOwners::Taken()),
      hash_bits_(index.hash_bits),
      first_bucket_(index.first_bucket),
      names_(index.owners != nullptr && index.owners->keeps_names()),
      needs_text_(names_ || index.hash_bits == 0),
      crosses_(!index.plan.empty()),
      crossing_(index.plan) {}

std::uint32_t OpenRow::late_source(std::string_view name) {
  // Only claims and products tell sources apart.
  if (index_.owners == nullptr && index_.plan.empty()) return 0;
  std::string storage;
  return static_cast<std::uint32_t>(index_.sources.keys().size()) +
         static_cast<std::uint32_t>(out_.late_sources.add(composed(name, storage)));
}

void OpenRow::keep_term(std::uint64_t hash, std::uint32_t source, double value) {
  terms_.push_back({factor_of(hash), value, source});
}

void OpenRow::keep_key(std::string_view head, std::string_view tail) {
  keys_.emplace_back(head).append(tail);
}

void OpenRow::add_by_text(std::string_view head, std::string_view tail, std::uint64_t hash,
                          std::uint32_t source, double value) {
  if (names_) {
    keep_key(head, tail);
    const std::uint32_t bucket = bucket_of(hash, hash_bits_);
    push(first_bucket_ + static_cast<std::int32_t>(bucket), hash, source, value);
    if (taken_(bucket)) return;
    out_.claims.push_back({row_, bucket, source, Parsed::Claim::kAlone});
    out_.claim_keys.push_back(keys_.back());
    return;
  }
  const Key key{head, tail, hash};
  const std::int32_t column = index_.keys.find(key);
  if (column < 0) out_.add_word(static_cast<std::uint32_t>(out_.page.indices.size()), key);
  push(column, hash, source, value);
}

void OpenRow::add_hashed(std::uint32_t first, std::span<const std::uint64_t> hashes) {
  const auto size = static_cast<std::uint32_t>(hashes.size());
  const auto lengthened = [size](auto& list) {
    list.resize(list.size() + size);
    return list.data() + list.size() - size;
  };
  // In locals, these stay in registers while the lists are written to.
  const BucketOwners::Taken taken = taken_;
  const int bits = hash_bits_;
  const std::int32_t first_bucket = first_bucket_;
  const std::uint32_t row = row_;
  std::int32_t* const columns = lengthened(out_.page.indices);
  Parsed::Claim* const claims = taken.words != nullptr ? lengthened(out_.claims) : nullptr;
  for (std::uint32_t k = 0; k < size; ++k) {
    const std::uint32_t bucket = bucket_of(hashes[k], bits);
    columns[k] = first_bucket + static_cast<std::int32_t>(bucket);
    if (taken.words == nullptr) continue;
    taken.prefetch(bucket);
    claims[k] = {row, bucket, first + k, Parsed::Claim::kAlone};
  }
  if (!out_.page.values.empty()) out_.page.store_ones();
  for (std::uint32_t k = 0; crosses_ && k < size; ++k) keep_term(hashes[k], first + k, 1);
}

// Every hashed entry claims its bucket at first, since asking at once would wait for memory.
void OpenRow::withdraw_hopeless_claims() {
  constexpr std::size_t kCheckedTogether = 256;
  std::vector<Parsed::Claim>& claims = out_.claims;
  if (names_ || claims.size() < checked_claims_ + kCheckedTogether) return;
  const auto hopeless = std::ranges::remove_if(std::span(claims).subspan(checked_claims_), taken_,
                                               &Parsed::Claim::bucket);
  claims.resize(claims.size() - hopeless.size());
  checked_claims_ = claims.size();
}

void OpenRow::write_hashed_products(std::size_t count) {
  Page& page = out_.page;
  const std::size_t start = page.indices.size();
  if (!crossing_.ones()) {
    page.store_ones();
    for (const auto& [i, begin, end] : crossing_.fans()) {
      for (std::size_t j = begin; j < end; ++j) page.values.push_back(crossing_.product(i, j));
    }
  }
  page.indices.resize(start + count);
  std::int32_t* column = page.indices.data() + start;
  const Crossing::Term* terms = crossing_.terms().data();
  const BucketOwners::Taken taken = taken_;
  const std::int32_t first_bucket = first_bucket_;
  const unsigned shift = 64U - static_cast<unsigned>(hash_bits_);
  for (const auto [i, begin, end] : crossing_.fans()) {
    const std::uint64_t factor = terms[i].factor;
    for (std::size_t j = begin; j < end; ++j) {
      const std::uint64_t bucket = (factor * terms[j].factor) >> shift;
      taken.prefetch(bucket);
      *column++ = first_bucket + static_cast<std::int32_t>(bucket);
    }
  }
  if (!page.values.empty()) page.store_ones();
}

void OpenRow::claim_products(std::size_t count) {
  const std::span<const std::int32_t> columns = std::span(out_.page.indices).last(count);
  const BucketOwners::Taken taken = taken_;
  const std::int32_t first_bucket = first_bucket_;
  const Crossing::Fan* fan = crossing_.fans().data();
  std::size_t fan_start = 0;
  for (std::size_t k = 0; k < count; ++k) {
    const auto bucket = static_cast<std::uint32_t>(columns[k] - first_bucket);
    if (taken(bucket)) [[likely]]
      continue;
    for (; k - fan_start >= fan->end - fan->begin; ++fan) fan_start += fan->end - fan->begin;
    const Crossing::Term& first = crossing_.terms()[fan->term];
    const Crossing::Term& second = crossing_.terms()[fan->begin + (k - fan_start)];
    out_.claims.push_back({row_, bucket, first.source, second.source});
    if (names_) out_.claim_keys.push_back(product_key(keys_[first.place], keys_[second.place]));
  }
}

void OpenRow::finish() {
  // Named products are crossed here too, since a parser is where a row is found to be bad.
  const std::size_t products =
      crosses_ ? crossing_.cross(terms_.size(), [&](std::size_t k) { return terms_[k]; }) : 0;
  if (products > 0 && hash_bits_ > 0) {
    write_hashed_products(products);
    if (index_.owners != nullptr) claim_products(products);
  }
  withdraw_hopeless_claims();
  const bool resolved = out_.words.empty() || out_.words.back().row != row_;
  if (index_.sorts_rows && resolved) tidy_open_row(out_.page);
}

}  // namespace riskmin::detail
