#pragma once

#include <fmt/format.h>

#include <Eigen/Core>
#include <boost/random/normal_distribution.hpp>
#include <string>

#include "riskmin/riskmin.hpp"

namespace testing {

inline Eigen::MatrixXd normal_matrix(Eigen::Index rows, Eigen::Index columns, std::uint64_t seed) {
  riskmin::Rng rng(seed, 0);
  return Eigen::MatrixXd::NullaryExpr(rows, columns,
                                      [&] { return boost::random::normal_distribution<>()(rng); });
}

/// Labelled rows, with the objective written out as the manual states it.
struct Table {
  Eigen::MatrixXd features;
  Eigen::VectorXd labels;  ///< Classes are 0, 1, 2...

  /// Labels that suit the loss, from a noisy margin in the first two columns.
  Table(riskmin::Loss loss, Eigen::Index rows, Eigen::Index columns, std::uint64_t seed = 1)
      : features(normal_matrix(rows, columns, seed)),
        labels(features.col(0) - 0.5 * features.col(1) + normal_matrix(rows, 1, seed + 1)) {
    for (double& y : labels) {
      if (loss == riskmin::Loss::logistic) y = y > 0.5 ? 1 : 0;
      if (loss == riskmin::Loss::softmax) y = std::clamp(std::round(y), -1.0, 1.0) + 1;
      if (loss == riskmin::Loss::poisson) y = std::floor(std::exp(y / 2));
    }
  }

  [[nodiscard]] riskmin::Rows rows() const { return riskmin::rows(features, labels); }

  [[nodiscard]] std::string text() const {
    std::string text;
    for (Eigen::Index i = 0; i < labels.size(); ++i) {
      text += fmt::format("{}", labels[i]);
      for (Eigen::Index j = 0; j < features.cols(); ++j) {
        if (features(i, j) != 0) text += fmt::format(" {}:{}", j + 1, features(i, j));
      }
      text += '\n';
    }
    return text;
  }

  static long double loss_of(const riskmin::LinearModel& model, const std::vector<long double>& m,
                             double y) {
    const long double r = m[0] - y;
    const double k = model.huber_delta;
    switch (model.loss) {
      case riskmin::Loss::logistic:
        return std::log1p(std::exp((1 - 2 * y) * m[0]));
      case riskmin::Loss::poisson:
        return std::exp(m[0]) - (y * m[0]);
      case riskmin::Loss::softmax:
        return std::log(std::exp(m[0]) + std::exp(m[1]) + std::exp(m[2])) -
               m[static_cast<std::size_t>(y)];
      case riskmin::Loss::huber:
        return std::abs(r) <= k ? r * r / 2 : k * (std::abs(r) - k / 2);
      case riskmin::Loss::quantile:
        return std::max(-model.quantile * r, (1 - model.quantile) * r);
      default:
        return r * r / 2;
    }
  }

  [[nodiscard]] double objective(const riskmin::Fit& fit) const {
    long double sum = 0;
    std::vector<long double> margins;
    for (Eigen::Index i = 0; i < labels.size(); ++i) {
      margins.assign(fit.intercept.begin(), fit.intercept.end());
      const double* weight = fit.weights.data();
      for (long double& m : margins) {
        for (Eigen::Index j = 0; j < features.cols(); ++j)
          m += static_cast<long double>(*weight++) * features(i, j);
      }
      sum += loss_of(fit.model, margins, labels[i]);
    }
    sum /= static_cast<long double>(labels.size());
    for (const double w : fit.weights)
      sum += (fit.model.l2.value_or(0) / 2 * w * w) + (fit.model.l1 * std::abs(w));
    return static_cast<double>(sum);
  }
};

}  // namespace testing
