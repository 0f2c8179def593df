#include <Eigen/Cholesky>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/numerics/face.hpp"
#include "lib/solver/numerics/products.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {

TEST_CASE("Cholesky solves and gives roots, in any units") {
  const Vec units = vec({1e-100, 1, 1e100});
  const Mat matrix = units.asDiagonal() * second_difference_matrix() * units.asDiagonal();
  const Cholesky factor(matrix);
  CHECK(close(Vec(factor.solve(units).cwiseProduct(units)), vec({1.5, 2, 1.5})));
  const Mat root = units.cwiseInverse().asDiagonal() * factor.root();
  CHECK(close(root * root.transpose(), second_difference_matrix()));
  CHECK(close(factor.inverse_root() * factor.root(), Mat::Identity(3, 3)));
}

TEST_CASE("large matrices are factored and multiplied as Eigen does it") {
  const Index size = GENERATE(65, 131);
  std::uint64_t drawn = 0;
  const Mat a = Mat::NullaryExpr(size, size, [&] { return standard_normal(++drawn); });
  const Mat matrix = a * a.transpose() + Mat::Identity(size, size);
  const Cholesky factor(matrix);
  const Vec x = a.col(0);
  CHECK(close(factor.root(), Mat(matrix.llt().matrixL()), 1e-9));
  CHECK(close(factor.inverse_root() * factor.root(), Mat::Identity(size, size)));
  CHECK(close(factor.solve(matrix * x), x, 1e-9));
  CHECK(close(RoundedCholesky(factor).solve(matrix * x), x, 1e-4));
  CHECK(close(congruence_of(a, matrix), a * matrix * a.transpose()));
  // Its rank is 1, so it needs a shift.
  CHECK(close(Cholesky(Mat::Ones(size, size)).solve(Vec::Ones(size)).sum(), 1, 1e-9));
}

TEST_CASE("Cholesky takes a singular matrix, and refuses one that is not finite") {
  const Vec x = Cholesky(Mat::Ones(2, 2)).solve(vec({2, 2}));
  CHECK(close(x.sum(), 2));
  CHECK_THROWS_AS(Cholesky(Mat::Constant(2, 2, kUnknown)), Halt);
}

TEST_CASE("negative eigenvalues are flipped, and the direction has curvature -1") {
  Mat saddle(2, 2);
  saddle << 0, 4, 4, 0;
  Mat flipped = saddle;
  const Vec direction = flip_negative_curvature(flipped).value();
  CHECK(close(flipped, 4 * Mat::Identity(2, 2)));
  CHECK(close(direction.dot(saddle * direction), -1));

  Mat positive = second_difference_matrix();
  CHECK(!flip_negative_curvature(positive));
  CHECK(positive == second_difference_matrix());
}

TEST_CASE("the inverse on a face leaves out held entries and the direction across a budget") {
  const Mat held = inverse_root_on({vec({1, 0, 1})}, second_difference_matrix());
  CHECK(close(held.transpose() * held, Mat::Identity(2, 2) / 2));
  // With the identity as Hessian, it is the projection on the plane of equal sums.
  const Mat along = inverse_root_on({Vec::Ones(3), {Vec::Ones(3)}}, Mat::Identity(3, 3));
  CHECK(close(along.transpose() * along, Mat::Identity(3, 3) - Mat::Ones(3, 3) / 3));
}

TEST_CASE("a symmetric matrix follows a layout that gains a class, and can drop to its diagonal") {
  Mat entries(2, 2);
  entries << 1, 2, 2, 5;
  Symmetric matrix{true, entries};
  matrix.grow({.inputs = 2}, {.inputs = 2, .outputs = 2}, true);
  CHECK(matrix.times(vec({1, 7, 1, 7})) == vec({3, 0, 7, 0}));
  matrix.grow({.inputs = 2, .outputs = 2}, {.inputs = 3, .outputs = 2}, false);
  CHECK((!matrix.full && matrix.diagonal() == vec({1, 0, 5, 0, 0, 0})));
}

}  // namespace riskmin::detail
