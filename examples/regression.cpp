// Data in Eigen matrices, fitted by a built-in model and by the same loss as a lambda.

#include <iostream>
#include <riskmin/riskmin.hpp>

int main() {
  const Eigen::MatrixXd features = Eigen::MatrixXd::Random(5000, 9);
  const Eigen::VectorXd truth = Eigen::VectorXd::LinSpaced(9, -4, 4);
  const Eigen::VectorXd labels = features.lazyProduct(truth) + 0.1 * Eigen::VectorXd::Random(5000);

  const riskmin::Fit built_in =
      riskmin::fit({.loss = riskmin::Loss::squared, .l2 = 0, .fit_intercept = false},
                   riskmin::rows(features, labels));
  std::cout << built_in.report();

  const auto squared = [&](riskmin::ConstVectorRef x, Eigen::Index i, riskmin::VectorRef gradient) {
    const double residual = features.row(i).dot(x) - labels[i];
    gradient = residual * features.row(i).transpose();
    return residual * residual / 2;
  };
  const auto indices =
      riskmin::dataset(5000, [](std::size_t i) { return static_cast<Eigen::Index>(i); });
  const riskmin::Result own = riskmin::minimize(squared, indices, riskmin::Vector::Zero(9));
  std::cout << own.report();

  const double apart = (own.x - Eigen::VectorXd::Map(built_in.weights.data(), 9)).norm();
  std::cout << "weights " << own.x.transpose() << "\nthe two fits are " << apart << " apart\n";
  return apart < 0.01 && (own.x - truth).norm() < 0.05 ? 0 : 1;
}
