"""From the regressor's parameters to how hard the sampler works."""

from skdegrade._fitting import count_coordinates
from skdegrade._sampling import MIN_DRAWS, Effort, thread_count
from skdegrade._tables import check_count, check_keys
from skdegrade.regression._options import Options
from skdegrade.regression._problem import Problem

MAX_CHAINS = 64
MAX_DRAWS = 1_000_000
MAX_FIT_BYTES = 12e9


def read_effort(options: Options, problem: Problem, n_like: int = 1) -> Effort:
    """`n_like` such problems will be fitted as one."""
    check_keys([options.inference], ["nuts", "laplace"], name="inference")
    check_keys([options.verbose], ["auto", False, True], name="verbose")
    if options.n_jobs is not None:
        check_count(options.n_jobs, name="n_jobs", low=-1024, high=1024)
    if options.n_jobs == 0:
        raise ValueError("n_jobs must not be 0. Use 1 for one thread, or -1 for all.")
    effort = Effort(
        check_count(options.n_chains, name="n_chains", low=1, high=MAX_CHAINS),
        check_count(options.n_warmup, name="n_warmup", low=0, high=MAX_DRAWS),
        check_count(options.n_draws, name="n_draws", low=MIN_DRAWS, high=MAX_DRAWS),
        thread_count(options.n_jobs),
    )
    size = n_like * count_coordinates(problem.structure, problem.data)
    longest = max(effort.n_draws, effort.n_warmup)
    # The positions, half as many again while rounds are thinned, and the draws.
    if (n_bytes := 3 * 8 * size * effort.n_chains * longest) > MAX_FIT_BYTES:
        raise ValueError(
            f"{effort.n_chains} chains of {longest:,} draws of {size:,} parameters "
            f"need {n_bytes / 1e9:.1f} GB; the limit is "
            f"{MAX_FIT_BYTES / 1e9:g} GB. Lower n_draws, n_warmup or n_chains."
        )
    return effort
