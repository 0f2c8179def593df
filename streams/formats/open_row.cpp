#include "streams/formats/open_row.hpp"

#include <algorithm>
#include <bit>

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
      names_(index.owners != nullptr && index.owners->keeps_names()),
      needs_text_(names_ || index.hash_bits == 0),
      crossing_(index.plan) {}

std::uint32_t OpenRow::late_source(std::string_view name) {
  // Only claims and products tell sources apart.
  if (index_.owners == nullptr && index_.plan.empty()) return 0;
  std::string storage;
  return static_cast<std::uint32_t>(index_.sources.keys().size()) +
         static_cast<std::uint32_t>(out_.late_sources.add(composed(name, storage)));
}

void OpenRow::grow() {
  constexpr std::size_t kFewestEntries = 32;
  const std::size_t size = entries_.size();
  entries_.resize(std::max(kFewestEntries, 2 * size));
  next_ = entries_.data() + size;
  room_end_ = entries_.data() + entries_.size();
}

void OpenRow::keep_key(std::string_view head, std::string_view tail) {
  keys_.emplace_back(head).append(tail);
}

std::int32_t OpenRow::look_at(std::string_view head, std::string_view tail, std::uint64_t hash) {
  if (names_) {
    keep_key(head, tail);
    return kToBeHashed;
  }
  const Key key{head, tail, hash};
  const std::int32_t column = index_.keys.find(key);
  if (column < 0)
    out_.add_word(static_cast<std::uint32_t>(out_.page.indices.size() + entries().size()), key);
  return column;
}

void OpenRow::write_entries() {
  Page& page = out_.page;
  const std::span<const Entry> row = entries();
  const std::size_t start = page.indices.size();
  page.indices.resize(start + row.size());
  std::int32_t* column = page.indices.data() + start;
  const int bits = index_.hash_bits;
  const std::int32_t first_bucket = index_.first_bucket;
  const BucketOwners::Taken taken = taken_;
  std::uint64_t others = page.values.size();  // It stays 0 if all values are 1.
  for (const Entry& entry : row) {
    others |= std::bit_cast<std::uint64_t>(entry.value) ^ std::bit_cast<std::uint64_t>(1.0);
    if (entry.column != kToBeHashed) {
      *column++ = entry.column;
      continue;
    }
    const std::uint32_t bucket = bucket_of(entry.hash, bits);
    taken.prefetch(bucket);
    *column++ = first_bucket + static_cast<std::int32_t>(bucket);
  }
  if (others == 0) return;
  page.store_ones();
  std::ranges::transform(row, page.values.data() + start, &Entry::value);
}

void OpenRow::claim_buckets() {
  const std::span<const Entry> row = entries();
  const std::span<const std::int32_t> columns = std::span(out_.page.indices).last(row.size());
  // In locals, these stay in registers across the atomic loads.
  const BucketOwners::Taken taken = taken_;
  const std::int32_t first_bucket = index_.first_bucket;
  for (std::size_t k = 0; k < columns.size(); ++k) {
    const auto bucket = static_cast<std::uint32_t>(columns[k] - first_bucket);
    if (columns[k] < first_bucket || taken(bucket)) [[likely]]
      continue;
    out_.claims.push_back({out_.next_row(), bucket, row[k].source, Parsed::Claim::kAlone});
    if (names_) out_.claim_keys.push_back(keys_[k]);
  }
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
  const std::int32_t first_bucket = index_.first_bucket;
  const unsigned shift = 64U - static_cast<unsigned>(index_.hash_bits);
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
  const std::int32_t first_bucket = index_.first_bucket;
  const Crossing::Fan* fan = crossing_.fans().data();
  std::size_t fan_start = 0;
  for (std::size_t k = 0; k < count; ++k) {
    const auto bucket = static_cast<std::uint32_t>(columns[k] - first_bucket);
    if (taken(bucket)) [[likely]]
      continue;
    for (; k - fan_start >= fan->end - fan->begin; ++fan) fan_start += fan->end - fan->begin;
    const Crossing::Term& first = crossing_.terms()[fan->term];
    const Crossing::Term& second = crossing_.terms()[fan->begin + (k - fan_start)];
    out_.claims.push_back({out_.next_row(), bucket, first.source, second.source});
    if (names_) out_.claim_keys.push_back(product_key(keys_[first.place], keys_[second.place]));
  }
}

void OpenRow::finish() {
  write_entries();
  std::size_t products = 0;
  // Named products are crossed here too, since a parser is where a row is found to be bad.
  if (!index_.plan.empty()) {
    products = crossing_.cross(entries().size(), [row = entries()](std::size_t k) {
      return Crossing::Term{factor_of(row[k].hash), row[k].value, row[k].source};
    });
  }
  if (index_.owners != nullptr) claim_buckets();
  if (products > 0 && index_.hash_bits > 0) {
    write_hashed_products(products);
    if (index_.owners != nullptr) claim_products(products);
  }
  const bool resolved = out_.words.empty() || out_.words.back().row != out_.next_row();
  if (index_.sorts_rows && resolved) tidy_open_row(out_.page);
}

}  // namespace riskmin::detail
