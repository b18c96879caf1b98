"""The report: one self-contained HTML page about a store. Its layout is in `templates/`."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jinja2
import xarray as xr

from mcflow.common.errors import McflowError, McflowWarning
from mcflow.report import glossary
from mcflow.report.findings.common import Findings
from mcflow.report.findings.cube import cube_findings
from mcflow.report.findings.inversion import inversion_findings
from mcflow.report.findings.peak_study import peak_findings
from mcflow.report.findings.structure import structure_findings
from mcflow.report.findings.surface import surface_findings
from mcflow.report.findings.tachocline import tachocline_findings
from mcflow.report.formatting import printable
from mcflow.report.matplotlib_defaults import matplotlib_defaults
from mcflow.report.tables.provenance import provenance_tables
from mcflow.store.names import PEAK
from mcflow.store.opening import name_of


class _PageKind(NamedTuple):
    """What differs between the pages of different kinds of store."""

    subject: str  #: the line above the page's title
    make_findings: Callable[[xr.Dataset], Findings]
    terms: dict[str, str]  #: the glossary


_PAGE_KINDS = {
    "cube": _PageKind("Monte-Carlo study", cube_findings, glossary.CUBE_TERMS),
    "inversion": _PageKind("Inversion", inversion_findings, glossary.INVERSION_TERMS),
    "tachocline": _PageKind("The tachocline", tachocline_findings, glossary.TACHOCLINE_TERMS),
    "structure": _PageKind("The sound speed and the mixing", structure_findings, glossary.STRUCTURE_TERMS),
    "surface": _PageKind("The shear under the surface", surface_findings, glossary.SURFACE_TERMS),
    PEAK: _PageKind("The peak in the sound speed", peak_findings, glossary.PEAK_STUDY_TERMS),
}


def render_report(dataset: xr.Dataset, figures_folder: Path | None = None, figure_format: str = "pdf") -> str:
    """Return the HTML of a store's report, with its figures embedded.

    If ``figures_folder`` is given, each figure is also saved there, named after the function that draws it.
    """
    page_kind = _page_kind_for(dataset)

    with matplotlib_defaults(), warnings.catch_warnings():
        from mcflow.report.pictures import draw_pictures  # it imports matplotlib

        warnings.simplefilter("ignore", McflowWarning)  # the page opens with these, as cautions
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the tables have the labels whole
        findings = page_kind.make_findings(dataset)
        pictures, missing_figures = draw_pictures(findings.dataset, figures_folder, figure_format)

    page = _load_template().render(
        title=_page_title(dataset),
        subject=page_kind.subject,
        terms=page_kind.terms,
        findings=findings,
        pictures=pictures,
        missing_figures=missing_figures,
        provenance=provenance_tables(dataset),
    )
    return printable(page, keep="\n")


def _page_kind_for(dataset: xr.Dataset) -> _PageKind:
    """Choose the report's heading, glossary and text-writing function, by the kind of store.

    Raises McflowError if the store holds no results to report.
    """
    kind = dataset.attrs.get("subject", dataset.attrs.get("kind"))
    if kind not in _PAGE_KINDS:
        contents = "kernels" if kind == "kernels" else "no results"
        raise McflowError(
            f"{name_of(dataset)}: it holds {contents}, and a report needs a store from `mcflow run`, "
            "`invert`, `tachocline` or `structure`"
        )
    return _PAGE_KINDS[kind]


def _load_template() -> jinja2.Template:
    """Load the page's HTML template, which escapes all the text that it is given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcflow.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")


def _page_title(dataset: xr.Dataset) -> str:
    """The store's name without its suffix or, for results that are not on disk, the first data file's."""
    source = dataset.encoding.get("source")
    if source:
        return Path(source).name.removesuffix(".zip").removesuffix(".zarr")
    data_files = json.loads(dataset.attrs["inputs"])["observations.file"]
    return str(data_files[0]["name"])
