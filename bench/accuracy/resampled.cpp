// Streams drawn with replacement from real files. The file is the population, so F is known.

#include <fmt/format.h>

#include <Eigen/SparseCore>
#include <cmath>

#include "bench/accuracy/tables.hpp"
#include "riskmin/riskmin.hpp"

namespace bench {
namespace {

namespace detail = riskmin::detail;
using riskmin::Loss;

struct RealCase {
  std::string file;
  Loss loss;
  riskmin::ReadOptions read{};
};

struct Population {
  detail::Page page;
  std::vector<int> starts;
  std::size_t columns = 0;
  std::size_t classes = 0;

  Population(const RealCase& c, const Settings& settings) {
    const riskmin::Rows rows = riskmin::read(settings.data + "/" + c.file, c.read);
    const riskmin::Fit fit = riskmin::fit({.loss = c.loss}, rows, {.max_iterations = 0});
    if (!fit.usable()) throw std::runtime_error(fit.message);
    const detail::RowSource& source = rows.source();
    columns = source.shape().columns;
    classes = fit.labels.size();
    detail::Tile tile;
    for (std::uint64_t id = 0; id < source.population(); ++id) {
      source.load({&id, 1}, 0, tile);
      const riskmin::Row row = tile.row(0);
      page.values.insert(page.values.end(), row.values.begin(), row.values.end());
      page.indices.insert(page.indices.end(), row.indices.begin(), row.indices.end());
      page.end_row(row.label);
    }
    starts.assign(page.starts.begin(), page.starts.end());
  }

  [[nodiscard]] riskmin::Rows rows(const std::vector<double>& weights) const {
    const Eigen::Map<const Eigen::SparseMatrix<double, Eigen::RowMajor>> features(
        std::ssize(page.labels), static_cast<Eigen::Index>(columns), std::ssize(page.values),
        starts.data(), page.indices.data(), page.values.data());
    return riskmin::rows(features, page.labels, weights);
  }

  /// The penalized risk, written out here so that it does not lean on the library.
  [[nodiscard]] long double risk(const riskmin::Fit& fit) const {
    const std::size_t width = fit.features.size();
    long double sum = 0;
    for (std::size_t i = 0; i < page.rows(); ++i) {
      std::vector<double> m = fit.intercept;
      for (std::size_t k = 0; k < m.size(); ++k) {
        for (std::size_t e = page.starts[i]; e < page.starts[i + 1]; ++e) {
          const auto column = static_cast<std::size_t>(page.indices[e]);
          if (column < width) m[k] += page.values[e] * fit.weights[(k * width) + column];
        }
      }
      sum += loss_of(fit.model.loss, m, page.labels[i]);
    }
    sum /= static_cast<long double>(page.rows());
    for (const double w : fit.weights) sum += fit.model.l2.value_or(0) / 2 * w * w;
    return sum;
  }

  static double loss_of(Loss loss, std::vector<double> m, double y) {
    if (loss == Loss::squared) return (m[0] - y) * (m[0] - y) / 2;
    if (loss == Loss::poisson) return std::exp(m[0]) - (y * m[0]);
    if (loss == Loss::logistic) m = {0, m[0]};
    const double top = std::ranges::max(m);
    double total = 0;
    for (const double margin : m) total += std::exp(margin - top);
    return std::log(total) + top - m[static_cast<std::size_t>(y)];
  }
};

void run_case(const RealCase& c, const Settings& settings) {
  const std::string name = fmt::format("{}, {}", c.file, to_string(c.loss));
  if (!settings.wants(name)) return;
  const Population population(c, settings);
  const detail::Page& page = population.page;
  const riskmin::LinearModel model{.loss = c.loss, .l2 = settings.l2};
  const double row_bytes =
      12 + (12 * static_cast<double>(page.values.size()) / static_cast<double>(page.rows()));
  Ratio whole(name);
  Ratio cut(name + ", cut anywhere");
  for (std::uint64_t seed = 0; seed < 2 * settings.seeds; ++seed) {
    const bool early = seed % 2 == 1;
    const std::uint64_t rows =
        early ? (settings.rows / 4) + (riskmin::Rng(~seed, 0)() % (settings.rows / 2))
              : settings.rows;
    std::vector<double> counts(page.rows());
    const auto append = [&](std::uint64_t i, detail::Page& out) {
      const std::size_t row = riskmin::Rng(seed, i)() % page.rows();
      ++counts[row];
      out.append(page, row, row + 1);
    };
    const auto memory =
        static_cast<std::size_t>(settings.memory_share * row_bytes * static_cast<double>(rows));
    const riskmin::Fit ours =
        fit(model, one_shot(rows, 0, population.classes, append), {.memory = memory});
    const long double least = population.risk(exact_fit(ours.model, population.rows({})));
    const auto excess = [&](const riskmin::Fit& fit) {
      return static_cast<double>(rows) * static_cast<double>(population.risk(fit) - least);
    };
    (early ? cut : whole)
        .add(excess(ours), excess(exact_fit(ours.model, population.rows(counts))), ours.seconds);
  }
  whole.print();
  cut.print();
}

}  // namespace

void resampled_table(const Settings& settings) {
  Ratio::print_header();
  const riskmin::ReadOptions housing{.label = "median_house_value", .ignore = {"ocean_proximity"}};
  const riskmin::ReadOptions bikes{.ignore = {"dteday", "casual", "registered"}};
  for (const RealCase& c : {RealCase{"ijcnn1.trn.bz2", Loss::logistic},
                            {"a9a", Loss::logistic},
                            {"w8a", Loss::logistic},
                            {"mushrooms", Loss::logistic},
                            {"pendigits", Loss::softmax},
                            {"housing.csv", Loss::squared, housing},
                            {"bike_hour.csv", Loss::poisson, bikes},
                            {"bike_hour.csv", Loss::squared, bikes}}) {
    run_case(c, settings);
  }
}

}  // namespace bench
