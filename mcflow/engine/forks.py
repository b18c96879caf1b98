"""Using dask in a forked process, which has its parent's objects but none of the threads that served them."""

import os
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

from mcflow.common.errors import McflowError

if TYPE_CHECKING:
    from distributed import Client

#: A client's event loop that does not answer within so many seconds is taken to be dead.
ANSWER_SECONDS = 10
#: The length of a UUID as text, and the number of values that its field `clock_seq` can hold.
UUID_LENGTH = 36
CLOCK_SEQUENCES = 2**14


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
    if _is_inherited(client):
        raise McflowError(
            "client was made before this process was forked, and cannot be used in it. "
            "Make a new one here, or give scheduler= its address."
        )


def _is_inherited(client: "Client") -> bool:
    """Whether another process made a dask client, by whatever means this one was forked."""
    # A client's id ends in a UUID, into which dask puts the last bits of its maker's process id.
    with suppress(ValueError):
        identifier = uuid.UUID(client.id[-UUID_LENGTH:])
        if identifier.version == 1:
            return identifier.clock_seq != os.getpid() % CLOCK_SEQUENCES

    # Dask does not promise that. Without it, only the silence of the event loop tells.
    if client.loop is None:
        return False
    answered = threading.Event()
    client.loop.add_callback(answered.set)
    return not answered.wait(ANSWER_SECONDS)
