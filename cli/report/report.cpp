// Traces and models as one HTML page, with no script and nothing to fetch.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <span>

#include "cli/commands.hpp"
#include "cli/output.hpp"
#include "cli/report/chart.hpp"
#include "cli/report/model.hpp"
#include "cli/report/traces.hpp"

namespace riskmin::cli {
namespace {

// Okabe and Ito's colours, which most colour-blind readers can tell apart.
constexpr std::string_view kHead = R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>riskmin report</title><style>
:root { color-scheme: light dark }
body { font: 15px system-ui, sans-serif; max-width: 1200px; margin: 1.5em auto; padding: 0 1em }
h1 { font-size: 1.4em }
.runs { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25em .8em; text-align: right; border-bottom: 1px solid #8884; white-space: nowrap }
th:first-child, td:first-child { text-align: left; white-space: normal; overflow-wrap: anywhere; min-width: 10em }
h2 { font-size: 1.15em; margin-top: 1.5em; overflow-wrap: anywhere }
.note { margin: .2em 0; font-size: .87em; opacity: .75 }
.figures { align-items: start; display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)); gap: 1.5em; margin-top: 2em }
figure { margin: 0 }
figcaption { font-weight: 600 }
svg path { stroke: #8884 }
svg .ideal { stroke: #888; stroke-dasharray: 5 4 }
.bar rect { fill: currentColor; opacity: .75 }
.bar path { stroke: currentColor; fill: none }
svg text { font-size: 12px; fill: currentColor; text-anchor: middle }
svg text.y { text-anchor: end; dominant-baseline: middle }
.run polyline { fill: none; stroke: currentColor; stroke-width: 1.6; stroke-linejoin: round }
.run circle { fill: currentColor }
.run:hover polyline { stroke-width: 3.5 }
.run0 { color: #0072b2 } .run1 { color: #d55e00 } .run2 { color: #009e73 } .run3 { color: #cc79a7 }
.run4 { color: #e69f00 } .run5 { color: #56b4e9 } .run6 { color: #888 } .run7 { color: #b8ab00 }
</style></head><body><h1>riskmin report</h1>
)";

std::string table_of(const std::vector<Run>& runs) {
  std::string html =
      "<div class='runs'><table><tr><th>Run<th>Iterations<th>Samples<th>Seconds<th>Last "
      "batch<th>Last risk\n";
  for (std::size_t k = 0; k < runs.size(); ++k) {
    const Iteration last = runs[k].rows.empty() ? Iteration() : runs[k].rows.back();
    std::string risk = std::isnan(last.risk) ? "" : fmt::format("{:.6g}", last.risk);
    if (!std::isnan(last.risk_error)) risk += fmt::format(" ± {:.2g}", last.risk_error);
    html += fmt::format(
        "<tr><td><span class='run{}'>■</span> {}<td>{}<td>{}<td>{:.3g}<td>{}<td>{}\n", k % kStyles,
        escaped(runs[k].name), last.iteration, last.samples, last.seconds, last.batch_size, risk);
  }
  return html + "</table></div>\n";
}

std::string paths_of(const std::vector<Run>& runs) {
  constexpr std::size_t kMostPaths = 40;
  std::size_t variables = 0;
  for (const Run& run : runs)
    variables = std::max(variables, run.points.empty() ? 0 : run.points.front().size());
  std::string html;
  for (std::size_t j = 0; j < std::min(variables, kMostPaths); ++j) {
    Chart chart{.title = fmt::format("Path of x{}", j + 1),
                .x_name = "calls",
                .series = {},
                .linear = true};
    for (const Run& run : runs) {
      Series& series = chart.series.emplace_back(Series{run.name, {}});
      for (std::size_t i = 0; i < run.rows.size() && j < run.points[i].size(); ++i)
        series.points.push_back({static_cast<double>(run.rows[i].calls), run.points[i][j]});
    }
    html += figure_of(chart);
  }
  if (variables > kMostPaths)
    html += fmt::format("<p>The other {} variables are only in the trace.</p>\n",
                        variables - kMostPaths);
  return html;
}

/// Where a run's risk begins to tell it from others. The first batches are tiny, and their noise
/// and their fall would fill the plot.
std::size_t first_telling_row(const std::vector<Iteration>& rows) {
  constexpr double kErrorsOverLast = 5;
  constexpr std::size_t kFewestRows = 4;
  const auto tells = [&rows](const Iteration& row) {
    const Iteration& last = rows.back();
    constexpr double kSquare = kErrorsOverLast * kErrorsOverLast;
    // A tiny batch may have a small error by chance.
    return kSquare * static_cast<double>(row.batch_size) >= static_cast<double>(last.batch_size) &&
           row.risk_error <= kErrorsOverLast * last.risk_error &&
           row.risk <= last.risk + (kSquare * last.risk_error);
  };
  std::size_t first = 0;
  while (first + kFewestRows < rows.size() && !std::isnan(rows.back().risk_error) &&
         !tells(rows[first]))
    ++first;
  return first;
}

std::string risks_of(const std::vector<Run>& runs) {
  Chart by_samples{"Risk against samples", "samples", {}};
  Chart by_time{"Risk against time", "seconds from the first iteration", {}};
  by_time.linear = true;
  for (const Run& run : runs) {
    by_samples.series.push_back({run.name, {}});
    by_time.series.push_back({run.name, {}});
    const std::size_t first = first_telling_row(run.rows);
    if (first > 0) by_samples.note = by_time.note = "The first, noisy iterations are left out.";
    for (const Iteration& row : std::span(run.rows).subspan(first)) {
      by_samples.series.back().points.push_back({static_cast<double>(row.samples), row.risk});
      // A file is read before the first iteration, which takes every run as long.
      by_time.series.back().points.push_back({row.seconds - run.rows.front().seconds, row.risk});
    }
  }
  return figure_of(by_samples) + figure_of(by_time);
}

std::string figures_of(const std::vector<Run>& runs) {
  const auto figure = [&](Chart chart, auto x, auto y) {
    for (const Run& run : runs) {
      Series& series = chart.series.emplace_back(Series{run.name, {}});
      for (const Iteration& row : run.rows)
        series.points.push_back(
            {static_cast<double>(row.*x), static_cast<double>(std::invoke(y, row))});
    }
    return figure_of(chart);
  };
  const auto test = [](const Iteration& row) {
    return row.grown_by == Growth::none ? kUnknown : static_cast<int>(row.grown_by) - 1;
  };
  using I = Iteration;
  return risks_of(runs) + figure({"Batch size", "iteration", {}}, &I::iteration, &I::batch_size) +
         figure({"Step", "iteration", {}}, &I::iteration, &I::step) +
         figure({"Which test grew the batch",
                 "iteration",
                 {},
                 {"inner product", "orthogonality", "norm", "safeguard", "no signal"}},
                &I::iteration, test) +
         figure({"Estimated excess risk", "samples", {}}, &I::samples, &I::excess_risk);
}

}  // namespace

int run(const ReportCommand& command) {
  std::vector<Run> runs;
  std::string page(kHead);
  for (const std::string& path : command.files) {
    std::error_code absent;
    if (std::filesystem::equivalent(path, command.output, absent))
      throw std::invalid_argument(fmt::format("the report would overwrite {}", path));
    if (holds_model(path)) {
      page += section_of_model(path);
    } else {
      runs.push_back(read_trace(path));
    }
  }
  if (!runs.empty()) {
    page += fmt::format("<h2>Runs</h2>\n{}<div class='figures'>\n{}{}</div>\n", table_of(runs),
                        paths_of(runs), figures_of(runs));
  }
  page += "</body></html>\n";
  if (command.output == "-") {
    Output().write(page);
  } else {
    detail::replace_file(command.output, page);
  }
  return kUsable;
}

}  // namespace riskmin::cli
