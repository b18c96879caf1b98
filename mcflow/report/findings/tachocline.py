"""What a fit of the tachocline says."""

import json

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.selection import text
from mcflow.analysis.tachocline.answer import answer_of
from mcflow.inversion.erf import W_OVER_WD
from mcflow.report.findings.common import SIGNIFICANCE, Findings, calibration_cautions
from mcflow.report.tables.cube import span
from mcflow.report.tables.tachocline import latitude_table, tachocline_tables, with_error
from mcflow.report.tables.text import cells, input_notes, number, percent, rows_of

#: The width that the literature argues about, in R☉.
THIN = 0.05


def tachocline_findings(store: xr.Dataset) -> Findings:
    leading = [latitude_table(answer_of(store))]
    tables = [table for table in tachocline_tables(store) if table not in leading]
    return Findings(store, tachocline_cautions(store), tachocline_answer(store), tables, leading)


def tachocline_cautions(store: xr.Dataset) -> list[str]:
    stored = store.attrs["cautions"].splitlines()
    return [*input_notes(store), *stored, *calibration_cautions(store), *_of_widths(store)]


def _of_widths(store: xr.Dataset) -> list[str]:
    """Whether the simulated widths, and not the data, decide the interval."""
    answer, widths = answer_of(store), json.loads(store.attrs["workflow"])["calibration"]["widths"]
    if not widths or "width_upper" not in answer or int(answer.status) & SERIOUS:
        return []
    if np.isinf(upper := float(answer.width_upper.max())):
        return ["The interval runs off the simulated widths. Add wider ones to calibration.widths."]
    if sum(each <= upper for each in widths) < 2:
        words = f"Too few widths under {number(upper, 2)} were simulated for the interval to be trusted."
        return [f"{words} Add some to calibration.widths."]
    return []


def tachocline_answer(store: xr.Dataset) -> list[str]:
    """The width, the centre, and whether they change."""
    answer = answer_of(store).drop_dims("mode").load()
    if int(answer.status) & SERIOUS:
        return ["No answer: these data do not show a tachocline that can be measured."]
    whose = "From all the epochs together, the" if "joint_status" in store else "The"
    ends = [answer.isel(latitude=index) for index in dict.fromkeys([0, answer.latitude.size - 1])]
    centres = " and ".join(f"{with_error(each, 'r_c')} R☉ at {text(each.latitude.values)}°" for each in ends)
    centre = f"Its centre is at {centres}, and its prolateness is {with_error(answer, 'prolateness')} R☉."
    if "width_lower" not in answer:
        return [
            f"{whose} fitted width is {number(answer.width_fit, 2)} R☉. It has no error until it is "
            "calibrated.",
            centre,
        ]
    spans = [
        ", and ".join(
            f"{span(at.width_lower / unit, at.width_upper / unit)} R☉ at {percent(at.level)}"
            for at in cells(answer, ["level"])
        )
        for unit in (1, W_OVER_WD)
    ]
    realizations = json.loads(store.attrs["workflow"])["realizations"]
    width = f"{whose} tachocline's width w is {spans[0]}.".replace("unconstrained R☉", "unconstrained")
    logistic = f"As the half-width w_d of a logistic step, that is {spans[1]}.".replace(
        "unconstrained R☉", "unconstrained"
    )
    return [f"{width} {_thin(answer, realizations)}", centre, logistic, *_constancy(store)]


def _thin(answer: xr.Dataset, realizations: int) -> str:
    last = answer.isel(level=-1)
    level, limit = percent(last.level), float(last.width_upper_limit)
    if np.isinf(limit):
        return f"No upper limit is found at {level}."
    said = f"The one-sided {level} limit is {number(limit)} R☉"
    if abs(limit / THIN - 1) < realizations**-0.5:  # about the limit's own Monte-Carlo error
        return f"{said}, which {realizations:,} realizations cannot tell from {THIN}."
    return f"{said}, so the data {'put it' if limit < THIN else 'do not put it'} under {THIN}."


def _constancy(store: xr.Dataset) -> list[str]:
    if "constancy_p" not in store or not store.constancy_p.count():
        return []
    chances = {f"the scatter of {each.tested.item()}": float(each) for each in store.constancy_p}
    if "change_p" in store:
        chances |= {
            f"{one['tested']} against {one['against']}": one["change_p"]
            for one in rows_of(store, ["tested", "against"])
        }
    chances = {name: p for name, p in chances.items() if np.isfinite(p)}
    name, least = min(chances.items(), key=lambda pair: pair[1])
    verdict = "It is not constant" if len(chances) * least < SIGNIFICANCE else "No significant change is seen"
    lines = [
        f"{verdict} over the epochs: the least p of {len(chances)} tests is {number(least, 2)}, for {name}."
    ]
    wanted = {"against": ["time"], "tested": ["width", "r_c", "jump"]}  # a selection may lack some
    if "change_p" in store and (sizes := store.change_detectable.reindex(wanted)).notnull().all():
        square, centre, jump = sizes.values.ravel()
        wider = np.sqrt(float(answer_of(store).width_fit) ** 2 + square)
        lines.append(
            f"These data could have shown a trend of {number(centre, 2)} R☉ in r_c, of "
            f"{number(jump, 2)} nHz in the jump, or from the fitted width to {number(wider, 2)} R☉."
        )
    return [" ".join(lines)]
