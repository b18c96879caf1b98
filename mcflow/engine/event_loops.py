"""Telling whether nest_asyncio has broken dask's event loops, as it does on Python 3.12 and later.

Notebooks, IDEs and many libraries apply it to the whole process, often without the user's knowledge. Whether
dask then fails depends on the versions and on the order of the imports, so it is tried.
"""

import platform
import sys
import warnings

from mcflow.common.errors import McflowError
from mcflow.engine.process_wide import no_collection


def refuse_broken_event_loops() -> None:
    """Raise McflowError if nest_asyncio has been applied, and dask's event loops no longer work."""
    is_patched = hasattr(sys.modules.get("asyncio"), "_nest_patched")
    if not is_patched:
        return

    with warnings.catch_warnings(), no_collection.held():
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
        failure = _event_loop_failure()
    if failure:
        raise McflowError(
            f"nest_asyncio has changed asyncio in this process, and on Python {platform.python_version()} "
            f"dask cannot run with that ({failure}). Restart Python without nest_asyncio.apply(), which "
            "mcflow does not need even in a notebook, or use the mcflow command."
        )


def _event_loop_failure() -> str:
    """Test whether dask's event loops work, by starting one and awaiting something with a timeout.

    Returns the error's text, or "" if they work.
    """
    import asyncio

    from distributed.utils import LoopRunner, sync

    async def wait_with_timeout() -> None:
        """Sleep for no time inside `asyncio.timeout`, as a test that the event loop works.

        Dask uses such a timeout at each connection. It fails if asyncio does not know the running task.
        """
        async with asyncio.timeout(None):
            await asyncio.sleep(0)

    runner = LoopRunner()
    try:
        runner.start()
        sync(runner.loop, wait_with_timeout)
    except Exception as error:
        return str(error)
    finally:
        runner.stop()
    return ""
