"""Fits in a user's threads, and the threads that a fit uses itself."""

import gc
import os
import threading

import numpy as np
import pytest

import sph_stan as sph
from sph_stan.engines.gibbs.running import LostPrecision, run_chains

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.ConvergenceWarning")

PRELUDE = """
import threading, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import sph_stan as sph

warnings.simplefilter("ignore")
data = sph.datasets.load("stackloss").assign(g=list("abc") * 7)

def draws(formula="stack_loss ~ air_flow + water_temp", **options):
    return sph.fit(formula, data, warmup=30, draws=30, seed=1, **options).draws()

def in_a_thread(call):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()
"""

EVERY_STAN_PROGRAM = """
cases = [
    {"cores": 1},
    {"chains": 1, "ar": 1},
    {"cores": 1, "chains": 2, "prior": "horseshoe"},
    {"chains": 1, "prior": "spike_slab", "contamination": "learn"},
    {"chains": 1, "prior": sph.Ridge(sd="learn"), "formula": "stack_loss ~ air_flow + (1 | g)"},
]
fit = lambda options: draws(engine="stanli", **options)
first = [fit(options) for options in cases]
one_by_one = [in_a_thread(lambda: fit(options)) for options in cases]
with ThreadPoolExecutor(2) as pool:
    together = list(pool.map(fit, cases))
print(all(map(np.array_equal, first * 2, one_by_one + together)))
"""


def test_stanli_gives_the_same_draws_in_any_thread(run_python):
    assert run_python(PRELUDE + EVERY_STAN_PROGRAM).stdout == "True\n"


@pytest.mark.parametrize("loader", ["fit", "lambda: __import__('stanli')"], ids=["us", "the user"])
def test_stanli_works_after_the_thread_that_loaded_it_has_ended(loader, run_python):
    code = f"""
fit = lambda: draws(engine="stanli", cores=1)
in_a_thread({loader})
print(np.array_equal(fit(), in_a_thread(fit)))
"""
    assert run_python(PRELUDE + code).stdout == "True\n"


def test_a_thread_can_fit_after_the_main_one_has_ended(run_python):
    code = """
first = draws(cores=1)
def late():
    threading.main_thread().join()
    print(np.array_equal(first, draws(cores=2)))
threading.Thread(target=late).start()
"""
    assert run_python(PRELUDE + code).stdout == "True\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_does_not_wait_for_its_parents_threads(run_python):
    code = """
import multiprocessing
first = draws(cores=2)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(np.array_equal(first, pool.apply_async(draws, kwds={"cores": 2}).get(timeout=100)))
"""
    assert run_python(PRELUDE + code).stdout == "True\n"


def test_fits_start_no_threads_beyond_the_first(table):
    def fit(cores):
        sph.fit("y ~ a", table, warmup=30, draws=30, seed=1, cores=cores)

    fit(3)
    before, started = set(threading.enumerate()), []
    threading.settrace(lambda *event: started.append(threading.current_thread().name))
    try:
        for cores in (1, 2, 3):
            fit(cores)
    finally:
        threading.settrace(None)
    assert started == []
    assert {thread for thread in before if thread.name == "sph_stan"} <= set(threading.enumerate())


class Counter:
    """A chain that notes where it runs. It calls `hook` once past the sweeps that compile."""

    def __init__(self, hook=lambda: None):
        self.done, self.hook, self.seen = 0, hook, set()

    def advance(self, sweeps):
        self.seen.add((threading.current_thread(), gc.isenabled()))
        if self.done <= 2 < self.done + sweeps:
            self.hook()
        self.done += sweeps


def test_one_core_is_the_calling_thread_with_its_collector_on():
    chains = [Counter() for _ in range(3)]
    run_chains(chains, 50, 1, False, "")
    assert [chain.done for chain in chains] == [50] * 3
    assert all(chain.seen == {(threading.current_thread(), True)} for chain in chains)


def test_chains_run_side_by_side_and_a_helpers_error_reaches_the_caller():
    meeting, caller = threading.Barrier(3, timeout=100), threading.current_thread()

    def fail_in_a_helper():
        meeting.wait()
        if threading.current_thread() is not caller:
            raise FloatingPointError("singular")

    with pytest.raises(LostPrecision, match="singular"):
        run_chains([Counter(fail_in_a_helper) for _ in range(3)], 10**15, 3, False, "")


def test_gibbs_fits_in_several_threads_at_once(table):
    found = {}

    def fit(number):
        found[number] = sph.fit("y ~ a", table, draws=200, seed=1, cores=2).draws()

    threads = [threading.Thread(target=fit, args=[number]) for number in range(3)]
    for thread in threads:
        thread.start()
    fit(3)
    for thread in threads:
        thread.join()
    assert all(np.array_equal(found[number], found[3]) for number in range(3))
