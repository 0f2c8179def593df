#include "riskmin/predict.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <iterator>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <utility>

#include "cli/commands.hpp"
#include "cli/csv_field.hpp"
#include "cli/data.hpp"
#include "cli/output.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "riskmin/detail/measures.hpp"

namespace riskmin::cli {
namespace {

std::string score_json(const Score& s) {
  nlohmann::ordered_json json{{"rows", s.rows},
                              {"labelled_rows", s.labelled_rows},
                              {"loss", s.loss},
                              {"accuracy", s.accuracy},
                              {"unknown_labels", s.unknown_labels},
                              {"unseen_features", s.unseen_features},
                              {"missing_cells", s.missing_cells},
                              {"skipped_rows", s.skipped_rows},
                              {"warnings", s.warnings}};
  for (const auto& [name, measure] : detail::kMeasures) json[name] = s.quality.*measure;
  return json.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
}

void print_score(const Score& score) {
  for (const std::string& warning : score.warnings) fmt::print(stderr, "warning: {}\n", warning);
  std::string line = fmt::format("{} rows", score.rows);
  if (!std::isnan(score.loss)) line += fmt::format(", loss {:.6g}", score.loss);
  if (!std::isnan(score.accuracy)) line += fmt::format(", accuracy {:.4f}", score.accuracy);
  if (score.labelled_rows < score.rows && !std::isnan(score.loss))
    line += fmt::format(" on the {} with a label", score.labelled_rows);
  if (score.unseen_features > 0) line += fmt::format(", {} unseen features", score.unseen_features);
  if (score.missing_cells > 0) line += fmt::format(", {} missing cells", score.missing_cells);
  if (score.skipped_rows > 0) line += fmt::format(", {} skipped", score.skipped_rows);
  fmt::print(stderr, "{}\n{}", line, score.quality.report());
}

std::string header_of(const PredictCommand& command, const Fit& model) {
  std::string text = command.read.id.empty() ? "" : csv_field(command.read.id) + ',';
  text += "prediction";
  for (std::size_t k = 0; command.probabilities && k < model.labels.size(); ++k)
    text += ',' + csv_field("p_" + model.labels[k]);
  return text + '\n';
}

}  // namespace

int run(const PredictCommand& command) {
  const Fit model = detail::load_for_prediction(command.model_path);
  if (command.probabilities && model.labels.empty()) {
    throw std::invalid_argument(
        fmt::format("--probabilities needs a classifier, and the model's loss is {}",
                    to_string(model.model.loss)));
  }
  std::vector<std::string> labels;
  labels.reserve(model.labels.size());
  for (const std::string& label : model.labels) labels.push_back(csv_field(label));
  const Output output;
  std::string text;
  const Rows rows = open_data({command.data}, command.read);
  // It waits for the first rows, so that a run that is refused prints nothing.
  std::string header = command.print_header && !command.json ? header_of(command, model) : "";
  const Score score = predict(model, rows, [&](std::span<const Prediction> predictions) {
    if (command.json) return;
    text = std::exchange(header, {});
    for (const Prediction& prediction : predictions) {
      if (!std::isnan(prediction.value)) {
        if (!command.read.id.empty()) text += csv_field(prediction.id) + ',';
        text += labels.empty() ? fmt::to_string(prediction.value)
                               : labels[static_cast<std::size_t>(prediction.value)];
        if (command.probabilities)
          fmt::format_to(std::back_inserter(text), ",{}", fmt::join(prediction.probabilities, ","));
      }
      text += '\n';
    }
    output.write(text);
  });
  output.write(command.json ? score_json(score) : header);
  if (!command.json && !command.quiet) print_score(score);
  return kUsable;
}

}  // namespace riskmin::cli
