// The command line's grammar. What the commands do is in their own files.

#include <fmt/format.h>
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <stdexcept>

#include "cli/commands.hpp"
#include "cli/flags.hpp"
#include "riskmin/detail/losses.hpp"

// The analyzer loses track of the std::function copies inside CLI11, and takes them for leaks.
// NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks)
namespace riskmin::cli {
namespace {

void add_read_options(CLI::App& app, ReadOptions& read, bool fitting) {
  app.option_defaults()->group("Input");
  if (fitting) {
    app.add_option("--label", read.label, "A column, by name or position. Default: the last")
        ->type_name("NAME");
    add_names(app, "--ignore", read.ignore, "Columns or namespaces to leave out");
    add_names(app, "--categorical", read.categorical, "Columns to read as text");
    app.add_option("--weight", read.weight, "A column of sample weights")->type_name("NAME");
    app.add_option("--frequency", read.frequency, "A column of how many rows each stands for")
        ->type_name("NAME");
    app.add_option("--offset", read.offset, "A column that is added to the margin")
        ->type_name("NAME");
    app.add_option("--exposure", read.exposure, "A column whose logarithm is added to the margin")
        ->type_name("NAME");
    app.add_option("--hash-bits", read.hash_bits, "Hash words and indices to 2^N features")
        ->type_name("N");
    add_count(app, "--hash-names", read.hash_names, "Name the N largest hashed weights");
    add_names(app, "--interactions", read.interactions, "Products of two columns or namespaces")
        ->type_name("A:B,...|all");
  }
  app.add_flag("--skip-bad-rows", read.skip_bad_rows, "Count them and go on");
  add_choice(app, "--format", read.format,
             {{"libsvm", Format::libsvm},
              {"csv", Format::csv},
              {"tsv", Format::csv},
              {"jsonl", Format::jsonl},
              {"vw", Format::vw},
              {"npy", Format::npy},
              {"float64", Format::float64},
              {"float32", Format::float32}},
             "Default: recognized by content");
  add_count(app, "--columns", read.columns, "Of raw float64 or float32 rows, with the label");
  app.add_flag_callback("--header", [&read] { read.header = true; }, "The table has a header");
  app.add_flag_callback("--no-header", [&read] { read.header = false; }, "It has none");
  add_character(app, "--delimiter", read.delimiter, "Between a table's fields");
  add_character(app, "--decimal", read.decimal, "The decimal mark, . or ,");
  app.add_option("--encoding", read.encoding, "Such as CP1250. Default: UTF-8 or UTF-16")
      ->type_name("NAME");
}

void add_model_options(CLI::App& app, LinearModel& model) {
  app.option_defaults()->group("Model");
  std::vector<std::pair<std::string, Loss>> losses;
  for (const Loss loss : detail::all_losses()) losses.emplace_back(to_string(loss), loss);
  add_choice(app, "--loss", model.loss, losses, "Default: chosen from the labels");
  add_penalty(app, "--l2", model.l2, model.choose_l2,
              "Penalty X/2 |w|^2; auto learns one for each field. Default: 1/rows");
  add_penalty(app, "--l1", model.l1, model.choose_l1,
              "Penalty X |w|_1, which gives exact zeros; auto cross-validates. Default: 0");
  add_number(app, "--huber-delta", model.huber_delta, "Where that loss turns linear. Default: 1");
  add_number(app, "--quantile", model.quantile, "The level of that loss. Default: 0.5");
  add_number(app, "--tweedie-power", model.tweedie_power,
             "Of that loss, from 1 to 2. Default: 1.5");
  app.add_flag("--nonnegative", model.nonnegative, "Keep the weights at or above 0");
  const auto set_class_weights = [&model](const std::string& text) {
    model.balance_classes = text == "balanced";
    model.class_weights.clear();
    if (!model.balance_classes) model.class_weights = parse_class_weights("--class-weight", text);
  };
  app.add_option_function<std::string>("--class-weight", set_class_weights,
                                       "Factors on the weights of the classes' rows")
      ->type_name("balanced|LABEL=W,...");
  app.add_flag_callback(
      "--no-intercept", [&model] { model.fit_intercept = false; }, "Fit weights alone");
}

void add_run_options(CLI::App& app, Options& options) {
  app.option_defaults()->group("Stopping");
  add_number(app, "--tolerance", options.tolerance,
             "Bound on the excess risk; for the paper's methods, on the gradient");
  add_count(app, "--max-samples", options.max_samples, "Rows to draw at most");
  add_count(app, "--max-iterations", options.max_iterations, "Steps to take at most");
  add_number(app, "--max-epochs", options.max_epochs, "For a file: evaluations over its rows");
  add_number(app, "--max-seconds", options.max_seconds, "Time to run at most");
  app.option_defaults()->group("Method");
  add_choice(app, "--method", options.method,
             {{"pooled", Method::pooled},
              {"inner-product", Method::inner_product},
              {"norm", Method::norm}},
             "Default: pooled. The other two are the paper's");
  add_number(app, "--step", options.paper.step, "The paper's methods: a fixed step");
  add_number(app, "--theta", options.paper.theta, "Their inner product or norm test. Default: 0.9");
  add_number(app, "--nu", options.paper.nu, "Their orthogonality test. Default: 5.84");
  add_number(app, "--half-life", options.half_life, "On a stream: forget over this many rows");
  add_count(app, "--seed", options.seed, "For the order in which a file is sampled");
  add_count(app, "--memory", options.memory, "Bytes of rows kept. Default: 256M", 1024);
}

CLI::App* add_fit(CLI::App& parent, FitCommand& fit, int& threads) {
  CLI::App& app = *parent.add_subcommand("fit", "Fit a linear model to a file or a stream");
  app.add_option("DATA", fit.data, "One or more files, or - for standard input")
      ->required()
      ->take_all()
      ->type_name("");
  add_model_options(app, fit.model);
  app.add_option("--warm-start", fit.warm_start_path,
                 "Begin at this model's weights, by their names")
      ->type_name("MODEL");
  add_read_options(app, fit.read, true);
  add_run_options(app, fit.options);
  add_threads(app, threads);
  app.option_defaults()->group("Output");
  app.add_option("--model", fit.model_path, "Keep the current model here, as JSON")
      ->type_name("FILE");
  app.add_option("--checkpoint", fit.options.checkpoint, "Keep the run's whole state here")
      ->type_name("FILE");
  app.add_option("--resume", fit.options.resume, "Go on from this checkpoint")->type_name("FILE");
  add_number(app, "--save-seconds", fit.options.save_seconds,
             "Between rewrites of model and checkpoint. Default: 2");
  app.add_option("--trace", fit.trace_path, "Save a CSV row per iteration")->type_name("FILE");
  app.add_option("--predictions", fit.predictions_path,
                 "Write each row's prediction before it is learned, and the running loss")
      ->type_name("FILE|-");
  app.add_flag("--standard-errors", fit.options.standard_errors,
               "Estimate the weights' standard errors");
  app.add_flag("--compact", fit.options.compact, "List only the features that occurred");
  app.add_flag("--json", fit.json, "Print the summary as one JSON object");
  app.add_flag("--quiet,-q", fit.quiet, "Print only errors, and JSON if asked for");
  app.footer(
      "Examples:\n"
      "  riskmin fit train.svm --model model.json\n"
      "  riskmin fit sales.csv.gz --label units --ignore id --loss poisson --standard-errors\n"
      "  riskmin fit 2024.csv 2025.csv --label claims --exposure years --ignore policy\n"
      "  tail -f -n +1 clicks.jsonl | riskmin fit - --model model.json --half-life 1e6\n"
      "  mpirun -n 4 riskmin fit 'part-{rank}.svm' --model model.json\n"
      "  riskmin generate | riskmin fit - --max-samples 1e6");
  return &app;
}

CLI::App* add_minimize(CLI::App& parent, MinimizeCommand& minimize) {
  CLI::App& app =
      *parent.add_subcommand("minimize", "Minimize the mean of what a simulator prints");
  Options& options = minimize.options;
  app.option_defaults()->group("Problem");
  add_numbers(app, "--start", minimize.start, "The first x1, x2 and so on, at their usual sizes")
      ->required();
  add_numbers(app, "--lower", options.constraint.lower,
              "A bound for each, or one for all; may be -inf");
  add_numbers(app, "--upper", options.constraint.upper, "Likewise");
  add_names(app, "--integer", minimize.integers, "Variables that are whole numbers")
      ->type_name("x2,...|all");
  app.add_option("--constraint", minimize.constraints,
                 "A linear one, such as '2*x1 + x2 <= 10'; may be repeated")
      ->allow_extra_args(false)
      ->take_all()
      ->type_name("TEXT");
  add_numbers(app, "--mean-at-most", options.mean_at_most,
              "Limits on the means of the numbers after the value");
  app.add_flag("--maximize", options.maximize, "Seek the largest mean");
  add_number(app, "--cvar", options.cvar,
             "In place of the mean: that of the worst 1 - X of outcomes");
  add_number(app, "--variance-weight", options.variance_weight,
             "Make the mean worse by X times the variance");
  app.option_defaults()->group("Running");
  add_count(app, "--max-calls", options.max_calls,
            "Default: 1000, unless one of the next two is given");
  add_number(app, "--max-seconds", options.max_seconds, "Time after which no call is begun");
  add_number(app, "--tolerance", options.tolerance, "Bound on the excess risk");
  app.add_option("--workers", minimize.workers,
                 "Calls at a time. Default: 1. Never changes the result")
      ->check(CLI::Range(1, 256).description(""))
      ->type_name("N");
  add_number(app, "--call-seconds", minimize.call_seconds,
             "A call that takes longer is killed, and fails");
  add_count(app, "--seed", options.seed, "Picks the program's seeds. Default: 0");
  app.option_defaults()->group("Output");
  app.add_option("--checkpoint", options.checkpoint, "Keep the run's whole state here")
      ->type_name("FILE");
  app.add_option("--resume", options.resume, "Go on from this checkpoint")->type_name("FILE");
  app.add_option("--trace", minimize.trace_path, "Save a CSV row per iteration")->type_name("FILE");
  app.add_flag("--json", minimize.json, "Print x and the summary as one JSON object");
  app.add_flag("--quiet,-q", minimize.quiet, "Print no progress and no warnings");
  app.footer(
      "After -- come the program and its arguments, in which {x1}, {x2}... and {seed} are filled "
      "in.\n"
      "The last line that it prints has the value, and then a number for each --mean-at-most.\n\n"
      "Example:\n"
      "  riskmin minimize --start 10,5 --lower 1 --integer x2 --mean-at-most 4.5 --workers 4 \\\n"
      "      -- ./sim --seed {seed} --servers {x2} rate={x1}");
  return &app;
}

CLI::App* add_predict(CLI::App& parent, PredictCommand& predict, int& threads) {
  CLI::App& app = *parent.add_subcommand("predict", "Print a model's prediction for each record");
  app.add_option("MODEL", predict.model_path, "From fit --model")->required()->type_name("");
  app.add_option("DATA", predict.data, "A file, or - for standard input")
      ->required()
      ->type_name("");
  app.add_flag("--probabilities", predict.probabilities,
               "Add each class's, in the order of the model's labels");
  app.add_option("--id", predict.read.id, "Put this column's cell before each prediction")
      ->type_name("NAME");
  app.add_flag("--print-header", predict.print_header, "Name the columns in a first line");
  app.add_flag("--json", predict.json, "Print the score as one JSON object, and no predictions");
  app.add_flag("--quiet,-q", predict.quiet, "Print no score and no warnings");
  add_threads(app, threads);
  add_read_options(app, predict.read, false);
  app.footer("Example:\n  riskmin predict model.json test.csv --probabilities > predictions.csv");
  return &app;
}

CLI::App* add_generate(CLI::App& parent, GenerateCommand& generate, int& threads) {
  CLI::App& app = *parent.add_subcommand("generate", "Write rows of a problem with a known risk");
  Synthetic& problem = generate.problem;
  add_choice(app, "--loss", problem.loss,
             {{"logistic", Loss::logistic}, {"squared", Loss::squared}},
             "The true model. Default: logistic");
  add_count(app, "--rows", generate.rows, "Default: endless");
  add_count(app, "--features", problem.features, "Default: 20");
  add_number(app, "--condition", problem.condition, "Of the features' covariance. Default: 1");
  add_number(app, "--signal", problem.signal, "Standard deviation of the true margin. Default: 2");
  add_number(app, "--noise", problem.noise, "That of the label's noise, for squared. Default: 1");
  add_count(app, "--seed", generate.seed, "Picks the rows; the true model stays. Default: 0");
  add_choice(app, "--format", generate.csv, {{"libsvm", false}, {"csv", true}}, "Default: libsvm");
  app.add_option("--truth", generate.truth_path, "Save the true weights and least risk as JSON")
      ->type_name("FILE");
  add_threads(app, threads);
  app.footer("Example:\n  riskmin generate --loss squared --condition 1e4 --rows 1e5 > train.svm");
  return &app;
}

CLI::App* add_report(CLI::App& parent, ReportCommand& report) {
  CLI::App& app = *parent.add_subcommand("report", "Plot traces and models as one HTML file");
  app.add_option("FILE", report.files, "From --trace or --model")
      ->required()
      ->take_all()
      ->type_name("");
  app.add_option("-o,--output", report.output, "The page, or - for standard output")
      ->required()
      ->type_name("FILE");
  app.footer(
      "Examples:\n  riskmin report pooled.csv norm.csv -o runs.html\n  riskmin report model.json "
      "-o model.html");
  return &app;
}

/// The program is the one place that may limit threads.
template <class Command>
int run_on(int threads, const Command& command) {
  if (threads == 0) return run(command);
  const tbb::global_control limit(tbb::global_control::max_allowed_parallelism,
                                  static_cast<std::size_t>(threads));
  return tbb::task_arena(threads).execute([&] { return run(command); });
}

int parse_and_run(int argc, char** argv) {
  CLI::App app("Minimizes an expected risk over files, streams and simulators.", "riskmin");
  app.set_version_flag("--version", "riskmin " RISKMIN_VERSION);
  app.require_subcommand(1);
  app.option_defaults()->multi_option_policy(CLI::MultiOptionPolicy::TakeLast);
  int threads = 0;
  FitCommand fit;
  GenerateCommand generate;
  const CLI::App* fitting = add_fit(app, fit, threads);
  MinimizeCommand minimize;
  const CLI::App* minimizing = add_minimize(app, minimize);
  PredictCommand predict;
  const CLI::App* predicting = add_predict(app, predict, threads);
  add_generate(app, generate, threads);
  ReportCommand report;
  const CLI::App* reporting = add_report(app, report);
  app.footer(
      "Examples:\n"
      "  riskmin generate --rows 1e5 > train.svm\n"
      "  riskmin fit train.svm --model model.json --trace trace.csv\n"
      "  riskmin predict model.json train.svm > predictions.txt\n"
      "  riskmin report trace.csv -o report.html");
  // CLI11 would take some of a program's arguments for lists.
  char** end = argv + argc;
  if (argc > 1 && std::string_view(argv[1]) == "minimize") {
    end = std::find(argv, end, std::string_view("--"));
    if (end != argv + argc) minimize.program.assign(end + 1, argv + argc);
  }
  try {
    app.parse(static_cast<int>(end - argv), argv);
  } catch (const CLI::ParseError& error) {
    const bool lacks_dashes =
        minimizing->parsed() && minimize.program.empty() && !minimizing->remaining().empty();
    if (lacks_dashes) complain("the program and its arguments come last, after --");
    return app.exit(error) == 0 ? kUsable : kWrongUsage;
  }
  // A thread waits for each running program, so there may be more threads than cores.
  if (minimizing->parsed()) return run_on(minimize.workers, minimize);
  if (fit.options.method == Method::pooled && fit.options.resume.empty()) {
    for (const char* flag : {"--step", "--theta", "--nu"}) {
      if (fitting->count(flag) == 0) continue;
      throw std::invalid_argument(fmt::format("{} needs --method inner-product or norm", flag));
    }
  }
  if (fitting->count("--tweedie-power") > 0 && fit.model.loss != Loss::tweedie &&
      fit.options.resume.empty())
    throw std::invalid_argument("--tweedie-power needs --loss tweedie");
  if (!(fit.options.save_seconds > 0))
    throw std::invalid_argument("--save-seconds must be positive");
  if (reporting->parsed()) return run(report);
  if (predicting->parsed()) return run_on(threads, predict);
  return fitting->parsed() ? run_on(threads, fit) : run_on(threads, generate);
}

}  // namespace
}  // namespace riskmin::cli
// NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)

int main(int argc, char** argv) {
  return riskmin::cli::reporting_errors([=] { return riskmin::cli::parse_and_run(argc, argv); });
}
