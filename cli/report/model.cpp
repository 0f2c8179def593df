#include "cli/report/model.hpp"

#include <fmt/format.h>

#include <cmath>
#include <filesystem>
#include <fstream>

#include "cli/report/chart.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "riskmin/detail/measures.hpp"

namespace riskmin::cli {
namespace {

constexpr std::size_t kMostBars = 20;
constexpr double kErrorsOfInterval = 1.96;

std::string figure_of_weights(const Fit& fit) {
  const std::size_t features = fit.feature_count();
  std::vector<Bar> bars;
  for (const std::size_t at : detail::leading_weights(fit, 0, fit.weights.size(), kMostBars)) {
    std::string name = fit.feature_name(at % features);
    for (const HashedName& hashed : fit.hashed_names) {
      if (hashed.feature == at % features && !hashed.name.empty()) name = hashed.name;
    }
    if (fit.intercept.size() > 1) name += " → " + fit.labels[at / features];
    // On one scale, features in different units can be compared.
    double scale = 1;
    for (const Effect& effect : fit.effects) {
      if (effect.weight == at && fit.weights[at] != 0)
        scale = effect.size / std::abs(fit.weights[at]);
    }
    const double error = fit.standard_errors.empty() ? kUnknown : fit.standard_errors[at];
    bars.push_back({fmt::format("{} ({:.3g})", name, fit.weights[at]), scale * fit.weights[at],
                    scale * kErrorsOfInterval * error});
  }
  if (bars.empty()) return {};
  const std::string note =
      fmt::format("{} {}",
                  fit.effects.empty()
                      ? "Each is in its feature's own units."
                      : "A bar is the weight in brackets times its feature's standard deviation.",
                  fit.standard_errors.empty() ? "Fit with --standard-errors for intervals."
                                              : "Whiskers show 95% intervals.");
  return figure_of_bars("Largest weights", note, bars);
}

std::string figure_of_fields(const Fit& fit) {
  std::vector<Bar> bars;
  for (const auto& [name, size] : fit.field_effects) {
    if (bars.size() < kMostBars) bars.push_back({name, size, kUnknown});
  }
  if (bars.empty()) return {};
  return figure_of_bars("Fields by importance",
                        "A bar is the standard deviation of the field's part of the margins.",
                        bars);
}

std::string figure_of_calibration(const Fit& fit, const std::string& path) {
  if (fit.quality.calibration.empty() || fit.model.loss == Loss::quantile) return {};
  const bool softmax = fit.intercept.size() > 1;
  Chart chart{
      .title = "Calibration",
      .x_name = softmax ? "chance of the likeliest class" : "mean prediction",
      .series = {{path, {}}},
      .linear = true,
      .y_name = softmax ? "how often it is right" : "mean label",
      .diagonal = true,
      .note = "A point is a tenth of the rows. A calibrated model has them on the dashed line."};
  for (const auto& [predicted, observed] : fit.quality.calibration)
    chart.series[0].points.push_back({predicted, observed});
  return figure_of(chart);
}

}  // namespace

bool holds_model(const std::string& path) {
  std::error_code absent;
  char first = 0;
  // Looking into a pipe would use up its start.
  if (std::filesystem::is_regular_file(path, absent)) std::ifstream(path) >> first;
  return first == '{';
}

std::string section_of_model(const std::string& path) {
  const Fit fit = detail::load_for_prediction(path);
  std::string html = fmt::format(
      "<h2>{}</h2>\n<p>The {} loss on {} features, fitted to {} rows: {}.</p>\n", escaped(path),
      to_string(fit.model.loss), fit.feature_count(), fit.samples, escaped(fit.message));
  for (const std::string& warning : fit.warnings)
    html += fmt::format("<p class='note'>Warning: {}.</p>\n", escaped(warning));
  html += fit.quality.rows > 0
              ? fmt::format("<pre>{}</pre>\n", escaped(fit.quality.report()))
              : "<p class='note'>This model holds no score, so it has no calibration either.</p>\n";
  return fmt::format("{}<div class='figures'>\n{}{}{}</div>\n", html, figure_of_weights(fit),
                     figure_of_fields(fit), figure_of_calibration(fit, path));
}

}  // namespace riskmin::cli
