#!/usr/bin/env bash
# A user's script for riskmin 0.1. It uses every command, flag, JSON field and trace column, and is
# never edited. RISKMIN names the program, and PYTHON a Python 3 that reads its output.
set -Eeuo pipefail
trap 'echo "line $LINENO failed: $BASH_COMMAND" >&2' ERR
export LC_ALL=C
program=$(realpath "$RISKMIN")
interpreter=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)')
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

riskmin() { "$program" "$@"; }
python() { "$interpreter" -I -S "$@"; }

# Each argument is a condition on standard input: its `lines`, and the fields of a JSON object.
# A file is solved to 1e-6 of what there is to gain, which leaves less than 0.01 in a weight here.
holds() {
  python -c '
import csv, json, sys
from math import log, sqrt

def near(a, b, tolerance=0.01):
    if isinstance(b, list):
        return len(a) == len(b) and all(near(x, y, tolerance) for x, y in zip(a, b))
    return abs(float(a) - b) <= tolerance

def load(path):
    with open(path, "rb") as file:
        return json.load(file)

text = sys.stdin.buffer.read().decode()
names = dict(globals(), lines=text.splitlines(), table=list(csv.DictReader(text.splitlines())))
if text.startswith("{"):
    names.update(json.loads(text))
for condition in sys.argv[1:]:
    if not eval("(" + condition + ")", names):
        sys.exit(f"not true: {condition}\nof: {text[:2000]}")
' "$@"
}

exits_with() {
  local status=0
  riskmin "${@:2}" >out 2>err </dev/null || status=$?
  [ "$status" = "$1" ] && [ -s err ]
}

# Prints 1,600 rows by an awk statement. Columns a and b are -1 or 1, k is from 0 to 3, and
# y = 1 + 2 a - b + a b / 2. All four terms are orthogonal, so the weights are (2, -1) / (1 + l2),
# the intercept is 1, and the least mean loss is 1/8.
rows() {
  awk -v OFS=, "BEGIN { for (i = 0; i < 1600; i++) {
    a = i % 2 ? -1 : 1; k = int(i / 2) % 4; b = k % 2 ? -1 : 1; y = 1 + 2 * a - b + a * b / 2; $1 } }"
}

# A table of a and a label, from the four labels for a = 1 and then the four for a = -1.
labelled() {
  echo a,y
  rows "split(\"$1\", labels, \" \"); print a, labels[1 + k + 4 * (i % 2)]"
}

fit() { riskmin fit "$@" --json --quiet; }
solved='near(weights, [2, -1]) and near(intercept, 1)'
{ echo a,b,y && rows 'print a, b, y'; } >table.csv
rows 'print y " 1:" a " 2:" b' >sparse.svm

# Usage and exit codes.
riskmin --version | holds 'lines[0].startswith("riskmin ")'
riskmin --help | holds 'all(name in text for name in ("fit", "predict", "generate", "report"))'
for command in fit predict generate report; do riskmin "$command" -h | holds '"--help" in text'; done
exits_with 2 fit table.csv --no-such-flag
exits_with 2 fit table.csv --l1 -1
exits_with 1 fit absent.csv
exits_with 1 fit -

# The summary, which is also the model.
riskmin fit table.csv --model usual.json 2>err | holds 'len(lines) > 0'
holds 'loss == "squared" and near(l2, 1 / 1600, 1e-12)' <usual.json
riskmin fit table.csv -q 2>err | holds 'text == ""'
fit table.csv --l2 0 --standard-errors --model model.json --save-seconds 5 --threads 1 | holds \
  "$solved" 'kind == "riskmin model" and version >= 1 and status == "converged" and message != ""' \
  'isinstance(warnings, list) and labels == [] and features == ["a", "b"]' \
  '(loss, l2, l1, huber_delta, quantile, fit_intercept) == ("squared", 0, 0, 1, 0.5, True)' \
  'near(standard_errors, [0.5 / 40] * 2, 0.05 / 40) and near(objective, 1 / 8, 1e-5)' \
  'near(risk, 1 / 8, 0.02) and 0 <= risk_error < 0.02 and 0 <= excess_risk < 0.02' \
  'samples == 1600 and evaluations >= 1600 and iterations > 0 and batch_size > 0 and seconds >= 0' \
  'missing_cells == 0 and skipped_rows == 0 and weights == load("model.json")["weights"]' \
  '(input["format"], input["hash_bits"], input["delimiter"]) == ("csv", 0, ",")' \
  'isinstance(input["decimal"], str) and input["keys"] == [["a"], ["b"]]' \
  '[(c["name"], c["role"]) for c in input["columns"]][1:] == [("b", "number"), ("y", "label")]' \
  'abs(input["columns"][0]["fill"]) <= 1'
fit table.csv --l2 0 --standard-errors --threads 3 | holds 'weights == load("model.json")["weights"]'

# Penalties and losses.
fit table.csv --loss squared --l2 1 --tolerance 1e-8 --max-seconds 1000 |
  holds 'near(weights, [1, -0.5], sqrt(1e-8))'
fit table.csv --l2 0 --l1 1.5 --no-intercept |
  holds 'near(weights, [0.5, 0]) and weights[1] == 0 and intercept == 0 and not fit_intercept'
# A penalty that predicts well cannot move a weight by many of its standard errors.
fit table.csv --l2 auto | holds 'l2 >= 0 and near(weights, [2, -1], 10 * 0.5 / 40)'
labelled 'yes yes yes no yes no no no' >binary.csv
fit binary.csv --loss logistic --l2 0 --model binary.json |
  holds 'labels == ["no", "yes"] and near(weights, [log(3)])'
labelled 'red red green blue blue blue green red' >classes.csv
fit classes.csv --loss softmax --l2 0 --model classes.json |
  holds 'labels == ["blue", "green", "red"] and len(intercept) == 3' \
    'near(weights[2][0] - weights[0][0], log(2))'
labelled '3 5 4 4 0 2 1 1' | fit - --loss poisson --l2 0 |
  holds 'near(weights, [log(2)]) and near(intercept, log(2))'
labelled '1 1 1 9 -1 -1 -1 7' | fit - --loss huber --huber-delta 0.6 --l2 0 |
  holds 'near(weights, [1]) and near(intercept, 0.2) and huber_delta == 0.6'
labelled '1 2 3 4 -1 0 1 2' | fit - --loss quantile --quantile 0.6 --l2 0 |
  holds 'near(weights, [1]) and near(intercept, 2) and quantile == 0.6'

# Each format, for fit and for predict.
rows 'print a "\t" b "\t" y' >table.tsv
rows 'print "{\"a\":" a ",\"b\":" b ",\"y\":" y "}"' >lines.jsonl
gzip -c table.csv >table.csv.gz
rows 'print a, b, y' | python -c '
import array, sys
cells = [float(cell) for line in sys.stdin for cell in line.split(",")]
header = repr({"descr": "<f8", "fortran_order": False, "shape": (1600, 3)}).ljust(117) + "\n"
doubles, floats = (array.array(kind, cells).tobytes() for kind in "df")
npy = b"\x93NUMPY\x01\x00\x76\x00" + header.encode() + doubles
for name, content in ("raw64", doubles), ("raw32", floats), ("array.npy", npy):
    with open(name, "wb") as file:
        file.write(content)
'
reads() {
  fit "$@" --l2 0 --model read.json | holds "$solved"
  riskmin predict read.json "$@" --json | holds 'rows == 1600 and near(loss, 1 / 8, 1e-5)'
}
reads table.csv.gz
reads table.csv --format csv --header
reads table.tsv --format tsv --no-header --delimiter tab
reads lines.jsonl --format jsonl
reads array.npy --format npy
reads raw64 --format float64 --columns 3
reads raw32 --format float32 --columns 3
{ printf '\350;b;y\n' && rows 'print a, b, y' | tr ',.' ';,'; } >czech.csv
reads czech.csv --delimiter ';' --decimal , --encoding CP1250
holds 'features == ["\u010d", "b"]' <read.json
reads sparse.svm --format libsvm
holds 'features == ["1", "2"] and input["first_index"] == 1' <read.json

# Columns. With three times the weight on a = 1, the term a b / 2 adds b / 4.
{ echo y,a,k,b,note,w && rows 'print y, a, k, b, "x", 2 + a'; } >columns.csv
fit columns.csv --l2 0 --label y --ignore k,note --weight w |
  holds 'features == ["a", "b"] and near(weights, [2, -0.75])'
fit columns.csv --l2 0 --label 1 --ignore 3 --ignore note,w --categorical b |
  holds '{"b=1", "b=-1"} <= set(features) and near(objective, 1 / 8, 1e-5)'
rows 'print y " first:" a " second:" b' >words.svm
fit words.svm --l2 0 --hash-bits 8 |
  holds 'input["hash_bits"] == 8 and near(objective, 1 / 8, 1e-5)'
{ cat table.csv && echo 1,,2.5; } | fit - | holds 'missing_cells == 1'
{ cat sparse.svm && echo 1 1:oops; } >damaged.svm
exits_with 1 fit damaged.svm --json
holds 'status == "bad_input"' <out
fit damaged.svm --l2 0 --skip-bad-rows | holds "$solved" 'skipped_rows == 1'

# Predictions.
printf 'b,a\n1,2\n0,0\n' | riskmin predict model.json - --threads 1 2>err | holds 'near(lines, [4, 1])'
riskmin predict binary.json binary.csv --quiet | holds 'lines == ["yes", "no"] * 800'
riskmin predict classes.json classes.csv --probabilities -q |
  holds 'lines[0].split(",")[0] == "red" and near(lines[0].split(",")[1:], [0.25, 0.25, 0.5])'
riskmin predict binary.json binary.csv --json | holds \
  'rows == labelled_rows == 1600 and accuracy == 0.75 and isinstance(warnings, list)' \
  'near(loss, log(4) - 0.75 * log(3), 1e-5)' \
  'unknown_labels == unseen_features == missing_cells == skipped_rows == 0'
printf 'a,y\n1,yes\n,no\n1,maybe\n' | riskmin predict binary.json - --json |
  holds 'rows == 3 and unknown_labels == 1 and missing_cells == 1 and loss is None'
printf '1 1:1 7:1\n1 1:oops\n1 2:1\n' | riskmin predict read.json - --skip-bad-rows --json |
  holds 'unseen_features == 1 and skipped_rows == 1'

# Generated rows. A weight's standard error is at most noise * sqrt(condition / rows).
problem=(--loss squared --features 3 --condition 4 --signal 3 --noise 0.5 --rows 1e4)
riskmin generate "${problem[@]}" --seed 1 --format libsvm --truth truth.json --threads 1 >stream.svm
holds 'len(weights) == 3 and near(risk, 1 / 8, 1e-9)' <truth.json
true_weights='near(weights, load("truth.json")["weights"], 5 * 0.5 * sqrt(4 / samples))'
riskmin generate "${problem[@]}" --seed 2 --format csv | fit - --memory 64K |
  holds "$true_weights" 'status == "source_ended" and samples == 10000 and input["format"] == "csv"'
holds 'near(sqrt(sum(float(x.split()[0]) ** 2 for x in lines) / 1e4), sqrt(9.25), 5 * 3.05 / 141)' \
  <stream.svm
riskmin generate --loss logistic | fit - --max-samples 5k |
  holds 'status == "max_samples" and samples == 5000 and loss == "logistic" and len(weights) == 20'

# Streams. After sixteen half-lives, next to nothing is left of the first rows.
{ rows 'print -y " 1:" a " 2:" b' && cat sparse.svm{,,,,}; } | fit - --l2 0 --half-life 500 |
  holds 'near(weights, [2, -1], 5 * 0.5 / sqrt(500))'
fit - --memory 64K <stream.svm >whole.json
head -n 6000 stream.svm | fit - --memory 64K --checkpoint run.ckpt | holds 'checkpointed == 6000'
tail -n +6001 stream.svm | fit - --resume run.ckpt |
  holds "$true_weights" 'samples == 10000 and weights == load("whole.json")["weights"]'

# Methods, traces and their report.
fit table.csv --l2 0 --method pooled --seed 3 --trace pooled.csv | holds "$solved"
fit table.csv --l2 0 --method inner-product --theta 0.8 --nu 4 --tolerance 1e-3 --max-epochs 1000 \
  --trace paper.csv | holds "$solved" 'status == "converged"'
fit table.csv --method norm --step 1e-4 --max-iterations 5 --trace norm.csv |
  holds 'status == "max_iterations" and iterations == 5'
fit table.csv --method norm --step 1e-4 --max-epochs 1 | holds 'status == "max_epochs"'
columns=iteration,samples,evaluations,seconds,batch_size,step,risk,risk_error,excess_risk
columns+=,gradient_norm,inner_product_test,orthogonality_test,norm_test,beta,grown_by
for trace in pooled.csv paper.csv norm.csv; do
  holds "lines[0].startswith('$columns') and len(table) > 0" \
    '[int(row["iteration"]) for row in table] == list(range(1, len(table) + 1))' <"$trace"
done
holds '[float(row["step"]) for row in table] == [1e-4] * 5' <norm.csv
holds 'int(table[-1]["batch_size"]) > int(table[0]["batch_size"])' \
  '{row["grown_by"] for row in table} & {"inner_product", "orthogonality", "safeguard"}' <paper.csv
riskmin report pooled.csv paper.csv norm.csv -o report.html
holds '"<html" in text.lower()' <report.html
riskmin report pooled.csv --output - | holds '"<html" in text.lower()'
