"""Python exits in good order while daemon threads are anywhere in the library."""

import subprocess
import sys

# One process has all the threads, as importing the package takes longer than the rest.
PROGRAM = """
import os, sys, threading, time, warnings
import numpy as np, riskmin
from scipy import sparse

warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
X = rng.normal(size=(20_000, 10))
y = X[:, 0] > rng.normal(size=len(X))
model = riskmin.Classifier().fit(X[:500], y[:500])
one_sparse_row = sparse.csr_array(X[:1])

def cost(x, sample):
    return (x[0] - 1) ** 2

def noisy(x, rng):
    return (x[0] - rng.normal()) ** 2

def dawdle(arrived):
    arrived.set()
    while True:
        time.sleep(0.001)

def chunks(arrived):
    yield np.ones(10)
    dawdle(arrived)

def again(work):
    def loop(arrived):
        while True:
            work()
            arrived.set()
    return loop

def within_a_conversion(arrived):
    # nanobind calls NumPy's Python code to copy an array, from a function that must not throw.
    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_name == "copy":
            dawdle(arrived)
    sys.setprofile(watch)
    riskmin.estimate(noisy, [0.0], max_calls=50)
    arrived.set()

# TBB would print a warning if a fit asked it for more threads than the machine has.
ready = []
for work in (
    again(lambda: riskmin.Classifier(threads=999).fit(X, y)),
    again(lambda: riskmin.Regressor().partial_fit(X, X[:, 1]).coef_),
    again(lambda: model.predict_proba(X)),
    again(lambda: model.predict(one_sparse_row)),
    again(lambda: riskmin.minimize(noisy, [0.0], max_calls=50)),
    again(lambda: riskmin.estimate(noisy, [0.0], max_calls=50)),
    lambda arrived: riskmin.minimize(lambda x, rng: dawdle(arrived), [0.0]),
    lambda arrived: riskmin.minimize(noisy, [0.0], callback=lambda x: dawdle(arrived)),
    lambda arrived: riskmin.minimize(cost, [0.0], samples=chunks(arrived)),
    within_a_conversion,
):
    ready.append(threading.Event())
    threading.Thread(target=work, args=ready[-1:], daemon=True).start()
for event in ready:
    assert event.wait(100)

class Lingering:
    # Modules are cleared after Python has begun to end threads, so each gets to ask for the GIL.
    def __del__(self, sleep=time.sleep, write=os.write):
        sleep(0.3)
        write(1, b"cleared")

sys.modules["lingering"] = type(sys)("lingering")
sys.modules["lingering"].it = Lingering()
sys.exit(7)
"""


def test_daemon_threads_in_every_kind_of_call_leave_the_exit_alone() -> None:
    result = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=200
    )
    assert (result.returncode, result.stdout, result.stderr) == (7, "cleared", "")
