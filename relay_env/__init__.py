from relay_env.solvers.dispatch import allocate_power, solve
from relay_env.solvers.doam.protocol import simulate_doam
from relay_env.types import *
from relay_env.rates import sum_rate
