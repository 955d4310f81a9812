#!/bin/sh
# From a new method to a PDF, in results/ below the current folder. Arguments are added to tune and run.
set -e
here=$(dirname "$0")

# Every estimator gets the same number of trials.
benchmark tune --config-dir "$here" --suite my_paper --trials "${TRIALS:-4}" "$@"
benchmark run --config-dir "$here" --suite my_paper "$@"
benchmark run --config-dir "$here" --suite my_paper "$@" methods=kernel_g method.kernel_g.features=10,100,1000

# Nothing trains from here on.
benchmark report --focus kernel_g --metric "$here/my_metrics.py:worst_tenth"
cd results/report_kernel_g
pdflatex -interaction=batchmode -halt-on-error two_column.tex
echo "The paper's tables and figures are in $PWD/two_column.pdf."
