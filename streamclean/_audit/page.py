"""An audit as one HTML page. The charts are CSS, so the page needs no script and no network."""

from __future__ import annotations

from importlib import resources

import jinja2

from streamclean import __version__
from streamclean._audit import words
from streamclean._audit.results import Audit, Share
from streamclean._measures.dependence import sides


def render(audit: Audit) -> str:
    """The page. Every value is escaped on its way in."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: words.printable(value) if type(value) is str else value,
    )
    environment.filters |= {
        "percent": words.percent,
        "nats": words.nats,
        "ratio": words.ratio,
        "whole": "{:,}".format,
        "width": _width,
    }
    values, groups = map(words.listed, sides(audit.spec))
    return environment.get_template("page.html").render(
        audit=audit,
        most_moved=_most_moved,
        words=words,
        values=values,
        groups=groups,
        version=__version__,
    )


def _read(name: str) -> str:
    return resources.files("streamclean._audit").joinpath(name).read_text("utf-8")


def _most_moved(shares: tuple[Share, ...], limit: int) -> list[Share]:
    """At most ``limit`` shares, in their own order."""
    kept = sorted(shares, key=lambda share: -abs(share.raw - share.repaired))[:limit]
    return [share for share in shares if share in kept]


def _width(value: float, scale: float) -> str:
    """A bar's length, in per cent of its track."""
    return f"{min(max(value / scale, 0), 1) if scale > 0 else 0:.2%}"
