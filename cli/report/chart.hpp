#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace riskmin::cli {

struct Point {
  double x;
  double y;
};

struct Series {
  std::string name;
  std::vector<Point> points;
};

struct Chart {
  std::string title;
  std::string x_name;
  std::vector<Series> series;  ///< Each is styled by its place, as the class `run0`, `run1`...
  /// If any: y is a place in this list, and points are marks and not a line.
  std::vector<std::string> categories{};
  bool linear = false;  ///< Both axes, whatever their values.
  std::string y_name{};
  bool diagonal = false;  ///< Whether both axes have one range, and a line shows where x is y.
  std::string note{};     ///< Below the title.
};

struct Bar {
  std::string name;
  double value;
  double margin;  ///< Half of its interval, or NaN.
};

inline constexpr std::size_t kStyles = 8;

/// Users' text as HTML that shows it and does nothing else.
std::string escaped(std::string_view text);

/// A figure with inline SVG. Axes are logarithmic unless they have negative values.
std::string figure_of(const Chart& chart);

/// A figure with a bar from zero for each value, one below the other.
std::string figure_of_bars(std::string_view title, std::string_view note,
                           const std::vector<Bar>& bars);

}  // namespace riskmin::cli
