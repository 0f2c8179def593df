#pragma once

#include <cmath>

#include "lib/samples/schema.hpp"
#include "streams/page.hpp"

namespace riskmin::detail {

/// What a row's columns say beside its features and its label.
struct RowTerms {
  double weight = 1;  ///< With the frequency.
  double offset = 0;
  double frequency = 1;

  /// What a cell of such a column has to be, for a message.
  static const char* rule_for(Role role) {
    if (role == Role::offset) return "a finite number";
    return role == Role::exposure ? "a number above 0" : "a number from 0 up";
  }

  /// False if the finite value breaks that rule.
  [[nodiscard]] bool take(Role role, double value) {
    if (role == Role::offset) {
      offset += value;
    } else if (role == Role::exposure) {
      if (value <= 0) return false;
      offset += std::log(value);
    } else {
      if (value < 0) return false;
      weight *= value;
      if (role == Role::frequency && value > 0) frequency = value;
    }
    return true;
  }

  void add_to(Page& page, bool weighted, Extras extras) const {
    if (weighted) page.weights.push_back(weight);
    if (extras.offsets) page.offsets.push_back(offset);
    if (extras.frequencies) page.frequencies.push_back(frequency);
  }
};

}  // namespace riskmin::detail
