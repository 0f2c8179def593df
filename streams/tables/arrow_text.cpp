// An Arrow stream of record batches as CSV text.

#include <fmt/format.h>

#include <memory>
#include <stdexcept>
#include <utility>

#include "riskmin/detail/tables.hpp"
#include "riskmin/summary.hpp"
#include "streams/formats/csv_quoting.hpp"
#include "streams/input.hpp"
#include "streams/tables/arrow_cells.hpp"

namespace riskmin {
namespace detail {
namespace {

/// Releases one of Arrow's structs.
template <class Struct>
class Owned {
 public:
  Owned() = default;
  Owned(const Owned&) = delete;
  Owned& operator=(const Owned&) = delete;
  ~Owned() { reset(); }

  /// Returns the empty struct, for a producer to fill.
  Struct* reset() {
    if (value_.release != nullptr) value_.release(&value_);
    value_ = {};
    return &value_;
  }
  Struct* get() { return &value_; }
  Struct* operator->() { return &value_; }

 private:
  Struct value_{};
};

class ArrowText {
 public:
  ArrowText(ArrowArrayStream* stream, std::vector<AddedColumn> added) : added_(std::move(added)) {
    if (stream == nullptr || stream->release == nullptr)
      throw std::invalid_argument("the Arrow stream has been used or released");
    *stream_.reset() = *stream;
    stream->release = nullptr;
  }

  std::string_view next() {
    // Small enough to be in the cache still when it is parsed.
    constexpr std::size_t kPiece = std::size_t{256} << 10U;
    bytes_ += text_.size();
    text_.resize(0);
    if (!std::exchange(begun_, true)) {
      write_header();
      return text_.text();
    }
    while (!ended_ && row_ == batch_->length) take_batch();
    for (; row_ < batch_->length && text_.size() < kPiece; ++row_, ++rows_) write_row();
    return text_.text();
  }

 private:
  /// Only the parser knows packed numbers, so all that a survey may see is spelled out.
  [[nodiscard]] bool packs() const { return bytes_ > 2 * kHeadBytes; }

  void check(int code) {
    if (code == 0) return;
    const char* cause = stream_->get_last_error(stream_.get());
    throw InputError(cause != nullptr ? cause
                                      : fmt::format("its stream failed with code {}", code));
  }

  void end_cell() {
    text_.room(1).front() = ',';
    text_.resize(text_.size() + 1);
  }

  void write_header() {
    Owned<ArrowSchema> schema;
    check(stream_->get_schema(stream_.get(), schema.reset()));
    if (std::string_view(schema->format) != "+s" || schema->n_children == 0)
      throw InputError("this is no table: its Arrow stream has no columns");
    for (const ArrowSchema* column :
         std::span(schema->children, static_cast<std::size_t>(schema->n_children))) {
      columns_.emplace_back(*column);
      append_quoted(column->name != nullptr ? column->name : "", text_);
      end_cell();
    }
    for (const AddedColumn& column : added_) {
      append_quoted(column.name, text_);
      end_cell();
    }
    text_.span().back() = '\n';
  }

  void take_batch() {
    row_ = 0;
    check(stream_->get_next(stream_.get(), batch_.reset()));
    ended_ = batch_->release == nullptr;
    if (ended_) batch_.reset();
    const std::size_t rows = rows_ + static_cast<std::size_t>(batch_->length);
    for (const AddedColumn& column : added_) {
      if (ended_ ? rows != column.values.size() : rows > column.values.size()) {
        throw InputError(fmt::format("'{}' has {} values, which is not one for each row",
                                     column.name, column.values.size()));
      }
    }
    if (ended_) return;
    bool fits = batch_->n_children == std::ssize(columns_);
    for (std::size_t j = 0; fits && j < columns_.size(); ++j)
      fits = batch_->children[j]->length >= batch_->offset + batch_->length;
    if (!fits) throw InputError("a record batch does not have the table's columns");
    for (std::size_t j = 0; j < columns_.size(); ++j)
      columns_[j].begin(*batch_->children[j], packs());
  }

  void write_row() {
    const std::int64_t at = batch_->offset + row_;
    const bool null = is_null(*batch_.get(), at);
    for (std::size_t j = 0; j < columns_.size(); ++j) {
      null ? write_number(kUnknown, text_) : columns_[j].write(*batch_->children[j], at, text_);
      end_cell();
    }
    for (const AddedColumn& column : added_) {
      write_number(column.values[rows_], text_, packs());
      end_cell();
    }
    text_.span().back() = '\n';
  }

  Owned<ArrowArrayStream> stream_;
  Owned<ArrowArray> batch_;
  std::vector<ArrowCells> columns_;
  std::vector<AddedColumn> added_;
  TextBuffer text_;
  std::int64_t row_ = 0;  ///< Within the batch.
  std::size_t rows_ = 0;
  std::size_t bytes_ = 0;
  bool begun_ = false;
  bool ended_ = false;
};

}  // namespace

TextPieces arrow_text(ArrowArrayStream* stream, std::vector<AddedColumn> added) {
  return [text = std::make_shared<ArrowText>(stream, std::move(added))] { return text->next(); };
}

}  // namespace detail

Rows read_arrow(ArrowArrayStream* stream, const std::string& name, const ReadOptions& options) {
  return detail::read_table({name, [text = detail::arrow_text(stream)] { return text; }, false},
                            options);
}

Rows read_arrow(std::function<void(ArrowArrayStream*)> open, const std::string& name,
                const ReadOptions& options) {
  const auto text = [open = std::move(open)] {
    ArrowArrayStream stream{};
    open(&stream);
    return detail::arrow_text(&stream);
  };
  return detail::read_table({name, text}, options);
}

}  // namespace riskmin
