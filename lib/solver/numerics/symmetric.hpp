#pragma once

#include <cassert>
#include <vector>

#include "lib/models/layout.hpp"
#include "lib/models/moments.hpp"
#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// A symmetric matrix, or only its diagonal where the whole would be too large.
struct Symmetric {
  bool full = false;
  Mat entries;  ///< One column, unless `full`.

  /// From sums that fill the lower triangle of a row-major matrix, or a diagonal.
  static Symmetric mean_of(const std::vector<double>& sums, double divisor, Index size, bool full) {
    assert(std::ssize(sums) == size * (full ? size : 1));
    Symmetric mean{full, Eigen::Map<const Mat>(sums.data(), size, full ? size : 1) / divisor};
    if (full) mean.entries.triangularView<Eigen::StrictlyLower>() = mean.entries.transpose();
    return mean;
  }

  /// The same for a weighted sum. It is zero if nothing had weight.
  static Symmetric mean_of(const WeightedSum& total, Index size, bool full) {
    return mean_of(total.sum, total.weight > 0 ? total.weight : 1, size, full);
  }

  [[nodiscard]] bool empty() const { return entries.size() == 0; }
  [[nodiscard]] Vec diagonal() const { return full ? Vec(entries.diagonal()) : Vec(entries); }
  [[nodiscard]] Vec times(const Vec& v) const {
    assert(v.size() == entries.rows());
    return full ? Vec(entries * v) : Vec(entries.col(0).cwiseProduct(v));
  }

  void add_diagonal(const Vec& v) {
    if (full) {
      entries.diagonal() += v;
    } else {
      entries += v;
    }
  }

  /// Adds factor * v v'.
  void add_outer(const Vec& v, double factor) {
    if (full) {
      entries.noalias() += (factor * v) * v.transpose();
    } else {
      entries += factor * v.cwiseAbs2();
    }
  }

  /// Moves `share` of the way to `other`.
  void blend(const Symmetric& other, double share) {
    if (empty() || share >= 1) {
      *this = other;
    } else {
      assert(full == other.full);
      entries += share * (other.entries - entries);
    }
  }

  /// Moves to a larger layout, with zeros for what is new. It keeps only its diagonal unless
  /// `stay_full`.
  void grow(const Layout& from, const Layout& to, bool stay_full) {
    if (empty()) return;
    if (full && !stay_full) *this = {false, diagonal()};
    const auto size = static_cast<Index>(to.size());
    const auto place = [&](Index i) {
      return static_cast<Index>(from.position_in(to, static_cast<std::size_t>(i)));
    };
    Mat grown = Mat::Zero(size, full ? size : 1);
    for (Index j = 0; j < entries.cols(); ++j) {
      for (Index i = 0; i < entries.rows(); ++i) grown(place(i), place(j)) = entries(i, j);
    }
    entries = std::move(grown);
  }
};

inline void transfer(Archive& archive, Symmetric& m) { archive(m.full, m.entries); }

}  // namespace riskmin::detail
