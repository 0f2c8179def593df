#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "riskmin/rows.hpp"

namespace riskmin {

enum class Format {
  automatic,  ///< Recognized by content, which all but the raw formats can be.
  libsvm,
  csv,  ///< With any delimiter.
  jsonl,
  npy,
  float64,  ///< Raw rows of `ReadOptions::columns` little-endian numbers.
  float32,
  vw,  ///< Vowpal Wabbit's text.
};

/// Columns go by name, or by position from 1. What is left unset is found from the first lines.
struct ReadOptions {
  Format format = Format::automatic;
  std::string label{};   ///< Defaults to the last column.
  std::string weight{};  ///< A column of sample weights.
  std::vector<std::string> ignore{};
  std::vector<std::string> categorical{};  ///< Columns to read as text whatever they look like.
  std::optional<bool> header{};
  std::optional<char> delimiter{};
  std::optional<char> decimal{};  ///< '.' or ','.
  std::string encoding{};         ///< As iconv names it. Default: UTF-8 or UTF-16.
  std::size_t columns = 0;        ///< Of raw rows, with the label.
  int hash_bits = 0;              ///< Hashes words and LIBSVM indices to 2^bits features.
  bool skip_bad_rows = false;
  /// Products of two columns or namespaces, each written as "a:b". "all" stands for every pair.
  std::vector<std::string> interactions{};
  /// With `hash_bits`: how many of the largest weights are named in `Fit::hashed_names`.
  std::size_t hash_names = 0;
  std::string offset{};    ///< A column that is added to the margin.
  std::string exposure{};  ///< A column whose logarithm is. The default loss is then Poisson's.
  /// A column that says how many rows each one stands for. Unlike a weight, it shrinks the errors.
  std::string frequency{};
  std::string id{};  ///< For `predict`: a column whose cells come back in `Prediction::id`.

  /// Throws `std::invalid_argument`, naming the first field that is out of range.
  void validate() const;
};

/// Rows of a file, plain or compressed with gzip, bzip2, xz or zstd. A regular file is a finite
/// sum; anything else, such as a named pipe, is a stream. Throws `InputError` if it cannot be
/// opened.
Rows read(const std::filesystem::path& path, const ReadOptions& options = {});

/// Several regular files of one format as one finite sum. Tables with headers may have their
/// columns in different orders. Throws `InputError` if a file cannot be opened.
Rows read_files(const std::vector<std::filesystem::path>& paths, const ReadOptions& options = {});

/// A stream from an open file descriptor, which stays the caller's. `name` appears in errors.
Rows read(int descriptor, const std::string& name, const ReadOptions& options = {});

}  // namespace riskmin
