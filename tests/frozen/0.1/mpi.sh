#!/usr/bin/env bash
# A user's script for riskmin 0.1 on two ranks, which is never edited. RISKMIN names the program,
# and MPIRUN a launcher that takes the number of ranks next.
set -Eeuo pipefail
trap 'echo "line $LINENO failed: $BASH_COMMAND" >&2' ERR
export LC_ALL=C
program=$(realpath "$RISKMIN")
read -ra launcher <<<"$MPIRUN"
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

# Neither part alone shows the line y = 3 + 4 x.
awk 'BEGIN { for (i = 0; i < 100; i++) print "7 1:1" }' >part-0.svm
awk 'BEGIN { for (i = 0; i < 300; i++) print "11 1:2" }' >part-1.svm
cat part-0.svm part-1.svm >all.svm
for data in 'part-{rank}.svm' all.svm; do
  rm -f model.json
  "${launcher[@]}" 2 "$program" fit "$data" --loss squared --l2 0 --tolerance 1e-8 --threads 1 \
    --model model.json --quiet </dev/null
  echo '0 1:3' | "$program" predict model.json - --quiet |
    awk '{ error = $1 - 15 } END { exit !(NR == 1 && error * error < 1e-4) }'
done
