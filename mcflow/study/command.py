"""What a command for observed data declares. `observed` takes every such command through the same steps."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr

from mcflow.common.errors import Caution
from mcflow.engine.block import Plan
from mcflow.engine.progress import Work
from mcflow.store.blueprint import Blueprint
from mcflow.store.layout import Layout
from mcflow.store.migration import Attributes
from mcflow.store.names import FITS
from mcflow.study.inputs.data_sets import ShareReading
from mcflow.study.inputs.loading import DataSource
from mcflow.study.memory import Memory
from mcflow.workflow.schema import Workflow


class Command(ABC):
    """A command that fits observed data, and calibrates the fits' errors by simulations.

    A subclass reads its inputs and describes the work, but computes and writes nothing itself. Work is
    described as a cube's `Blueprint`, with the `Plan` by which workers fill the cube.
    """

    # A subclass sets these for the whole class.

    #: The command's own defaults for the workflow, by dotted key.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: The precision that it aims for, in R☉, unless the user sets that or the realizations.
    default_precision: ClassVar[float | None] = None
    #: A series of more files than this has no default precision.
    most_files_to_settle: ClassVar[float] = math.inf
    #: The module that workers should import as they start.
    preload: ClassVar[str]
    #: The folder of the store in which the fits lie. With "" they lie at its top, among the results.
    folder: ClassVar[str] = FITS
    #: Stores of an earlier format than this were fitted differently, and cannot be added to.
    first_format: ClassVar[int] = 1
    #: Whether its stored fits are read into memory at once. If not, it reads what it needs of them itself.
    loads_fits: ClassVar[bool] = True

    # Its `__init__` sets these.

    #: The user's settings, with the defaults filled in.
    workflow: Workflow
    #: All of the store that needs no fit: the coordinates, the attributes, and facts about the data.
    frame: xr.Dataset
    #: The cube of the fits to the observed data, and the plan that fills it.
    fits: tuple[Blueprint, Plan]
    #: What the progress report calls the work of fitting.
    fitting = Work("inverting the observed data")
    #: The layouts of the cubes that `simulations` will return, to check memory and disk space beforehand.
    #: Their blueprints must wait for those checks, since they list every realization.
    layouts: list[Layout]
    #: The memory that the work needs beside its blocks.
    memory = Memory()
    #: Whether the fits take less time than workers need to start. The driver then does them itself.
    is_small = False

    @classmethod
    def for_workflow(cls, workflow: Workflow) -> "type[Command]":
        """The class that does this command's work with the user's ``workflow``: by default, this one."""
        return cls

    @abstractmethod
    def __init__(
        self, workflow: Workflow, data: DataSource, calibrate: bool, skip_bad: bool, share: ShareReading
    ) -> None:
        """Read and check the observed data, and describe the fits and simulations without running them.

        A subclass sets `frame`, a Dataset of all that needs no fit, such as coordinates; `fits`, a
        description of the fits' arrays with the object that computes them; and `layouts`, the dimensions and
        variables of each set of simulations.

        Parameters
        ----------
        workflow
            The user's settings, with the command's `defaults` filled in.
        data
            The files or the linear problem, or None for the workflow's ``observations.file``.
        calibrate
            Whether errors will be found by Monte-Carlo simulations.
        skip_bad
            Whether to go on without the files that fail a check.
        share
            Lets workers help to read the files.
        """

    @abstractmethod
    def simulations(self, fits: xr.Dataset, store: Path) -> Mapping[str, tuple[Blueprint, Plan]]:
        """Prepare the Monte-Carlo simulations that give errors to the ``fits`` of the observed data.

        Returns a pair for each set of simulations, by the name of its folder in the store: a description of
        its arrays, and the object with which workers compute them. ``store`` is given so that simulations
        that were begun there can be carried on in the same way.
        """

    @abstractmethod
    def results(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
        """Assemble the Dataset that the user sees, from the observed ``fits`` and their simulations.

        It is first called with ``cubes`` empty, and gives results without errors. After any simulations it is
        called again with their Datasets in ``cubes``, by folder name, and then adds the errors that they
        give.
        """

    def next_counts(
        self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset], precision: float
    ) -> dict[str, int]:
        """Return the total of realizations that each set of simulations should reach next, by folder.

        ``fits`` are those of the observed data, and ``cubes`` their simulations so far. More are wanted while
        a confidence limit's Monte-Carlo error exceeds ``precision``, in R☉, or another seed could reverse a
        test's outcome; `analysis.settling` has the rules. A folder that is left out needs no more, and by
        default all are.
        """
        return {}

    def differences(self, store: Path, stored: Attributes) -> list[str]:
        """Compare this request with the one that made an existing ``store`` of results.

        ``stored`` are that store's attributes. Returns a message for each setting or input that differs, and
        an empty list if it is the same study.
        """
        fits_blueprint, _ = self.fits
        return fits_blueprint.differences(store, stored)

    def was_fitted_otherwise(self, store: Path, stored: Attributes) -> bool:
        """Whether an earlier release made the fits in ``store``, in a way that cannot be added to.

        It is judged by the format's version in ``stored``, the store's attributes.
        """
        return bool(stored["format_version"] < self.first_format)

    def continue_store(self, store: Path) -> None:  # noqa: B027
        """Adopt any labels that an earlier release wrote in ``store``, so that its run can be resumed.

        A subclass changes its own labels in place; by default nothing is done. The store of results need not
        exist, nor hold this study.
        """

    def forget_data(self) -> None:  # noqa: B027
        """Let go of any large data that only the fits needed, now that those are stored. By default, none."""

    def warn(self, results: xr.Dataset) -> None:
        """Warn of whatever is doubtful in the results: by default, each line of their ``cautions``."""
        for caution in results.attrs["cautions"].splitlines():
            warnings.warn(caution, Caution, stacklevel=5)  # at the user's call of the command
