"""A forked process has its parent's objects, but none of the threads that served them."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from mcflow.common.errors import McflowError

if TYPE_CHECKING:
    from distributed import Client

ANSWER_SECONDS = 10


def revive_dask() -> None:
    """Dask reads each graph in one thread for the whole process, and in a fork would wait for it for ever.

    This is asked when workers are wanted, and not at the fork, which may have come before mcflow's import.
    """
    utils = sys.modules.get("distributed.utils")
    threads = list(getattr(getattr(utils, "_offload_executor", None), "_threads", ()))
    if not all(thread.is_alive() for thread in threads):
        vars(utils)["_offload_executor"] = ThreadPoolExecutor(1, thread_name_prefix="Dask-Offload")


def refuse_inherited(client: "Client") -> None:
    """A client lives in a thread of the process that made it."""
    if multiprocessing.parent_process() is None or client.loop is None:
        return
    answered = threading.Event()
    client.loop.add_callback(answered.set)
    if not answered.wait(ANSWER_SECONDS):
        raise McflowError(
            "client does not answer: one that was made before this process was forked cannot be used in it. "
            "Make a new one here, or give scheduler= its address."
        )
