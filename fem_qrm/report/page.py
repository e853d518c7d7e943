"""Fill in the report's template."""

import base64
import datetime
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from ..base.errors import list_some
from ..io.files import FilePath, atomic_write
from ..io.results.account import account_of, as_text
from ..io.results.export import versions
from ..io.results.probes import ProbeCourses
from ..models import summary
from ..models.fit.account import Account
from ..models.reconstruction import Reconstruction
from ..models.transfer import Transfer
from ..plots.canvas import time_label, value_label, with_unit
from ..plots.captions import Caption
from ..plots.fields import plot_initial
from ..plots.layout import plot_layout
from . import tables
from .fit_plots import IN_A_ROW, plot_fits, plot_residual_map
from .probe_plot import plot_probes

# A picture of this many sensors fills a printed page.
_SENSORS_IN_A_PICTURE = 4 * IN_A_ROW
# It draws a figure as a PNG into a stream.
Painter = Callable[[io.BytesIO], Any]


@dataclass(frozen=True)
class Extras:
    """What a report may hold besides the result.

    Attributes
    ----------
    comparison, histories, last_state : pictures of f against a truth, of the histories, and of a later state
    transfers : the walls whose heat transfer coefficient is wanted
    warnings, assumptions : those about the `probes` and the `last_state`. Painting that may add warnings.
    """

    title: str | None
    comparison: Painter | None
    histories: Painter | None
    transfers: Sequence[Transfer]
    probes: ProbeCourses | None
    last_state: Painter | None
    warnings: Sequence[str]
    assumptions: Sequence[str]


def write_report(result: Reconstruction, path: FilePath, extras: Extras) -> None:
    probes = extras.probes
    caption = Caption.of(result)
    account = account_of(result)
    is_sought = not result.is_initial_known
    page = _template().render(
        name=Path(path).stem,
        today=datetime.date.today().isoformat(),
        result=result,
        quantity=caption.quantity("state"),
        findings=summary.findings(result),
        key_numbers=is_sought and tables.key_numbers(result),
        doubts=summary.largest_doubts(result),
        initial=is_sought and _embedded(partial(plot_initial, result)),
        spots=tables.spots(result),
        estimates=tables.estimates(result),
        title=extras.title,
        comparison=extras.comparison and _embedded(extras.comparison),
        histories=extras.histories and _embedded(extras.histories),
        transfers=[(one.history.name, as_text(one.ambient), tables.transfer(result, one)) for one in extras.transfers],
        later_assumptions=extras.assumptions,
        later_warnings=extras.warnings,
        probes=probes and tables.probes(result, probes),
        probes_picture=probes and _embedded(partial(plot_probes, probes, caption)),
        last_state=extras.last_state and _embedded(extras.last_state),
        misfit=summary.misfit(result),
        noise=tables.noise(result),
        account=account,
        fits=list(_fits(result, account)) if account else [],
        unused=account and list_some((account.names[one] for one in np.flatnonzero(_is_unused(account)).tolist()), 20),
        layout=_embedded(partial(_plot_set_up, result, account)),
        # The note on what was read has a section of its own.
        notes=[note for note in result.notes if not (account and account.read[0] in note)],
        technical=summary.technical(result),
        versions=versions(),
    )
    with atomic_write(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader(__name__.partition(".")[0], "report")
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    environment = jinja2.Environment(loader=loader, autoescape=True, **options)
    environment.filters["typeset"] = lambda text: text.replace(" +/- ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}")
    return environment.get_template("report.html")


def _embedded(painter: Painter) -> str:
    stream = io.BytesIO()
    painter(stream)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode("ascii")


def _fits(result: Reconstruction, account: Account) -> Iterator[dict[str, Any]]:
    units = result.units
    for quantity, fit in account.fits.items():
        label = value_label(Caption.of(result)) if quantity == "value" else with_unit("flux", units.get("flux"))
        rows = range(len(fit.drawn))
        groups = [rows[first : first + _SENSORS_IN_A_PICTURE] for first in rows[::_SENSORS_IN_A_PICTURE]]
        count = np.count_nonzero(fit.counts)
        everywhere = partial(plot_residual_map, fit, result.sensors, units.get(quantity), units.get("length"))
        yield {
            "quantity": quantity,
            "count": count,
            "map": count > len(rows) and _embedded(everywhere),
            "table": tables.residuals(result, fit, account.names, quantity),
            "pictures": [
                _embedded(partial(plot_fits, fit, group, account.names, label, time_label(units))) for group in groups
            ],
        }


def _is_unused(account: Account) -> Any:
    return sum(fit.counts for fit in account.fits.values()) == 0


def _plot_set_up(result: Reconstruction, account: Account | None, stream: io.BytesIO) -> None:
    dead = _is_unused(account) if account else np.zeros(len(result.sensors), dtype=bool)
    names = account.names if account else None
    plot_layout(result.mesh, result.sensors, dead, stream, names, result.units.get("length"), result.frame.symmetry)
