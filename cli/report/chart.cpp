#include "cli/report/chart.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <set>

namespace riskmin::cli {
namespace {

constexpr double kWidth = 560;
constexpr double kHeight = 320;
constexpr double kTop = 10;
constexpr double kBottom = kHeight - 46;
constexpr double kLeft = 92;
constexpr double kRight = kWidth - 22;

class Axis {
 public:
  Axis(const Chart& chart, double Point::* field, double from, double to) : from_(from), to_(to) {
    std::vector<double> values;
    for (const Series& series : chart.series) {
      for (const Point& point : series.points) {
        if (!(std::abs(point.x) + std::abs(point.y) < 1e300)) continue;
        values.push_back(point.*field);
        if (chart.diagonal) values.insert(values.end(), {point.x, point.y});
      }
    }
    names_ = field == &Point::y ? chart.categories : std::vector<std::string>();
    log_ = !chart.linear && names_.empty() &&
           std::ranges::none_of(values, [](double v) { return v < 0; }) &&
           std::ranges::any_of(values, [](double v) { return v > 0; });
    if (log_) std::erase(values, 0.0);
    if (!names_.empty()) values = {-0.4, static_cast<double>(names_.size()) - 0.6};
    if (values.empty()) values = {0};
    low_ = scaled(std::ranges::min(values));
    high_ = scaled(std::ranges::max(values));
    const double margin =
        high_ - low_ > 1e-9 * std::abs(high_) ? (high_ - low_) / 25 : 0.3 + (std::abs(high_) / 100);
    low_ -= margin;
    high_ += margin;
  }

  /// NaN for a value that the axis cannot show.
  [[nodiscard]] double place(double value) const {
    const double share = (scaled(value) - low_) / (high_ - low_);
    return share >= 0 && share <= 1 ? from_ + (share * (to_ - from_))
                                    : std::numeric_limits<double>::quiet_NaN();
  }

  [[nodiscard]] std::vector<std::pair<double, std::string>> ticks() const {
    std::vector<std::pair<double, std::string>> ticks;
    ticks.reserve(names_.size());
    for (std::size_t k = 0; k < names_.size(); ++k)
      ticks.emplace_back(place(static_cast<double>(k)), names_[k]);
    for (const double value : names_.empty() ? round_values() : std::vector<double>()) {
      if (!std::isnan(place(value))) ticks.emplace_back(place(value), label_of(value));
    }
    return ticks;
  }

 private:
  [[nodiscard]] double scaled(double value) const { return log_ ? std::log10(value) : value; }

  static std::string label_of(double value) {
    std::string_view units = " kMGT";
    for (; std::abs(value) >= 1000 && std::abs(value) < 1e15; units.remove_prefix(1)) value /= 1000;
    return fmt::format("{:.9g}{}", value, units.front() == ' ' ? "" : units.substr(0, 1));
  }

  [[nodiscard]] std::vector<double> round_values() const {
    std::vector<double> values;
    if (log_ && high_ - low_ > 1) {
      const int stride = static_cast<int>(std::ceil((high_ - low_) / 7));
      for (int power = static_cast<int>(std::floor(low_)); power <= high_; ++power) {
        if (power % stride == 0) values.push_back(std::pow(10, power));
        if (high_ - low_ < 2.5) values.insert(values.end(), {2 * values.back(), 5 * values.back()});
      }
      return values;
    }
    const double low = log_ ? std::pow(10, low_) : low_;
    const double span = (log_ ? std::pow(10, high_) : high_) - low;
    double step = std::pow(10, std::floor(std::log10(span / 3)));
    step *= span / step > 15 ? 5 : (span / step > 6 ? 2 : 1);
    for (int k = 0; k < 8; ++k) values.push_back((std::ceil(low / step) + k) * step);
    return values;
  }

  double from_;
  double to_;
  std::vector<std::string> names_;
  bool log_ = false;
  double low_ = 0;
  double high_ = 1;
};

/// Of each column of pixels a line keeps the first, the extremes and the last, so a trace of any
/// length stays small and looks the same.
std::vector<Point> thinned(const std::vector<Point>& points) {
  std::vector<Point> kept;
  for (auto first = points.begin(); first != points.end();) {
    const auto end = std::find_if(first, points.end(), [&](const Point& point) {
      return std::lround(point.x) != std::lround(first->x);
    });
    const auto [low, high] = std::ranges::minmax_element(first, end, {}, &Point::y);
    for (const auto& point : std::set{first, low, high, end - 1}) kept.push_back(*point);
    first = end;
  }
  return kept;
}

std::string shape_of(const std::vector<Point>& points, bool marks) {
  std::string line;
  std::set<std::pair<long, long>> dots;
  for (const auto& [x, y] : marks ? points : thinned(points)) {
    line += fmt::format("{:.1f},{:.1f} ", x, y);
    if (marks || points.size() <= 40) dots.emplace(std::lround(x), std::lround(y));
  }
  std::string shape = marks ? "" : fmt::format("<polyline points='{}'/>", line);
  for (const auto& [x, y] : dots) shape += fmt::format("<circle cx='{}' cy='{}' r='2.5'/>", x, y);
  return shape;
}

std::string caption_of(std::string_view title, std::string_view note) {
  return fmt::format("<figcaption>{}</figcaption>{}", escaped(title),
                     note.empty() ? "" : fmt::format("<p class='note'>{}</p>", escaped(note)));
}

std::string vertical_grid(const Axis& across, double bottom) {
  std::string grid;
  for (const auto& [x, label] : across.ticks()) {
    grid += fmt::format("<path d='M{0:.1f} {1}V{2}'/><text x='{0:.1f}' y='{3}'>{4}</text>", x, kTop,
                        bottom, bottom + 17, label);
  }
  return grid;
}

/// Cut in the middle and between characters, since names often differ only at one end.
std::string shortened(const std::string& name) {
  constexpr std::size_t kKeptOfEachEnd = 14;
  if (name.size() <= (2 * kKeptOfEachEnd) + 2) return name;
  const auto boundary = [&](std::size_t at) {
    while (at > 0 && (static_cast<unsigned char>(name[at]) & 0xC0U) == 0x80) --at;
    return at;
  };
  return name.substr(0, boundary(kKeptOfEachEnd)) + "…" +
         name.substr(boundary(name.size() - kKeptOfEachEnd));
}

}  // namespace

std::string figure_of_bars(std::string_view title, std::string_view note,
                           const std::vector<Bar>& bars) {
  constexpr double kRow = 20;
  constexpr double kNames = 215;
  Chart extent{.title = {}, .x_name = {}, .series = {{"", {{0, 0}}}}, .linear = true};
  for (const auto& [name, value, margin] : bars) {
    for (const double x : {value, value - margin, value + margin})
      extent.series[0].points.push_back({x, 0});
  }
  const Axis across(extent, &Point::x, kNames, kRight);
  std::string shapes;
  double y = kTop + (kRow / 2);
  for (const auto& [name, value, margin] : bars) {
    const auto [left, right] = std::minmax({across.place(0), across.place(value)});
    const bool has_interval =
        !std::isnan(across.place(value - margin) + across.place(value + margin));
    shapes += fmt::format(
        "<g class='bar'><title>{}: {:.4g}{}</title><text class='y' x='{}' y='{}'>{}</text>",
        escaped(name), value, has_interval ? fmt::format(" ± {:.2g}", margin) : "", kNames - 6, y,
        escaped(shortened(name)));
    shapes += fmt::format("<rect class='run{}' x='{:.1f}' y='{}' width='{:.1f}' height='12'/>",
                          value < 0 ? 1 : 0, left, y - 6, right - left);
    if (has_interval) {
      shapes += fmt::format("<path d='M{0:.1f} {2}v8m0 -4H{1:.1f}m0 -4v8'/>",
                            across.place(value - margin), across.place(value + margin), y - 4);
    }
    shapes += "</g>\n";
    y += kRow;
  }
  return fmt::format(
      "<figure>{}<svg viewBox='0 0 {} {}' role='img' aria-label='{}'>\n{}\n{}</svg></figure>\n",
      caption_of(title, note), kWidth, y + kRow, escaped(title),
      vertical_grid(across, y - (kRow / 2)), shapes);
}

std::string escaped(std::string_view text) {
  std::string html;
  for (const char c : text) {
    const bool special = std::string_view("<>&\"'").find(c) != std::string_view::npos;
    html += special ? fmt::format("&#{};", static_cast<int>(c)) : std::string(1, c);
  }
  return html;
}

std::string figure_of(const Chart& chart) {
  const Axis across(chart, &Point::x, kLeft, kRight);
  const Axis up(chart, &Point::y, kBottom, kTop);
  std::string shapes;
  for (std::size_t k = 0; k < chart.series.size(); ++k) {
    // Marks of different runs lie side by side in their row.
    const double shift =
        chart.categories.empty()
            ? 0
            : 26 *
                  ((static_cast<double>(k) + 0.5) / static_cast<double>(chart.series.size()) - 0.5);
    std::vector<Point> points;
    for (const auto& [x, y] : chart.series[k].points) {
      const Point point{across.place(x), up.place(y) + shift};
      if (!std::isnan(point.x + point.y)) points.push_back(point);
    }
    if (points.empty()) continue;
    shapes +=
        fmt::format("<g class='run run{}'><title>{}</title>{}</g>\n", k % kStyles,
                    escaped(chart.series[k].name), shape_of(points, !chart.categories.empty()));
  }
  if (shapes.empty())
    return fmt::format(
        "<figure><figcaption>{}</figcaption><p>These traces have none.</p></figure>\n",
        chart.title);
  std::string grid = vertical_grid(across, kBottom);
  if (chart.diagonal)
    grid += fmt::format("<path class='ideal' d='M{} {}L{} {}'/>", kLeft, kBottom, kRight, kTop);
  if (!chart.y_name.empty()) {
    grid += fmt::format("<text transform='translate(24 {}) rotate(-90)'>{}</text>",
                        (kTop + kBottom) / 2, chart.y_name);
  }
  for (const auto& [y, label] : up.ticks()) {
    grid +=
        fmt::format("<path d='M{1} {0:.1f}H{2}'/><text class='y' x='{3}' y='{0:.1f}'>{4}</text>", y,
                    kLeft, kRight, kLeft - 6, label);
  }
  return fmt::format(
      "<figure>{8}<svg viewBox='0 0 {1} {2}' role='img' "
      "aria-label='{0}'>\n"
      "{3}<text x='{4}' y='{5}'>{6}</text>\n{7}</svg></figure>\n",
      chart.title, kWidth, kHeight, grid, (kLeft + kRight) / 2, kHeight - 8, chart.x_name, shapes,
      caption_of(chart.title, chart.note));
}

}  // namespace riskmin::cli
