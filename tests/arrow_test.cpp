// Arrow's C stream, from a producer that is written out here.

#include <Eigen/Core>
#include <array>
#include <cerrno>

#include "riskmin/arrow.hpp"
#include "riskmin/matrix.hpp"
#include "riskmin/predict.hpp"
#include "tests/support.hpp"

namespace {

/// Three batches of a column of words and one of labels, whose means are 2 for "a" and 5 for "bc".
struct ArrowProducer {
  std::array<std::int32_t, 6> positions{0, 1, 2, 4, 5, 7};
  std::array<double, 5> labels{1e9, 1.5, 4.5, 2.5, 5.5};
  std::array<const void*, 3> word_buffers{nullptr, positions.data(), "-abcabc"};
  std::array<const void*, 2> label_buffers{nullptr, labels.data()};
  std::array<const void*, 1> no_buffers{};
  std::array<ArrowArray, 2> columns{};
  std::array<ArrowArray*, 2> column_places{columns.data(), &columns[1]};
  std::array<ArrowSchema, 2> fields{};
  std::array<ArrowSchema*, 2> field_places{fields.data(), &fields[1]};
  int batches_left = 0;
  bool fails_at_end = false;
  int unreleased = 0;

  template <class Struct>
  static ArrowProducer& of(Struct* part) {
    return *static_cast<ArrowProducer*>(part->private_data);
  }

  template <class Struct>
  void hand_out(Struct* part) {
    ++unreleased;
    part->private_data = this;
    part->release = [](Struct* same) {
      --of(same).unreleased;
      same->release = nullptr;
    };
  }

  int describe(ArrowSchema* out) {
    fields[0].format = "u";
    fields[0].name = "word";
    fields[1].format = "g";
    fields[1].name = "y";
    *out = {"+s", "", nullptr, 0, 2, field_places.data(), nullptr, nullptr, nullptr};
    hand_out(out);
    return 0;
  }

  int next(ArrowArray* out) {
    *out = {};
    if (batches_left-- <= 0) return fails_at_end ? EIO : 0;
    columns[0] = {5, 0, 0, 3, 0, word_buffers.data(), nullptr, nullptr, nullptr, nullptr};
    columns[1] = {5, 0, 0, 2, 0, label_buffers.data(), nullptr, nullptr, nullptr, nullptr};
    // The batch's own offset hides the first row.
    *out = {4, 0, 1, 1, 2, no_buffers.data(), column_places.data(), nullptr, nullptr, nullptr};
    hand_out(out);
    return 0;
  }

  void open(ArrowArrayStream* stream) {
    batches_left = 3;
    stream->get_schema = [](ArrowArrayStream* own, ArrowSchema* out) {
      return of(own).describe(out);
    };
    stream->get_next = [](ArrowArrayStream* own, ArrowArray* out) { return of(own).next(out); };
    stream->get_last_error = [](ArrowArrayStream* /*own*/) { return "the server has gone"; };
    hand_out(stream);
  }
};

}  // namespace

TEST_CASE("an Arrow stream is fitted, once or as a finite sum, and released") {
  ArrowProducer producer;
  for (const bool finite : {false, true}) {
    ArrowArrayStream stream{};
    if (!finite) producer.open(&stream);
    const riskmin::Fit fit = riskmin::fit(
        {.loss = riskmin::Loss::gamma, .l2 = 0, .fit_intercept = false},
        finite ? riskmin::read_arrow([&](ArrowArrayStream* out) { producer.open(out); }, "table")
               : riskmin::read_arrow(&stream, "table"));
    CHECK(fit.status == (finite ? riskmin::Status::converged : riskmin::Status::source_ended));
    REQUIRE(fit.features == std::vector<std::string>{"word=a", "word=bc"});
    CHECK(std::abs(fit.weights[0] - std::log(2)) < 1e-9);
    CHECK(std::abs(fit.weights[1] - std::log(5)) < 1e-9);
    CHECK(producer.unreleased == 0);
  }
}

TEST_CASE("an Arrow stream that fails keeps the rows before, and one that is used up is refused") {
  ArrowProducer producer{.fails_at_end = true};
  ArrowArrayStream stream{};
  producer.open(&stream);
  const riskmin::Fit fit = riskmin::fit({}, riskmin::read_arrow(&stream, "table"));
  CHECK(fit.status == riskmin::Status::bad_input);
  CHECK(fit.message == "table, row 12: the server has gone");
  CHECK(fit.samples == 12);
  CHECK_THROWS_AS(riskmin::read_arrow(&stream, "table"), std::invalid_argument);
}

TEST_CASE("the rows of a matrix take offsets and frequencies") {
  const Eigen::MatrixXd features = Eigen::Vector4d(0, 0, 1, 1);
  const std::vector<double> events{1, 4, 6, 0};
  const std::vector<double> offsets{0, std::log(2), std::log(3), 0};
  const std::vector<double> frequencies{3, 1, 2, 4};
  const riskmin::Fit fit = riskmin::fit(
      {.loss = riskmin::Loss::poisson, .l2 = 0},
      riskmin::rows(features, events,
                    riskmin::RowColumns{.offsets = offsets, .frequencies = frequencies}));
  // Each group's rate is its events over its exposure.
  CHECK(std::abs(std::exp(fit.intercept[0]) - (7.0 / 5)) < 1e-9);
  const std::array one{1.0};
  CHECK(std::abs(riskmin::predict(fit, {.values = one, .offset = std::log(10)}).value - 12) < 1e-8);
}
