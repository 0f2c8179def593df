// max(q (y - m), (q - 1) (y - m)), which is |m - y| / 2 + (1/2 - q) (m - y).

#include "lib/models/losses/rounded_kink.hpp"

namespace riskmin::detail {
namespace {

class Quantile final : public MarginLoss {
 public:
  explicit Quantile(double level) : level_(level) {}

 private:
  void evaluate(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) rounded_kink(t, i, 0.5, 0.5 - level_);
  }
  [[nodiscard]] bool has_kink() const override { return true; }

  double level_;
};

}  // namespace

std::unique_ptr<MarginLoss> make_quantile(const LinearModel& model) {
  return std::make_unique<Quantile>(model.quantile);
}

}  // namespace riskmin::detail
