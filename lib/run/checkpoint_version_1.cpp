// Release 0.1 stored its fields one after the other, with no names. This cuts those bytes into the
// first version of each section. It uses none of the parts' types, so it stays right when they
// change.

#include <array>
#include <initializer_list>
#include <string>

#include "lib/run/checkpoint_file.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kNumber = 8;  ///< The bytes of a double, a count or a size.
constexpr std::size_t kInt = 4;
constexpr std::size_t kWelford = 5 * kNumber;
constexpr std::size_t kLayout = (2 * kNumber) + 1;

/// Takes the bytes of one field after another.
class Cutter {
 public:
  explicit Cutter(std::string_view bytes) : left_(bytes) {}

  [[nodiscard]] std::string_view left() const { return left_; }

  /// The next field as a number, without taking it.
  template <class T>
  [[nodiscard]] T peek() const {
    T value{};
    Archive{left_}(value);
    return value;
  }

  std::string_view take(std::size_t count, std::size_t each = 1) {
    Archive::require(count <= left_.size() / each);
    const std::string_view taken = left_.substr(0, count * each);
    left_.remove_prefix(taken.size());
    return taken;
  }

  std::string_view flag() { return take(1); }
  std::string_view numbers(std::size_t count) { return take(count, kNumber); }
  std::string_view optional_number() { return take(peek<bool>() ? 1 + kNumber : 1); }

  /// A count, and that many items.
  template <class Item>
  std::string_view list(const Item& item) {
    const std::string_view start = left_;
    auto count = peek<std::uint64_t>();
    for (numbers(1); count > 0; --count) item();
    return since(start);
  }
  std::string_view list_of_numbers() {
    return list([this] { numbers(1); });
  }

  /// Rows, columns and entries. A vector is one too.
  std::string_view matrices(std::size_t count) {
    const std::string_view start = left_;
    for (; count > 0; --count) {
      std::size_t entries = peek<std::uint32_t>();
      take(kInt);
      entries *= peek<std::uint32_t>();
      take(kInt);
      numbers(entries);
    }
    return since(start);
  }

  /// Whether it is full, and its entries.
  std::string_view symmetric() {
    const std::string_view start = left_;
    flag();
    matrices(1);
    return since(start);
  }

  /// An enumerator's number, as the bytes of its name.
  template <class Number>
  std::string enumerator(std::initializer_list<std::string_view> names) {
    const std::size_t number = peek<Number>();
    take(sizeof(Number));
    Archive::require(number < names.size());
    return name_bytes(names.begin()[number]);
  }

  static std::string name_bytes(std::string_view name) {
    std::string text(name);
    return bytes_of(text);
  }

 private:
  [[nodiscard]] std::string_view since(std::string_view start) const {
    return start.substr(0, start.size() - left_.size());
  }

  std::string_view left_;
};

/// The fields of a braced list are evaluated in order, so they may be cut in place.
void add(std::vector<Section>& sections, std::string_view name,
         std::initializer_list<std::string_view> fields) {
  Section& section = sections.emplace_back(Section{std::string(name), 1});
  for (const std::string_view field : fields) section.bytes += field;
}

struct RunKind {
  bool paper = false;
  bool linear = false;
  bool generator = false;
};

RunKind cut_settings(Cutter& in, std::vector<Section>& out) {
  RunKind kind{.paper = in.peek<std::uint32_t>() != 0};
  add(out, "method", {in.enumerator<std::uint32_t>({"pooled", "inner_product", "norm"})});
  for (const char* name : {"seed", "memory"}) add(out, name, {in.numbers(1)});
  add(out, "half_life", {in.optional_number()});
  for (const char* name : {"standard_errors", "maximize"}) add(out, name, {in.flag()});
  add(out, "cvar", {in.optional_number()});
  add(out, "variance_weight", {in.numbers(1)});
  add(out, "step", {in.optional_number()});
  for (const char* name : {"theta", "nu"}) add(out, name, {in.numbers(1)});
  add(out, "window", {in.take(kInt)});
  for (const char* name : {"gamma", "eta", "lipschitz", "initial_batch"})
    add(out, name, {in.numbers(1)});
  kind.linear = in.peek<bool>();
  add(out, "problem",
      {in.flag(), in.numbers(1), in.list([&] { in.take(kInt + kNumber); }), in.numbers(1)});
  if (!kind.linear) return kind;
  add(out, "loss",
      {in.enumerator<std::uint32_t>(
          {"automatic", "logistic", "squared", "poisson", "softmax", "huber", "quantile"})});
  add(out, "l2", {in.optional_number()});
  add(out, "choose_l2", {in.flag()});
  add(out, "l1", {in.numbers(1)});
  add(out, "fit_intercept", {in.flag()});
  for (const char* name : {"huber_delta", "quantile"}) add(out, name, {in.numbers(1)});
  add(out, "start", {in.list_of_numbers()});
  return kind;
}

void cut_pooled(Cutter& in, bool linear, std::vector<Section>& out) {
  add(out, "iterate",
      {in.take(kLayout), in.enumerator<std::uint8_t>({"diagonal", "full"}), in.matrices(4)});
  const std::array window{in.numbers(2), in.take(kWelford), in.list_of_numbers(), in.numbers(3)};
  add(out, "curvature", {in.symmetric()});
  const std::string_view whole_hessian = in.symmetric();
  const std::array metric{in.symmetric(), in.numbers(1)};
  if (!linear) add(out, "differences", {metric[0], metric[1]});
  add(out, "newton", {whole_hessian, in.flag(), in.numbers(1)});
  add(out, "evidence", {in.numbers(3), in.matrices(2), in.symmetric(), in.numbers(1)});
  add(out, "noise", {in.symmetric(), in.numbers(7)});
  add(out, "risk", {in.take(2, kWelford)});
  const std::string_view first_risk = in.take(kWelford);
  const std::string_view weight_seen = in.numbers(1);
  add(out, "smoothing", {in.numbers(3)});
  const std::string_view last_batch_size = in.numbers(1);
  const std::string_view batches = in.numbers(1);
  bool stale = false;
  add(out, "window",
      {window[0], window[1], window[2], window[3], first_risk, batches, last_batch_size,
       weight_seen, bytes_of(stale)});
  add(out, "drift", {in.numbers(1)});
}

void cut_paper(Cutter& in, std::vector<Section>& out) {
  const std::string_view layout = in.take(kLayout);
  const std::string_view points = in.matrices(2);
  const std::string_view size = in.numbers(1);
  const std::string_view lipschitz = in.numbers(1);
  add(out, "safeguard", {in.numbers(2), in.list([&] { in.matrices(1); })});
  const std::string_view counts = in.numbers(3);
  add(out, "paper", {layout, points, lipschitz, in.take(kWelford), in.numbers(1)});
  add(out, "batches", {size, counts, in.numbers(1)});
}

void cut_stencil(Cutter& in, std::vector<Section>& out) {
  const std::array fields{in.matrices(3), in.numbers(1), in.matrices(8), in.numbers(7)};
  add(out, "risk", {in.take(2, kWelford)});
  // Release 0.1 left out the size of the last batch, and whether the excess risk is known.
  std::uint64_t last_batch_size = 0;
  bool flat = true;
  add(out, "stencil",
      {fields[0], fields[1], fields[2], fields[3], in.numbers(1), bytes_of(last_batch_size, flat)});
}

void cut_surface(Cutter& in, std::vector<Section>& out) {
  add(out, "surface", {in.matrices(9), in.numbers(4), in.take(kInt)});
  add(out, "risk", {in.take(2, kWelford)});
}

void cut_solver(Cutter in, const RunKind& kind, bool sharded, std::vector<Section>& out) {
  if (sharded) {
    const auto segment = [&] {
      in.numbers(2);
      in.list_of_numbers();
    };
    add(out, "shards", {in.list(segment), in.numbers(2)});
  }
  // Only a run on a simulator recorded its loop. Otherwise the pooled method begins with a count of
  // 64 bits, and the stencil with a vector's two sizes of 32 bits, of which the second is 1.
  int no_checks = 0;
  std::string checks = bytes_of(no_checks);
  std::string loop;
  if (kind.paper) {
    loop = Cutter::name_bytes("paper");
  } else if (!kind.linear && kind.generator) {
    loop = in.enumerator<std::uint8_t>({"pooled", "stencil", "surface"});
    checks = in.take(kInt);
  } else {
    loop = Cutter::name_bytes(in.peek<std::uint64_t>() >> 32U == 0 ? "pooled" : "stencil");
  }
  add(out, "loop", {loop, checks});
  if (loop.ends_with("pooled")) cut_pooled(in, kind.linear, out);
  if (loop.ends_with("paper")) cut_paper(in, out);
  if (loop.ends_with("stencil")) cut_stencil(in, out);
  if (loop.ends_with("surface")) cut_surface(in, out);
  Archive::require(in.left().empty());
}

}  // namespace

CheckpointContents migrate_version_1(std::string_view body, bool sharded) {
  Cutter in(body);
  CheckpointContents contents{.from_first_release = true};
  const bool begun = in.peek<bool>();
  in.flag();
  RunKind kind = cut_settings(in, contents.run);
  if (!begun) return contents;

  const bool one_shot = in.peek<bool>();
  const std::string_view one_shot_flag = in.flag();
  const bool has_rows = in.peek<bool>();
  in.flag();
  kind.generator = !one_shot && !in.peek<bool>();
  add(contents.run, "source", {one_shot_flag, in.optional_number()});
  add(contents.run, "counts", {in.numbers(5)});

  const auto solver_size = in.peek<std::uint64_t>();
  in.numbers(1);
  if (solver_size > 0) cut_solver(Cutter(in.take(solver_size)), kind, sharded, contents.solver);
  if (has_rows) contents.rows.emplace(in.left(), Archive::kUnversioned);
  return contents;
}

}  // namespace riskmin::detail
