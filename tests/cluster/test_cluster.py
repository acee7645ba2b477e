"""Real worker processes, on the loopback interface only."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

import stochpop as sp
from stochpop.ensemble import cluster
from stochpop.ensemble.pool import open_pool

distributed = pytest.importorskip("distributed")

ENDLESS = sp.parse("param k = 1\ncompartment X = 0\n-> X @ k\nstop at 1e15")
FAULTY = sp.parse("param k = 1\ncompartment X = 3\ngrowth: -> X @ k - X\nstop at 1")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


@contextmanager
def local_cluster(workers):
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Dask serves its health pages even without a dashboard.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as started,
        distributed.Client(started, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(
    params=["address", "client", pytest.param("cluster", marks=pytest.mark.slow), "processes"]
)
def scheduler(request):
    if request.param == "cluster":
        return request.getfixturevalue("client").cluster
    if request.param == "address":
        return request.getfixturevalue("client").scheduler.address
    return request.getfixturevalue(request.param)


def run(**options):
    result = sp.run("example:sir", runs=20_000, seed=1, times="0:60:2", keep=3000, **options)
    arrays = [*result.outputs.values(), *(a for series in result.series.values() for a in series)]
    return [np.ascontiguousarray(array).tobytes() for array in arrays], result.to_json()


def sweep(**options):
    vary = {"T": "2:5:0.5", "I": [1, 2]}
    return sp.sweep("example:sir", vary, runs=1500, seed=1, **options).to_json()


def solved_sweep(**options):
    return sp.sweep("example:decay", {"x": "1:20"}, method="ode", **options).to_json()


def optimize(**options):
    vary = {"T": (1, 3)}
    return sp.optimize(
        "example:sir", vary, maximize="duration", runs=50, seed=1, **options
    ).to_json()


@pytest.mark.parametrize("study", [run, sweep])
def test_the_same_bits_as_on_this_machine(study, scheduler):
    assert study(scheduler=scheduler) == study()


def fit(**options):
    import pandas as pd

    data = pd.DataFrame({"time": [1, 3, 6, 10], "x": [92, 75, 52, 38]})
    model = sp.parse(sp.example("decay").text + "\nobserve x ~ poisson(x)")
    return sp.fit(model, data, estimate={"a": (0.01, 0.5)}, seed=1, **options).to_json()


def resampling(**options):
    return fit(resample=20, **options)


def chains(**options):
    return fit(by="pmcmc", chains=2, draws=50, warmup=50, particles=32, **options)


def solved_chains(**options):
    return fit(by="pmcmc", chains=2, draws=50, warmup=50, method="ode", **options)


@pytest.mark.slow
@pytest.mark.parametrize("study", [solved_sweep, optimize, resampling, chains, solved_chains])
def test_other_studies(study, client):
    assert study(scheduler=client) == study()


def test_a_models_error_comes_back_as_itself(scheduler):
    errors = []
    for where in (None, scheduler):
        with pytest.raises(sp.RunError, match="the rate of 'growth' is -2") as caught:
            sp.run(FAULTY, runs=100, seed=1, scheduler=where)
        errors.append(caught.value)
    assert errors[0].args == errors[1].args
    with pytest.raises(sp.RunError, match="with k = 2: the rate of 'growth' is -1"):
        sp.sweep(FAULTY, {"k": [5, 2]}, runs=100, scheduler=scheduler)


def test_a_result_that_is_slow_to_arrive(client):
    class Slow:
        def __reduce__(self):
            return time.sleep, (0.3,)

    with open_pool(scheduler=client) as pool:
        assert list(pool.in_order([lambda: [Slow()]])) == [[None]]


def busy_threads(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())


def test_ctrl_c_frees_the_workers(client):
    def interrupt(done, total):
        if busy_threads(client) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sp.run(ENDLESS, max_events=10**16, scheduler=client, progress=interrupt)
    wait_until(lambda: busy_threads(client) == 0)


def command(*arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "stochpop", *arguments], stderr=subprocess.PIPE, text=True
    )


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGINT", pytest.param("SIGKILL", marks=pytest.mark.slow)])
def test_the_end_of_the_command_frees_the_workers(client, tmp_path, name):
    (tmp_path / "endless.pop").write_text(ENDLESS.text)
    options = ("--vary", "k=1,2", "--max-events", "1e16", "--scheduler", client.scheduler.address)
    with command("sweep", str(tmp_path / "endless.pop"), *options) as process:
        try:
            wait_until(lambda: busy_threads(client) == 2)
        finally:
            process.send_signal(getattr(signal, name))
        if name == "SIGINT":
            assert (process.stderr.read(), process.wait()) == ("interrupted\n", 130)
    wait_until(lambda: busy_threads(client) == 0)


@pytest.mark.parametrize("study", [run, sweep])
def test_a_worker_that_is_killed_midway_changes_nothing(study, client):
    client.wait_for_workers(2, timeout=60)
    workers, killed = client.run(os.getpid), []

    def kill_one(done, total):
        if not killed and done > 0:
            holders = [address for address, keys in client.has_what().items() if keys]
            killed.append((holders[0], done < total / 2))
            os.kill(workers[holders[0]], getattr(signal, "SIGKILL", signal.SIGTERM))

    assert study(scheduler=client, progress=kill_one) == study()
    ((address, was_midway),) = killed
    assert was_midway
    wait_until(lambda: address not in client.nthreads())


def test_a_worker_of_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with pytest.raises(sp.RunError, match=r"this machine has 0\.0\.0"):
        sp.run("example:sir", runs=10, scheduler=client)


def test_a_worker_without_stochpop_is_named_as_the_cause(client):
    name = "stochpop.ensemble.cluster"
    client.wait_for_workers(2, timeout=60)  # One that another test killed may be restarting.
    client.run(lambda: sys.modules.update({name: None}))
    try:
        with pytest.raises(sp.RunError, match=r"lacks a module(.|\n)*Install stochpop"):
            sp.run("example:sir", runs=10, scheduler=client)
    finally:
        client.run(lambda: sys.modules.pop(name))


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.slow
def test_ctrl_c_at_a_terminal_frees_the_processes_of_an_executor():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        sp.run("example:sir", runs=10, scheduler=executor)
        worker, looks = executor.submit(os.getpid).result(), []

        def interrupt(done, total):
            looks.append(done)
            if len(looks) == 10:
                os.kill(worker, signal.SIGINT)
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            sp.run(ENDLESS, max_events=10**16, scheduler=executor, progress=interrupt)
        try:
            assert executor.submit(os.getpid).result(timeout=60) == worker
        except TimeoutError:
            os.kill(worker, signal.SIGKILL)
            raise


def test_a_scheduler_without_workers(monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_WITHOUT_WORKERS", 0.2)
    with local_cluster(0) as client, pytest.raises(sp.RunError, match="dask worker ADDRESS"):
        sp.run("example:sir", scheduler=client)


@pytest.mark.slow
def test_a_scheduler_that_goes_away():
    with local_cluster(1) as client:
        address = client.scheduler.address
        options = ("--runs", "1e8", "--scheduler", address)
        with command("run", "example:sir", *options) as process:
            try:
                wait_until(lambda: busy_threads(client))
                client.shutdown()
                error = process.communicate(timeout=60)[1]
            finally:
                process.kill()
    assert (
        error == "error: the connection to the Dask scheduler was lost, or it cancelled the work\n"
    )


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_that_does_not_answer(listens):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        ours.listen() if listens else ours.close()
        with command("run", "example:sir", "--scheduler", address) as process:
            try:
                error = process.communicate(timeout=60)[1]
            finally:
                process.kill()
    assert process.returncode == 2
    assert error.splitlines() == [
        f"error: no Dask scheduler answers at '{address}'",
        "Start one with `dask scheduler`, and give the address that it prints.",
    ]


@pytest.mark.slow
def test_the_address_of_a_worker_or_a_web_page_is_no_scheduler(client):
    page = f"tcp://127.0.0.1:{client.cluster.scheduler.http_server.port}"
    for address in (next(iter(client.nthreads())), page):
        with pytest.raises(sp.OptionError, match="no Dask scheduler answers"):
            sp.run("example:sir", scheduler=address)


@pytest.mark.parametrize("scheduler", ["", "nonsense://", 5])
def test_what_is_no_address(scheduler):
    with pytest.raises(sp.OptionError, match="address"):
        sp.run("example:sir", scheduler=scheduler)


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sp.OptionError, match=r'pip install "\.\[dask\]"'):
        sp.run("example:sir", scheduler="nonsense://")
