"""Using dask in a forked process, which has its parent's objects but none of the threads that served them."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from mcflow.common.errors import McflowError

if TYPE_CHECKING:
    from distributed import Client

#: A client's event loop that does not answer within so many seconds is taken to be dead.
ANSWER_SECONDS = 10


def revive_dask() -> None:
    """Replace the thread in which dask reads graphs, if a fork has lost it. Dask would wait for it for ever.

    Call this when workers are wanted. A hook at the fork would not do: that may come before mcflow's import.
    """
    dask_utils = sys.modules.get("distributed.utils")
    executor = getattr(dask_utils, "_offload_executor", None)
    threads = list(getattr(executor, "_threads", ()))
    if not all(thread.is_alive() for thread in threads):
        vars(dask_utils)["_offload_executor"] = ThreadPoolExecutor(1, thread_name_prefix="Dask-Offload")


def refuse_inherited(client: "Client") -> None:
    """Raise McflowError for a dask client that was made before this process was forked.

    Its event loop ran in a thread of the parent, so here it would never answer.
    """
    if multiprocessing.parent_process() is None or client.loop is None:
        return

    answered = threading.Event()
    client.loop.add_callback(answered.set)
    if not answered.wait(ANSWER_SECONDS):
        raise McflowError(
            "client does not answer: one that was made before this process was forked cannot be used in it. "
            "Make a new one here, or give scheduler= its address."
        )
