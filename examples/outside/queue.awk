# A simulator that knows nothing of riskmin: 500 customers, who arrive at a rate of 8, queue for some
# servers of some rate. It prints the cost of the servers and the mean wait. One call is
#
#   awk -v seed=1 -v servers=10 -v rate=1 -f queue.awk
#
# and docs/simulation.md has the command that finds the cheapest servers for a limit on the wait.

function exponential(mean) { return -mean * log(1 - rand()) }

BEGIN {
  srand(seed)
  # The first 200 customers only fill the queue.
  for (customer = -200; customer < 500; customer++) {
    now += exponential(1 / 8)
    first = 1
    for (k = 2; k <= servers; k++) if (free_at[k] < free_at[first]) first = k
    wait = free_at[first] > now ? free_at[first] - now : 0
    free_at[first] = now + wait + exponential(1 / rate)
    if (customer >= 0) waited += wait
  }
  # Six digits, which are awk's default, would hide small changes of the rate.
  printf "%.15g %.15g\n", servers * (1 + rate * rate), waited / 500
}
