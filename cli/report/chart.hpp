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
};

inline constexpr std::size_t kStyles = 8;

/// Users' text as HTML that shows it and does nothing else.
std::string escaped(std::string_view text);

/// A figure with inline SVG. Axes are logarithmic unless they have negative values.
std::string figure_of(const Chart& chart);

}  // namespace riskmin::cli
