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
from mcflow.engine.clusters import Placement, Pool, local_worker_count, start_workers
from mcflow.engine.progress import Work

if TYPE_CHECKING:
    import xarray as xr

    from mcflow.engine.block import Plan
    from mcflow.store.cube import Cube

File = str | PathLike[str]
Item = TypeVar("Item")
T = TypeVar("T")

#: Workers help to read so many files or more. The driver has read fewer before the workers have started.
MANY_FILES = 24


class Execution(ExitStack):
    """The workers and the store's path of one command, as a context manager.

    On exit it removes a temporary store, and ends the workers that it started. Local ones are kept a while.

    Parameters
    ----------
    placement
        Where the workers run.
    out, folder
        The store is ``out``. Without that, it is named by its content and put in ``folder``. Without either,
        it is temporary.
    overwrite
        Whether an existing store is replaced, and not resumed.
    progress
        Whether progress is shown.
    submits
        Whether this process only checks the study, which a driver in a SLURM job will then run.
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
        """Note where the workers will run and where the results will go. Nothing is started yet.

        ``placement`` says where the workers run. The store of results is at ``out``, or else gets a name in
        ``folder``, or else is temporary. ``overwrite`` replaces an existing store, and ``progress`` shows
        progress. ``submits`` means that this process only checks the study, which a SLURM job will then run.
        """
        super().__init__()
        self.placement = placement
        self.overwrite = overwrite
        self.progress = progress
        self.submits = submits
        self.is_temporary = out is None and folder is None

        self._store = None if out is None else store_path(out)
        self._folder = folder
        self._pool: Pool | None = None
        self._preload: Sequence[str] = ()

    @property
    def given_store(self) -> Path | None:
        """The path of the store of results: the user's, or one that `store` has chosen; else None."""
        return self._store

    def store(self, name: str = "store") -> Path:
        """Return the path of the store of results, choosing one if the user gave none.

        The first call then chooses ``name``.zarr, in this object's ``folder`` or else in a temporary
        directory. Raises McflowError if it would be temporary on a cluster, whose nodes could not reach it.
        """
        if self._store is None:
            if self.is_temporary and self.placement.cluster is not None:
                raise McflowError("a run on a cluster needs out=, on a file system that the nodes share")
            folder = self._folder or Path(self.enter_context(tempfile.TemporaryDirectory(prefix="mcflow-")))
            self._store = store_path(folder / f"{name}.zarr")
        return self._store

    def existing_store(self, name: str | None = None) -> Path | None:
        """Return the path of the results on disk that this run would resume, or None if there are none.

        It is the path that the user gave, or else ``name``.zarr in this object's output folder. Results that
        are to be overwritten do not count.
        """
        path = self._store
        if path is None and name is not None and self._folder is not None:
            path = self._folder / f"{name}.zarr"
        return path if path is not None and path.exists() and not self.overwrite else None

    def expect_workers(self, *preload: str) -> None:
        """Announce that workers will be needed, and name the modules that they should import as they start.

        Local workers for a new store start at once, while the inputs are read. SLURM jobs wait until the
        inputs are known to be sound.
        """
        self._preload = preload
        store_exists = self._store is not None and self._store.exists()
        if self.placement.cluster is None and not store_exists:
            self.pool()

    def pool(self) -> Pool:
        """The pool of workers. The first call starts them."""
        if self._pool is None:
            logs = Path() if self.placement.cluster is None else jobs_folder(self.store())
            preload = ",".join(["mcflow.engine.task", *self._preload])
            placement = replace(self.placement, workers=self.local_workers or self.placement.workers)
            self._pool = self.enter_context(start_workers(placement, logs=logs, preload=preload, keep=True))
        return self._pool

    def share_reading(self, read: Callable[[Item], T], files: Sequence[Item]) -> Callable[[Item], T]:
        """Return a function equivalent to ``read``, for which local workers read some ``files`` ahead.

        It is ``read`` itself if the files are few, or no local workers have been started.
        """
        from mcflow.engine.sharing import share_with_workers

        if self._pool and self.local_workers and len(files) >= MANY_FILES:
            return share_with_workers(self._pool, read, files)
        return read

    @cached_property
    def local_workers(self) -> int:
        """How many workers will run on this machine. That is settled once, before they take any memory."""
        placement = self.placement
        if placement.cluster or placement.scheduler or placement.client:
            return 0
        return local_worker_count(placement.workers)

    def start_workers_if_overwriting(self) -> None:
        """Start the workers now, if the existing results are about to be overwritten.

        A wrong cluster profile or scheduler address then fails before the old results are lost.
        """
        if self.overwrite:
            self.pool()

    def complete(self, *jobs: tuple[Cube, Plan], work: Work | None = None) -> None:
        """Have the workers compute and write whatever is still missing from some results on disk.

        Each job pairs a set of arrays on disk with the object that computes their values. ``work`` has the
        words for the progress report, such as "calibrating the errors".
        """
        from mcflow.engine.graph import complete

        complete(jobs, self.pool, self.progress, work or Work())

    def result(self) -> xr.Dataset:
        """Open the store. A temporary one is loaded into memory, since it is about to be removed."""
        from mcflow.store.opening import open

        dataset = open(self.store())
        return dataset.load().drop_encoding() if self.is_temporary else dataset


def jobs_folder(store: Path) -> Path:
    """The folder beside a store in which SLURM's logs go."""
    return store.with_name(f"{store.name}.jobs")


def store_path(out: File) -> Path:
    """Turn the user's ``out`` into the path at which the results are stored.

    A symbolic link is followed, so that one store has one lock, and is replaced where it lies. Raises
    McflowError for a path that cannot be used, such as a loop of links.
    """
    path = user_path(out)
    try:
        if path.is_symlink() or path.name in ("", ".."):
            path = path.resolve()
    except (OSError, RuntimeError) as error:  # RuntimeError is a loop of links
        raise McflowError(f"{path}: cannot be used: {getattr(error, 'strerror', error)}") from None
    if not path.name:
        raise McflowError(f"{path}: a store needs a name of its own")
    return path
