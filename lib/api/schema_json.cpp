#include "lib/api/schema_json.hpp"

namespace riskmin::detail {
namespace {

using json::Json;

/// A name, perhaps with a value. A product is a list of two such lists.
Json key_json(std::string_view key) {
  if (const auto factors = factors_of(key))
    return Json::array({key_json(factors->first), key_json(factors->second)});
  const std::size_t cut = key.find('\0');
  return cut == std::string::npos ? Json::array({key})
                                  : Json::array({key.substr(0, cut), key.substr(cut + 1)});
}

std::string factor_from(const Json& json) {
  std::string key = json.at(0).get<std::string>();
  if (json.size() > 1) key.append(1, '\0').append(json[1].get<std::string>());
  return key;
}

std::string key_from(const Json& json) {
  return json.at(0).is_array() ? product_key(factor_from(json[0]), factor_from(json.at(1)))
                               : factor_from(json);
}

Json interactions_json(const Schema& schema) {
  Json list = Json::array();
  if (schema.all_pairs) list.push_back("all");
  for (const auto& [first, second] : schema.interactions)
    list.push_back(Json::array({first, second}));
  return list;
}

void read_interactions(const Json& list, Schema& schema) {
  json::require(schema.has_fields() && list.is_array(), "the interactions do not fit the format");
  for (const Json& item : list) {
    if (item == "all") {
      schema.all_pairs = true;
    } else {
      schema.interactions.push_back({item.at(0).get<std::string>(), item.at(1).get<std::string>()});
    }
  }
}

}  // namespace

Json schema_json(const Schema& schema) {
  Json json{{"format", name_of(schema.format)}, {"hash_bits", schema.hash_bits}};
  if (schema.format == Format::libsvm) {
    json["first_index"] = schema.first_index;
    return json;
  }
  json["delimiter"] = std::string(1, schema.delimiter);
  json["decimal"] = std::string(schema.decimal == 0 ? 0 : 1, schema.decimal);
  Json columns = Json::array();
  for (const Column& column : schema.columns) {
    columns.push_back(
        {{"name", column.name}, {"role", name_of(column.role)}, {"fill", column.fill}});
  }
  Json keys = Json::array();
  for (const std::string& key : schema.keys) keys.push_back(key_json(key));
  json["columns"] = std::move(columns);
  json["keys"] = std::move(keys);
  if (schema.has_interactions()) json["interactions"] = interactions_json(schema);
  if (schema.hashes_values) json["hashes_values"] = true;
  if (schema.respelled) json["respelled"] = true;
  return json;
}

Schema schema_from(const Json& json, std::size_t features) {
  Schema schema;
  schema.format = json::enumerator<Format>(json.at("format"));
  const auto bits = json.at("hash_bits").get<double>();
  json::require(bits >= 0 && bits <= 24, "hash_bits is out of range");
  schema.hash_bits = static_cast<int>(bits);
  if (schema.format == Format::libsvm) {
    json::require(json.at("first_index") == 0 || json.at("first_index") == 1,
                  "first_index is not 0 or 1");
    schema.first_index = json.at("first_index").get<std::size_t>();
    return schema;
  }
  schema.delimiter = *json.at("delimiter").get<std::string>().c_str();
  schema.decimal = *json.at("decimal").get<std::string>().c_str();
  schema.fitted_with_comma = schema.decimal == ',';
  schema.hashes_values = json.value("hashes_values", false);
  schema.respelled = json.value("respelled", false);
  for (const Json& column : json.at("columns")) {
    const auto role = json::enumerator<Role>(column.at("role"));
    schema.columns.push_back(
        {column.at("name").get<std::string>(), role, column.at("fill").get<double>()});
  }
  for (const Json& key : json.at("keys")) schema.keys.push_back(key_from(key));
  if (json.contains("interactions")) read_interactions(json["interactions"], schema);
  json::require(schema.hash_bits > 0 || schema.keys.size() == features,
                "features and keys differ in number");
  return schema;
}

}  // namespace riskmin::detail
