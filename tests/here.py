"""mcflow's functions on one dask cluster, which lives in threads of this process for the whole session.

Starting workers takes seconds, so a test starts its own only if they are its subject.
"""

import logging
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module

#: A cluster that mostly waits should not keep looking at itself.
IDLE = {"distributed.admin.tick.interval": "500ms", "distributed.worker.profile.enabled": False}

#: What is closed at the end of the session.
session = ExitStack()


@contextmanager
def own_cluster(workers=1):
    """A client of a user's cluster, in threads of this process and on loopback."""
    # Imported before pytest's logging is set up, dask would let its clusters silence `caplog`.
    import dask
    from distributed import Client, LocalCluster

    with dask.config.set(IDLE):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            memory_limit=0,
            silence_logs=logging.ERROR,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@cache
def client():
    return session.enter_context(own_cluster())


def _on_the_cluster(name):
    def call(*arguments, **options):
        function = getattr(import_module("mcflow.api.studies"), name)
        return function(*arguments, client=client(), **{"progress": False} | options)

    return call


run, invert, tachocline, structure = map(_on_the_cluster, ("run", "invert", "tachocline", "structure"))


def placed(arguments):
    """A command's arguments as text. If it computes and they do not say where, then on this cluster."""
    command, *rest = map(str, arguments)
    where = ("--workers", "--cluster", "--scheduler", "--dashboard", "--submit")
    says_where = any(each.startswith(where) for each in rest)
    if command in ("run", "invert", "tachocline", "structure") and not says_where:
        return [command, f"--scheduler={client().scheduler.address}", *rest]
    return [command, *rest]
