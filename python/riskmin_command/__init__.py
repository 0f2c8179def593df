"""Starts the `riskmin` program. It stands apart from the package, whose import takes a second."""

import os
import signal
import sys


def main() -> None:
    # The program reads Parquet through this interpreter.
    os.environ["RISKMIN_PYTHON"] = sys.executable
    # Python ignores these two, and the program would inherit that.
    for number in signal.SIGPIPE, signal.SIGXFSZ:
        signal.signal(number, signal.SIG_DFL)
    os.execv(os.path.join(os.path.dirname(__file__), "riskmin"), sys.argv)
