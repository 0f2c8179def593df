// Prediction from NumPy's own weights, so that a call copies no model and sees changes to them.

#include <oneapi/tbb/task_arena.h>

#include <memory>

#include "python/core/bindings.hpp"
#include "python/core/matrix.hpp"
#include "python/core/source.hpp"
#include "riskmin/detail/answers.hpp"
#include "riskmin/detail/in_memory.hpp"

namespace riskmin::python {
namespace {

using detail::Answer;
using Answers = nb::ndarray<double, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

/// Runs without the GIL on at most `threads` threads, or on all if that is 0.
template <class Work>
auto run_unlocked(int threads, const Work& work) {
  const Unlocked unlocked;
  // A model may come from a larger machine, and TBB prints a warning if asked for too many.
  const bool fewer = threads > 0 && threads < tbb::this_task_arena::max_concurrency();
  return fewer ? tbb::task_arena(threads).execute(work) : work();
}

/// The answers, with a row for each row, and whether all margins were finite.
std::pair<nb::object, bool> predict_matrix(Loss loss, const Array<double>& weights,
                                           const Array<double>& intercept, Answer answer,
                                           nb::handle features, const Array<double>& offsets,
                                           int threads) {
  const LinearModel model{.loss = loss};
  const detail::ModelView view{model, span_of(weights), span_of(intercept)};
  const detail::MatrixView matrix = view_of(features);
  // NumPy asks for huge pages, which makes a large result much cheaper to fill.
  const nb::object result = nb::module_::import_("numpy").attr("empty")(
      nb::make_tuple(matrix.rows, detail::answer_size(view, answer)));
  const auto out = nb::cast<Answers>(result, false);
  const bool finite = run_unlocked(threads, [&] {
    return detail::answer_matrix(view, matrix, answer, {out.data(), out.size()}, span_of(offsets));
  });
  return {result, finite};
}

/// How a model reads tables. It holds no weights.
struct TableReader {
  TableReader(std::string_view json, std::size_t features)
      : schema(detail::parse_schema(json, features)) {}

  std::shared_ptr<const detail::Schema> schema;
};

/// The answers, with a row for each row, and the reader's warnings.
std::pair<nb::object, std::vector<std::string>> predict_table(
    Loss loss, const Array<double>& weights, const Array<double>& intercept, Answer answer,
    const TableReader& reader, const Source& source, const Array<double>& offsets, int threads) {
  const LinearModel model{.loss = loss};
  const detail::ModelView view{model, span_of(weights), span_of(intercept)};
  std::vector<std::string> warnings;
  const std::vector<double> numbers = run_unlocked(threads, [&] {
    return detail::answer_table(view, *reader.schema, source.rows(), answer, &warnings,
                                span_of(offsets));
  });
  return {copy_of<double>(numbers).attr("reshape")(-1, detail::answer_size(view, answer)),
          warnings};
}

}  // namespace

void bind_predict(nb::module_& module) {
  nb::enum_<Answer>(module, "Answer")
      .value("prediction", Answer::value)
      .value("margins", Answer::margins)
      .value("probabilities", Answer::probabilities)
      .value("log_probabilities", Answer::log_probabilities);
  nb::class_<TableReader>(module, "TableReader").def(nb::init<std::string_view, std::size_t>());
  module.def("predict_matrix", predict_matrix);
  module.def("predict_table", predict_table);
}

}  // namespace riskmin::python
