#include "lib/api/schema_json.hpp"

namespace riskmin::detail {

using json::Json;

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
  for (const std::string& key : schema.keys) {
    const std::size_t cut = key.find('\0');
    keys.push_back(cut == std::string::npos
                       ? Json::array({key})
                       : Json::array({key.substr(0, cut), key.substr(cut + 1)}));
  }
  json["columns"] = std::move(columns);
  json["keys"] = std::move(keys);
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
  for (const Json& key : json.at("keys")) {
    std::string& text = schema.keys.emplace_back(key.at(0).get<std::string>());
    if (key.size() > 1) text.append(1, '\0').append(key[1].get<std::string>());
  }
  json::require(schema.hash_bits > 0 || schema.keys.size() == features,
                "features and keys differ in number");
  return schema;
}

}  // namespace riskmin::detail
