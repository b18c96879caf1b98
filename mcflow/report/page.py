"""One self-contained HTML page about a store."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import jinja2
import xarray as xr

from mcflow.common.errors import McflowError, McflowWarning
from mcflow.report.findings.common import Findings, provenance_tables
from mcflow.report.findings.cube import cube_findings
from mcflow.report.findings.inversion import inversion_findings
from mcflow.report.findings.structure import peak_findings, structure_findings
from mcflow.report.findings.tachocline import tachocline_findings
from mcflow.report.matplotlib_defaults import matplotlib_defaults
from mcflow.store.opening import PEAK, name_of

Format = Literal["pdf", "png", "svg"]

#: For each kind of store, its page's subject and what finds its words.
_KINDS: dict[Any, tuple[str, Callable[[xr.Dataset], Findings]]] = {
    "cube": ("Monte-Carlo study", cube_findings),
    "inversion": ("Inversion", inversion_findings),
    "tachocline": ("The tachocline", tachocline_findings),
    "structure": ("The sound speed and the mixing", structure_findings),
    PEAK: ("The peak in the sound speed", peak_findings),
}


def render_report(
    dataset: xr.Dataset, figures_folder: Path | None = None, figure_format: Format = "pdf"
) -> str:
    """The page. Its figures are also saved in ``figures_folder``, each named for its function."""
    kind = dataset.attrs.get("subject", dataset.attrs.get("kind"))
    if kind not in _KINDS:
        raise McflowError(
            f"{name_of(dataset)}: it holds {'kernels' if kind == 'kernels' else 'no results'}, and a report "
            "needs a store from `mcflow run`, `invert`, `tachocline` or `structure`"
        )
    with matplotlib_defaults(), warnings.catch_warnings():
        from mcflow.report.pictures import draw_pictures  # it imports matplotlib

        warnings.simplefilter("ignore", McflowWarning)  # the page opens with these
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the tables have the labels whole
        findings = _KINDS[kind][1](dataset)
        pictures, missing = draw_pictures(findings.shown, figures_folder, figure_format)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcflow.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        title=_title(dataset),
        subject=_KINDS[kind][0],
        findings=findings,
        pictures=pictures,
        missing=missing,
        provenance=provenance_tables(dataset),
    )
    return "".join(c if c == "\n" or c.isprintable() else "\ufffd" for c in page)  # file names hold anything


def _title(dataset: xr.Dataset) -> str:
    if source := dataset.encoding.get("source"):
        return Path(source).name.removesuffix(".zip").removesuffix(".zarr")
    return str(json.loads(dataset.attrs["inputs"])["observations.file"][0]["name"])
