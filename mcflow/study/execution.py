"""Where one command keeps its results and runs its blocks.

Importing this is cheap, so that workers can start while the driver imports the rest.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from mcflow.common.errors import McflowError
from mcflow.common.paths import user_path
from mcflow.engine import resources
from mcflow.engine.clusters import Placement, Pool, start_workers
from mcflow.engine.progress import Work

if TYPE_CHECKING:
    import xarray as xr

    from mcflow.engine.block import Plan
    from mcflow.store.cube import Cube

File = str | PathLike[str]
T = TypeVar("T")

#: Fewer are read before the workers have started.
MANY_FILES = 24


class Execution(ExitStack):
    """On exit it ends the workers that it started, and removes a temporary store.

    Without ``out``, the store is named by its content and put in ``folder``. Without that, it is temporary.
    One that ``submits`` only checks the study, for a driver in a job.
    """

    def __init__(
        self,
        placement: Placement,
        out: File | None,
        overwrite: bool = False,
        progress: bool = True,
        folder: Path | None = None,
        submits: bool = False,
    ) -> None:
        super().__init__()
        self.placement, self.overwrite, self.progress = placement, overwrite, progress
        self.is_temporary, self.submits = out is None and folder is None, submits
        self._store, self._folder = None if out is None else store_path(out), folder
        self._pool: Pool | None = None
        self._preload: Sequence[str] = ()

    def store(self, name: str = "store") -> Path:
        """The store's path. ``name`` counts only if none was given."""
        if self._store is None:
            if self.is_temporary and self.placement.cluster is not None:
                raise McflowError("a run on a cluster needs out=, on a file system that the nodes share")
            folder = self._folder or Path(self.enter_context(tempfile.TemporaryDirectory(prefix="mcflow-")))
            self._store = store_path(folder / f"{name}.zarr")
        return self._store

    def expect_workers(self, *preload: str) -> None:
        """Say what they should import. Local ones for a new store start at once, while the inputs are read.

        Jobs wait until the inputs are known to be sound.
        """
        self._preload = preload
        if self.placement.cluster is None and not (self._store and self._store.exists()):
            self.pool()

    def pool(self) -> Pool:
        """The workers, which start when they are first asked for."""
        if self._pool is None:
            logs = Path() if self.placement.cluster is None else jobs_folder(self.store())
            preload = ",".join(["mcflow.engine.task", *self._preload])
            placement = replace(self.placement, workers=self.local_workers or self.placement.workers)
            self._pool = self.enter_context(start_workers(placement, logs=logs, preload=preload))
        return self._pool

    def share(self, work: Callable[[Path], T], files: Sequence[Path]) -> Callable[[Path], T]:
        """``work``, with the help of local workers if they have been started and the files are many."""
        from mcflow.engine.sharing import shared

        return (
            shared(self._pool, work, files)
            if self._pool and self.local_workers and len(files) >= MANY_FILES
            else work
        )

    @cached_property
    def local_workers(self) -> int:
        """How many workers will run on this machine. That is settled before they take their memory."""
        placement = self.placement
        elsewhere = placement.cluster or placement.scheduler or placement.client
        return 0 if elsewhere else resources.local_workers(placement.workers)

    def before_replacing(self) -> None:
        """A wrong profile or address must not cost the old store, so the workers are asked for first."""
        if self.overwrite:
            self.pool()

    def complete(self, *jobs: tuple[Cube, Plan], work: Work | None = None) -> None:
        """Compute whatever the cubes lack."""
        from mcflow.engine.graph import complete

        complete(jobs, self.pool, self.progress, work or Work())

    def result(self) -> xr.Dataset:
        """The store; in memory if it is about to be removed."""
        from mcflow.store.opening import open

        dataset = open(self.store())
        return dataset.load().drop_encoding() if self.is_temporary else dataset


def jobs_folder(store: Path) -> Path:
    """Where SLURM's logs go."""
    return store.with_name(f"{store.name}.jobs")


def store_path(out: File) -> Path:
    """Links are followed, so that one store has one lock, and is replaced where it lies."""
    path = user_path(out)
    try:
        path = path.resolve() if path.is_symlink() or path.name in ("", "..") else path
    except (OSError, RuntimeError) as error:  # RuntimeError is a loop of links
        raise McflowError(f"{path}: cannot be used: {getattr(error, 'strerror', error)}") from None
    if not path.name:
        raise McflowError(f"{path}: a store needs a name of its own")
    return path
