#include "streams/feature_table.hpp"

#include <algorithm>
#include <utility>

#include "streams/formats/column_evidence.hpp"

namespace riskmin::detail {
namespace {

/// Memory is asked for this long before it is needed.
constexpr std::size_t kClaimsAhead = 8;

FieldTable fields_of(const Schema& schema, Archive* saved) {
  if (saved == nullptr) return FieldTable(schema);
  std::vector<std::string> keys;
  (*saved)(keys);
  return FieldTable(keys);
}

bool is_level(std::string_view key) { return key.find('\0') != std::string_view::npos; }

}  // namespace

FeatureTable::FeatureTable(const Schema& schema, bool predicting, Archive* saved)
    : format_(schema.format),
      hashed_(schema.hash_bits > 0),
      predicting_(predicting),
      named_(schema.keys, schema.comma_in_categories()),
      fields_(fields_of(schema, saved)),
      plan_(schema, fields_.sources()) {
  if (!schema.has_fields() || (predicting && !names_products())) return;
  for (const std::string& key : keys()) note_field(key);
  if (!hashed_) return;
  for (const Column& column : schema.columns)
    field_of_column_.push_back(column.gives_features() ? fields_.of_source(column.name) : 0);
  owners_.emplace(schema.hash_bits, schema.hash_names > 0);
  if (saved != nullptr) (*saved)(*owners_);
}

void FeatureTable::save(Archive& archive) {
  std::vector<std::string> fields = fields_.keys();
  archive(fields);
  if (owners_) archive(*owners_);
}

void FeatureTable::note_field(std::string_view key) {
  if (const auto factors = factors_of(key)) {
    const std::uint32_t first = fields_.of_source(source_of(factors->first, format_));
    const std::uint32_t second = fields_.of_source(source_of(factors->second, format_));
    field_of_key_.push_back(fields_.of_product(first, second));
    return;
  }
  const std::uint32_t field = fields_.of_source(source_of(key, format_));
  field_of_key_.push_back(field);
  if (!is_level(key)) return;
  if (field >= levels_.size()) levels_.resize(std::size_t{field} + 1);
  ++levels_[field];
}

std::int32_t FeatureTable::column_of(const Key& key) {
  if (const std::int32_t known = named_.find(key); known >= 0 || predicting_) return known;
  if (keys().size() - named_.products() >= kMostNamedColumns) return -1;
  if (is_level(key.tail)) {
    const auto field =
        static_cast<std::size_t>(fields_.sources().find(source_of(key.tail, format_)));
    if (field < levels_.size() && levels_[field] >= kMostLevels) return -1;
  }
  note_field(key.tail);
  return named_.add(key.tail);
}

std::int32_t FeatureTable::add_product(std::uint32_t a, std::uint32_t b) {
  if (predicting_ || named_.products() >= kMostNamedProducts) return -1;
  const std::uint32_t field_a = field_of_key_[a];
  const std::uint32_t field_b = field_of_key_[b];
  field_of_key_.push_back(fields_.of_product(field_a, field_b));
  const bool leads = field_a == field_b ? keys()[a] < keys()[b] : fields_.leads(field_a, field_b);
  return leads ? named_.add_product(a, b) : named_.add_product(b, a);
}

bool FeatureTable::add_products(Page& page) {
  const std::size_t first = page.starts.back();
  crossing_.cross(page.indices.size() - first, [&](std::size_t k) {
    const auto column = static_cast<std::size_t>(page.indices[first + k]);
    return Crossing::Term{column, page.value(first + k), field_of_key_[column]};
  });
  const auto each_product = [&](const auto& visit) {
    const auto column = [terms = crossing_.terms()](std::size_t k) {
      return static_cast<std::uint32_t>(terms[k].factor);
    };
    for (const auto& [i, begin, end] : crossing_.fans()) {
      for (std::size_t j = begin; j < end; ++j)
        visit(column(i), column(j), crossing_.product(i, j));
    }
  };
  each_product([&](std::uint32_t a, std::uint32_t b, double) { named_.prefetch_product(a, b); });
  bool all = true;
  each_product([&](std::uint32_t a, std::uint32_t b, double value) {
    std::int32_t column = named_.find_product(a, b);
    if (column < 0) column = add_product(a, b);
    if (column >= 0) page.add(column, value);
    all = all && column >= 0;
  });
  return all || predicting_;
}

std::uint32_t FeatureTable::field_of_source(std::uint32_t source, const Parsed& parsed) {
  if (source < field_of_column_.size()) return field_of_column_[source];
  const std::string& name = parsed.late_sources.keys()[source - field_of_column_.size()];
  const bool room = fields_.keys().size() <= kMostFields || fields_.sources().find(name) >= 0;
  return room ? fields_.of_source(name) : kMostFields;
}

/// A product gets the name that it would have without hashing, whatever the order in the row.
void FeatureTable::name_bucket(std::size_t bucket, std::string_view key) {
  const auto factors = factors_of(key);
  std::string turned;
  if (factors) {
    const auto field = factors_of(fields_.keys()[owners_->owner(bucket)]);
    const bool square = field && field->first == field->second;
    if (square ? factors->second < factors->first
               : field && field->first != source_of(factors->first, format_))
      key = turned = product_key(factors->second, factors->first);
  }
  owners_->name(bucket, feature_name(key, format_), factors.has_value());
}

void FeatureTable::settle_claims(const Parsed& parsed, std::size_t first, std::size_t end) {
  for (std::size_t k = first; k < end; ++k) {
    if (k + kClaimsAhead < parsed.claims.size())
      owners_->prefetch(parsed.claims[k + kClaimsAhead].bucket);
    const Parsed::Claim& claim = parsed.claims[k];
    if (owners_->taken()(claim.bucket)) continue;
    std::uint32_t field = field_of_source(claim.source, parsed);
    if (claim.partner != Parsed::Claim::kAlone) {
      const std::uint32_t partner = field_of_source(claim.partner, parsed);
      const bool room = fields_.keys().size() <= kMostFields ||
                        fields_.sources().find_product(field, partner) >= 0;
      field = room ? fields_.of_product(field, partner) : kMostFields;
    }
    owners_->take(claim.bucket, field_at(field));
    if (owners_->keeps_names()) name_bucket(claim.bucket, parsed.claim_keys[k]);
  }
}

std::vector<std::string> FeatureTable::field_names() const {
  std::vector<std::string> names;
  for (std::size_t k = 0; k < std::min(fields_.keys().size(), kMostFields); ++k)
    names.push_back(feature_name(fields_.keys()[k], Format::csv));
  if (fields_.keys().size() > kMostFields) names.emplace_back(kOtherFields);
  return names;
}

Field FeatureTable::field_of(std::size_t column) const {
  if (column < field_of_key_.size()) return field_at(field_of_key_[column]);
  return owners_ ? owners_->owner(column - keys().size()) : Field{0};
}

std::vector<std::string> FeatureTable::hashed_names(std::span<const std::size_t> columns) const {
  if (!owners_) return std::vector<std::string>(columns.size());
  std::vector<std::size_t> buckets;
  buckets.reserve(columns.size());
  for (const std::size_t column : columns) buckets.push_back(column - keys().size());
  return owners_->names(buckets);
}

}  // namespace riskmin::detail
