"""A user's program for riskmin 0.1's SimOpt solver, which is never edited.

SimOpt writes to the current folder.
"""

from riskmin.simopt import Riskmin
from simopt.experiment_base import ProblemSolver

experiment = ProblemSolver(solver=Riskmin(), problem_name="CNTNEWS-1")
experiment.run(n_macroreps=1, n_jobs=1)
assert experiment.solver.name == "RISKMIN"
# Half of the demand, Burr(2, 20), lies below this. If the 1,000 calls tell as much as 100 draws,
# their median has a standard error of 0.014.
median = (2 ** (1 / 20) - 1) ** 0.5
assert abs(experiment.all_recommended_xs[0][-1][0] - median) < 5 * 0.014
