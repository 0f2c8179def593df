// Files and tables as sources of rows.

#include "python/core/source.hpp"

#include <nanobind/stl/unique_ptr.h>

#include <memory>
#include <stdexcept>
#include <utility>

namespace riskmin::python {
namespace {

/// A table as CSV with a header, and what that is made from.
struct TableText {
  detail::TextPieces pieces;
  nb::object kept;
};

/// `added` has pairs of a name and an array, which follow the table's own columns.
TableText text_of_stream(const nb::capsule& capsule, const nb::list& added) {
  void* stream = PyCapsule_GetPointer(capsule.ptr(), "arrow_array_stream");
  if (stream == nullptr) throw nb::python_error();
  std::vector<detail::AddedColumn> columns;
  for (const nb::handle pair : added) {
    columns.push_back(
        {nb::cast<std::string>(pair[0]), span_of(nb::cast<Array<double>>(pair[1], false))});
  }
  return {detail::arrow_text(static_cast<ArrowArrayStream*>(stream), std::move(columns)), added};
}

TableText text_of_bytes(const nb::bytes& text) {
  return {[rest = std::string_view(text.c_str(), text.size())]() mutable {
            return std::exchange(rest, {});
          },
          text};
}

nb::bytes next_piece(const TableText& text) {
  std::string_view piece;
  if (text.pieces) {
    const Unlocked unlocked;
    piece = text.pieces();
  }
  return nb::bytes(piece.data(), piece.size());
}

std::unique_ptr<Source> files_source(const std::vector<std::string>& paths,
                                     const ReadOptions& read) {
  auto source = std::make_unique<Source>();
  source->set_rows(read_files({paths.begin(), paths.end()}, read));
  return source;
}

std::unique_ptr<Source> table_source(const std::string& name, nb::object open,
                                     const ReadOptions& read, bool finite, std::size_t classes,
                                     bool may_end_in_totals) {
  auto source = std::make_unique<Source>();
  source->set_rows(detail::read_table(
      {name, source->opener(std::move(open)), finite, classes, may_end_in_totals}, read));
  return source;
}

/// `column(place)` gives an array of doubles, or None. The result is None if the table needs text.
std::unique_ptr<Source> numeric_source(nb::object open_head, const ReadOptions& read,
                                       std::size_t rows, nb::handle column) {
  using Strided = nb::ndarray<const double, nb::ndim<1>, nb::device::cpu>;
  auto source = std::make_unique<Source>();
  const auto view_of_column = [&](std::size_t place) -> std::optional<detail::ColumnView> {
    const nb::object values = call(column, nb::make_tuple(place));
    if (values.is_none()) return std::nullopt;
    const auto array = nb::cast<Strided>(values, false);
    if (array.size() != rows)
      throw std::invalid_argument("a column has another length than its table");
    source->keep(values);
    return detail::ColumnView{array.data(), array.stride(0)};
  };
  std::optional<Rows> found = detail::read_numeric_table(
      {"the table", source->opener(std::move(open_head))}, read, rows, view_of_column);
  if (!found) return nullptr;
  source->set_rows(std::move(*found));
  return source;
}

}  // namespace

detail::TextPieces Source::open_now() {
  const nb::object result = call(open_, nb::make_tuple());
  auto& text = nb::cast<TableText&>(result);
  keep(text.kept);
  return std::exchange(text.pieces, nullptr);
}

std::function<detail::TextPieces()> Source::opener(nb::object open) {
  open_ = std::move(open);
  first_ = open_now();
  return [this] {
    if (first_) return std::exchange(first_, nullptr);
    std::future<detail::TextPieces> answer;
    {
      const std::scoped_lock lock(mutex_);
      answer = request_.emplace().get_future();
    }
    return answer.get();
  };
}

void Source::serve() {
  std::optional<std::promise<detail::TextPieces>> request;
  {
    const std::scoped_lock lock(mutex_);
    request.swap(request_);
  }
  if (!request) return;
  try {
    request->set_value(open_now());
  } catch (const std::exception& error) {
    request->set_exception(std::make_exception_ptr(
        InputError(std::string("it cannot be read a second time: ") + error.what())));
  }
}

void bind_sources(nb::module_& module) {
  nb::enum_<Format>(module, "Format")
      .value("libsvm", Format::libsvm)
      .value("csv", Format::csv)
      .value("jsonl", Format::jsonl)
      .value("npy", Format::npy)
      .value("float64", Format::float64)
      .value("float32", Format::float32)
      .value("vw", Format::vw);
  nb::class_<ReadOptions>(module, "ReadOptions")
      .def(nb::init<>())
      .def_rw("format", &ReadOptions::format)
      .def_rw("label", &ReadOptions::label)
      .def_rw("weight", &ReadOptions::weight)
      .def_rw("frequency", &ReadOptions::frequency)
      .def_rw("offset", &ReadOptions::offset)
      .def_rw("exposure", &ReadOptions::exposure)
      .def_rw("ignore", &ReadOptions::ignore)
      .def_rw("categorical", &ReadOptions::categorical)
      .def_rw("interactions", &ReadOptions::interactions)
      .def_rw("header", &ReadOptions::header)
      .def_rw("delimiter", &ReadOptions::delimiter)
      .def_rw("decimal", &ReadOptions::decimal)
      .def_rw("encoding", &ReadOptions::encoding)
      .def_rw("columns", &ReadOptions::columns)
      .def_rw("hash_bits", &ReadOptions::hash_bits)
      .def_rw("hash_names", &ReadOptions::hash_names)
      .def_rw("skip_bad_rows", &ReadOptions::skip_bad_rows);
  nb::class_<TableText>(module, "TableText").def("next_piece", next_piece);
  module.def("text_of_stream", text_of_stream);
  module.def("text_of_bytes", text_of_bytes);
  nb::class_<Source>(module, "Source")
      .def_static("of_files", files_source)
      .def_static("of_table", table_source)
      .def_static("of_numeric_table", numeric_source);
}

}  // namespace riskmin::python
