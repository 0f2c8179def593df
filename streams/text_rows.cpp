#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <stdexcept>

#include "riskmin/read.hpp"
#include "streams/descriptor.hpp"
#include "streams/encoder.hpp"
#include "streams/record_reader.hpp"
#include "streams/row_store.hpp"

namespace riskmin {
namespace detail {
namespace {

constexpr std::size_t kHeadLines = 1000;

class TextRows final : public RowSource {
 public:
  TextRows(Descriptor owned, int descriptor, std::string name, bool finite)
      : owned_(std::move(owned)),
        descriptor_(descriptor),
        name_(std::move(name)),
        finite_(finite) {}

  [[nodiscard]] std::optional<std::uint64_t> population() const override {
    return finite_ ? std::optional(store_.tally().rows) : std::nullopt;
  }
  [[nodiscard]] bool one_shot() const override { return !finite_; }

  Targets open(const RowRequest& request) override {
    if (!finite_ && reader_) throw std::logic_error(name_ + " is a stream and was read before");
    begin(request);
    if (finite_) load_all(request);
    return encoder_->labels().targets();
  }

  Filled fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) override {
    Supply supply = store_.admit(end, budget);
    while (supply == Supply::ended && !over()) {
      if (!keep()) return {store_.tally().rows, Supply::interrupted};
      pump([&](Parsed& parsed) {
        store_.push(encoder_->encode(parsed));
        supply = store_.admit(end, budget);
        return supply == Supply::ended && keep();
      });
    }
    return {store_.tally().rows, supply, encoder_->error()};
  }

  void release(std::uint64_t begin) override { store_.release(begin); }

  [[nodiscard]] RowShape shape() const override { return store_.shape(classes()); }

  void load(SampleIds ids, std::uint64_t /*seed*/, Tile& tile) const override {
    store_.load(ids, tile);
  }

  [[nodiscard]] RowDescription describe() const override {
    RowDescription description{
        .features = numbered_features(store_.tally().uses_first_column ? 0 : 1, shape().columns),
        .classes = encoder_->labels().classes(),
        .cut_short = cut_short_};
    description.classes.resize(classes());
    return description;
  }

 private:
  [[nodiscard]] std::size_t classes() const {
    if (!are_classes(encoder_->labels().targets()) || first_classes_ == 0) return 0;
    return std::max(first_classes_, static_cast<std::size_t>(store_.tally().largest_label) + 1);
  }

  [[nodiscard]] bool over() const { return reader_->done() || !encoder_->error().empty(); }

  void pump(const std::function<bool(Parsed&)>& take) {
    reader_->pump(*format_,
                  [&](Parsed& parsed) { return take(parsed) && encoder_->error().empty(); });
    if (reader_->done() && !reader_->error().empty()) encoder_->fail(reader_->error());
  }

  /// Looks at the first lines, a fixed number of them however the bytes arrive.
  void begin(const RowRequest& request) {
    if (finite_) ::lseek(descriptor_, 0, SEEK_SET);
    reader_ = std::make_unique<RecordReader>(descriptor_bytes(descriptor_));
    format_ = libsvm_format();
    store_ = RowStore();
    cut_short_.reset();
    std::size_t lines = 0;
    std::size_t end = 0;
    while (lines < kHeadLines) {
      const std::size_t next = reader_->ahead().find('\n', end);
      if (next != std::string_view::npos) {
        end = next + 1;
        ++lines;
      } else if (reader_->ended() || request.interrupt.raised() ||
                 reader_->ahead().size() > kLongestRecord) {
        if (reader_->ended()) end = reader_->ahead().size();
        break;
      } else {
        reader_->read_ahead();
      }
    }
    Parsed head;
    format_->parse(reader_->ahead().substr(0, end), head);
    LabelCensus census;
    count_labels(head, census);
    encoder_ = std::make_unique<Encoder>(name_, LabelCoder(request.targets, census));
    first_classes_ = encoder_->labels().classes().size();
  }

  void load_all(const RowRequest& request) {
    const bool choosing = request.targets == Targets::automatic;
    LabelCensus census;
    const auto take = [&](Parsed& parsed) {
      if (choosing) count_labels(parsed, census);
      store_.keep(encoder_->encode(parsed), request.memory);
      return !request.interrupt.raised();
    };
    while (!over() && !request.interrupt.raised()) pump(take);
    // The first lines may have suggested the wrong loss. All labels decide, in any order.
    while (choosing && encoder_->label_refused() && !reader_->done() &&
           !request.interrupt.raised()) {
      reader_->pump(*format_, take);
    }
    if (choosing && census.suggestion() != encoder_->labels().targets()) {
      open({census.suggestion(), request.memory, request.interrupt});
    } else if (!encoder_->error().empty()) {
      cut_short_ = Halt(Status::bad_input, encoder_->error());
    } else if (!reader_->done()) {
      cut_short_ = request.interrupt.reason();
    }
  }

  Descriptor owned_;
  int descriptor_;
  std::string name_;
  bool finite_;
  std::unique_ptr<RecordReader> reader_;
  std::unique_ptr<Format> format_;
  std::unique_ptr<Encoder> encoder_;
  std::size_t first_classes_ = 0;
  RowStore store_;
  std::optional<Halt> cut_short_;
};

}  // namespace
}  // namespace detail

Rows read(const std::filesystem::path& path) {
  // Opening a named pipe would otherwise block, deaf to any stop, until it has a writer.
  detail::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  struct stat status{};
  if (!file.valid() || ::fstat(file.get(), &status) != 0) {
    const std::string cause = detail::last_system_error();
    throw InputError(fmt::format("cannot open {}: {}", path.string(), cause));
  }
  if (S_ISDIR(status.st_mode)) throw InputError(path.string() + " is a directory");
  const int descriptor = file.get();
  return Rows(std::make_shared<detail::TextRows>(std::move(file), descriptor, path.string(),
                                                 S_ISREG(status.st_mode)));
}

Rows read(int descriptor, const std::string& name) {
  return Rows(std::make_shared<detail::TextRows>(detail::Descriptor(), descriptor, name, false));
}

}  // namespace riskmin
