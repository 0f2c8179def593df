#include "streams/formats/open_row.hpp"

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

std::uint32_t OpenRow::late_source(std::string_view name) {
  // Only claims and products tell sources apart.
  if (taken_.words == nullptr && !crosses_) return 0;
  std::string storage;
  return static_cast<std::uint32_t>(index_.sources.keys().size()) +
         static_cast<std::uint32_t>(out_.late_sources.add(composed(name, storage)));
}

void OpenRow::claim(std::uint32_t bucket, const Key& key, std::uint32_t source) {
  out_.claims.push_back({out_.next_row(), bucket, source, Parsed::Claim::kAlone});
  if (names_) out_.claim_keys.emplace_back(key.head).append(key.tail);
}

void OpenRow::claim_product(std::uint32_t bucket, std::size_t i, std::size_t j) {
  const Crossing::Term& first = crossing_.terms()[i];
  const Crossing::Term& second = crossing_.terms()[j];
  out_.claims.push_back({out_.next_row(), bucket, first.source, second.source});
  if (names_)
    out_.claim_keys.push_back(product_key(term_keys_[first.place], term_keys_[second.place]));
}

void OpenRow::add_hashed_products(std::size_t count) {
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
  // In locals, these stay in registers across the atomic loads.
  const Crossing::Term* terms = crossing_.terms().data();
  const BucketOwners::Taken taken = taken_;
  const std::int32_t first_bucket = index_.first_bucket;
  const unsigned shift = 64U - static_cast<unsigned>(index_.hash_bits);
  for (const auto [i, begin, end] : crossing_.fans()) {
    const std::uint64_t factor = terms[i].factor;
    for (std::size_t j = begin; j < end; ++j) {
      const auto bucket = static_cast<std::uint32_t>((factor * terms[j].factor) >> shift);
      *column++ = first_bucket + static_cast<std::int32_t>(bucket);
      if (taken.words != nullptr && !taken(bucket)) [[unlikely]]
        claim_product(bucket, i, j);
    }
  }
  if (!page.values.empty()) page.store_ones();
}

void OpenRow::finish() {
  // Named products are crossed here too, since a parser is where a row is found to be bad.
  const std::size_t products = crosses_ ? crossing_.cross() : 0;
  if (products > 0 && index_.hash_bits > 0) add_hashed_products(products);
  const bool resolved = out_.words.empty() || out_.words.back().row != out_.next_row();
  if (index_.sorts_rows && resolved) tidy_open_row(out_.page);
}

}  // namespace riskmin::detail
