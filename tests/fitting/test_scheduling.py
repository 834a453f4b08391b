"""Threads and clusters give the same numbers."""

import os
import signal
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from fitting.spectra import lines, observe, simulate, stacked

import solarnet_astropy as sn
from solarnet_astropy._scheduling import run
from solarnet_astropy.cli._main import main


@pytest.fixture(scope="module")
def observation():
    return observe(simulate(count=70000)[1])


def test_the_number_of_threads_changes_nothing(observation, capsys):
    one, many = sn.fit(observation, lines(), jobs=1), sn.fit(observation, lines(), progress=True)
    np.testing.assert_array_equal(stacked(one), stacked(many))
    assert "block" in capsys.readouterr().err


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_files_on_a_cluster_are_those_made_locally(client, raster_path, tmp_path):
    sn.sample.raster((24, 8, 4), windows=1, number=1).writeto(other := tmp_path / "other.fits")
    local, remote = tmp_path / "local", tmp_path / "remote"
    assert main(["fit", str(raster_path), "--output", str(local)]) == 0
    # The command makes its own client, which should not replace this process's default one.
    command = [sys.executable, "-m", "solarnet_astropy", "fit", "--output", remote]
    subprocess.run(
        [*command, raster_path, other, "--scheduler", client.scheduler.address], check=True
    )
    ours, theirs = (sn.open(min(folder.iterdir())).results for folder in (local, remote))
    assert len(list(remote.iterdir())) == 2
    assert len(ours) == 2
    for first, second in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(stacked(first), stacked(second))


def test_data_that_were_persisted_on_a_cluster(client):
    image = sn.open(fits.HDUList(fits.PrimaryHDU(np.arange(8.0).reshape(2, 4))), chunks=2)[0]
    doubled = image.with_data((2 * image.data).persist())
    for scheduler in (client, "synchronous"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Running on a single-machine scheduler")
            binned = doubled.rebin((2, 2)).data.compute(scheduler=scheduler)
        np.testing.assert_array_equal(binned, [[5, 9]])


def test_workers_that_join_late_get_work():
    submitted = []

    def submit(work, item, pure):
        submitted.append(item)
        return SimpleNamespace(result=lambda: work(item), cancel=lambda: None)

    growing = SimpleNamespace(submit=submit, nthreads=lambda: {"a": 4} if submitted[2:] else {})
    results = run(lambda n: (n,), abs, range(20), None, growing)
    assert max(len(submitted) - done for done in results) == 8


class Killing:
    """A client that kills a worker once a few blocks are under way."""

    def __init__(self, client):
        self.client, self.nthreads, self.submitted = client, client.nthreads, 0
        self.victim = next(iter(client.run(os.getpid).values()))

    def submit(self, *args, **kwargs):
        self.submitted += 1
        future = self.client.submit(*args, **kwargs)
        if self.submitted == 5:
            os.kill(self.victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        return future


def test_a_cluster_gives_identical_results_though_a_worker_dies(client, observation):
    killing = Killing(client)
    there, here = sn.fit(observation, lines(), client=killing), sn.fit(observation, lines())
    assert killing.submitted > 5
    assert killing.victim not in client.run(os.getpid).values()
    for what in ("values", "error"):
        np.testing.assert_array_equal(stacked(there, what), stacked(here, what))
    np.testing.assert_array_equal(there.status, here.status)
