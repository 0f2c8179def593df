#include "streams/arff_lines.hpp"

#include "streams/formats/arff.hpp"

namespace riskmin::detail {

std::size_t await_arff_header(RecordReader& reader, std::size_t most_bytes,
                              const KeepReading& keep) {
  std::size_t lines = 0;
  bool begun = false;
  bool in_list = false;
  for (std::size_t start = 0;;) {
    const std::string_view text = reader.ahead();
    const std::size_t end = text.find('\n', start);
    if (end == std::string_view::npos) {
      if (reader.ended() || text.size() > most_bytes || !keep()) break;
      reader.read_ahead();
      continue;
    }
    if (end > most_bytes) break;
    const std::string_view line = text.substr(start, end - start);
    const ArffLine kind = in_list ? ArffLine::declaration : arff_line(line, begun);
    in_list = kind == ArffLine::declaration && leaves_list_open(line);
    if (kind == ArffLine::foreign) break;
    ++lines;
    begun = begun || kind == ArffLine::declaration;
    start = end + 1;
  }
  return begun ? lines : 0;
}

}  // namespace riskmin::detail
