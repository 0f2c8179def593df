#include "tests/fuzz/targets.hpp"

#include <sys/mman.h>

#include <cmath>
#include <stdexcept>
#include <string>

#include "lib/samples/descriptor.hpp"
#include "lib/samples/row_source.hpp"
#include "riskmin/predict.hpp"
#include "riskmin/read.hpp"

namespace fuzz {
namespace {

namespace detail = riskmin::detail;

class MemoryFile {
 public:
  explicit MemoryFile(std::string_view bytes) : file_(::memfd_create("fuzz", 0)) {
    if (!file_.write_all(bytes.data(), bytes.size())) throw std::runtime_error("no memory file");
  }
  [[nodiscard]] std::string path() const { return "/proc/self/fd/" + std::to_string(file_.get()); }

 private:
  detail::Descriptor file_;
};

constexpr std::string_view kTable = "a,b,c,y\n1,u,2,no\n2,v,,yes\n3,u,1,yes\n4,w,0,no\n";
constexpr std::string_view kSparse = "1 1:1 3:2\n-1 2:1\n";
constexpr std::string_view kVw = "1 |a x:2 y |b z\n-1 2 |a y | w\n";

void require(bool holds) {
  if (!holds) throw std::logic_error("a reader broke an invariant of its rows");
}

/// What the kernels rely on.
void check_rows(const detail::RowSource& source) {
  const detail::RowShape shape = source.shape();
  const std::size_t fields = source.field_names().size();
  detail::Tile tile;
  for (std::uint64_t id = 0; id < source.population(); ++id) {
    source.load({&id, 1}, 0, tile);
    for (std::size_t k = 0; k < tile.size(0); ++k) {
      require(tile.column(0, k) < shape.columns && !std::isnan(tile.values[0][k]));
      require(fields == 0 || source.field_of(tile.column(0, k)) < fields);
      require(k == 0 || tile.column(0, k - 1) < tile.column(0, k));
    }
    require(std::isfinite(tile.labels[0]) && tile.weight(0) >= 0);
    require(shape.classes == 0 || tile.labels[0] < static_cast<double>(shape.classes));
  }
  require(source.describe().columns == shape.columns);
}

void predict_on(const riskmin::Fit& fit, const std::string& path,
                const riskmin::ReadOptions& options) {
  try {
    riskmin::predict(fit, riskmin::read(path, options), [](auto) {});
  } catch (const riskmin::InputError& error) {
    require(*error.what() != 0);
  } catch (const std::invalid_argument& error) {
    require(*error.what() != 0);
  }
}

}  // namespace

bool reader(std::string_view bytes) {
  if (bytes.empty()) return false;
  const auto choice = static_cast<unsigned char>(bytes.back());
  const MemoryFile file(bytes.substr(0, bytes.size() - 1));
  riskmin::ReadOptions options{.hash_bits = (choice & 1U) != 0 ? 6 : 0,
                               .skip_bad_rows = (choice & 2U) != 0};
  if ((choice & 4U) != 0) options.weight = "1";
  if ((choice & 0xF0U) == 0xF0)
    options = {.format = riskmin::Format::float32, .columns = 3, .skip_bad_rows = true};
  if ((choice & 0xF0U) == 0xE0) options.format = riskmin::Format::jsonl;
  if ((choice & 0xF0U) == 0xD0) options.format = riskmin::Format::csv;
  if ((choice & 0xF0U) == 0xC0) options.format = riskmin::Format::vw;
  if ((choice & 0xE0U) == 0x80) options.interactions = {"all"};
  if ((choice & 0xF0U) == 0xA0) options.interactions = {"1:2", "2:2"};
  if ((choice & 0xF0U) == 0xB0) options.interactions = {"user:user", "item:user"};
  if ((choice & 0xF1U) == 0x81) options.hash_names = 2;
  static const riskmin::Fit crossed =
      riskmin::fit({}, riskmin::read(MemoryFile(kVw).path(), {.interactions = {"all", "a:a"}}));
  if (choice >= 0x80) predict_on(crossed, file.path(), options);
  static const riskmin::Fit table = riskmin::fit({}, riskmin::read(MemoryFile(kTable).path()));
  static const riskmin::Fit sparse = riskmin::fit({}, riskmin::read(MemoryFile(kSparse).path()));
  predict_on((choice & 8U) != 0 ? table : sparse, file.path(), options);

  const riskmin::Rows rows = riskmin::read(file.path(), options);
  try {
    const detail::Interrupt soon(0.5);  // A small archive may hold gigabytes.
    rows.source().open({detail::Targets::automatic, 1U << 26U, soon});
  } catch (const std::invalid_argument&) {
    return false;
  }
  check_rows(rows.source());
  return rows.source().population() > 0;
}

bool model(std::string_view bytes) {
  riskmin::Fit fit;
  try {
    fit = riskmin::load(MemoryFile(bytes).path());
  } catch (const riskmin::InputError&) {
    return false;
  }
  require(riskmin::load(MemoryFile(fit.json()).path()).weights == fit.weights &&
          !fit.report().empty());
  for (const std::string_view data : {kTable, kSparse, kVw})
    predict_on(fit, MemoryFile(data).path(), {});
  return true;
}

}  // namespace fuzz
