"""An audit as one HTML page. Its charts are CSS and SVG, so it needs no script or network."""

from __future__ import annotations

from importlib import resources

from streamclean._audit import words
from streamclean._audit.findings import Distribution, Findings, Share
from streamclean._audit.layout import printable
from streamclean._measures.dependence import sides
from streamclean._values.amounts import shown
from streamclean._version import __version__


def render(audit: Findings) -> str:
    """The page. Every value is escaped on its way in."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {
        "percent": words.percent,
        "nats": words.nats,
        "ratio": words.ratio,
        "whole": "{:,}".format,
        "width": _width,
        "amount": _amount,
        "outline": _outline,
    }
    return environment.get_template("page.html").render(
        audit=audit,
        most_moved=_most_moved,
        paired=_paired,
        group_names=sides(audit.spec)[1],
        words=words,
        values=words.values(audit),
        groups=words.groups(audit),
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


def _paired(audit: Findings) -> list[tuple[list[Distribution], float]]:
    """Each number's distribution in every stage, and the greatest share in any of them."""
    stages = [{d.column: d for d in one.distributions} for _, one in words.stages(audit)]
    order = [name for name, _, _ in words.column_rows(audit) if name in stages[0]] or stages[0]
    found = [[stage[name] for stage in stages if name in stage] for name in order]
    return [(own, max(max(g.shares) for d in own for g in d.groups)) for own in found]


def _outline(shares: tuple[float, ...], highest: float) -> str:
    """The points of a histogram's outline, in a box of 100 by 40."""
    return " ".join(
        f"{100 * (step + side) / len(shares):.1f},{39 - 38 * share / highest:.1f}"
        for step, share in enumerate(shares)
        for side in (0, 1)
    )


def _amount(number: float, unit: str | None) -> str:
    if unit is not None:
        return str(shown(round(number), unit))[:10]
    return f"{number:,.0f}" if 100 <= abs(number) < 1e12 else f"{number:.3g}"
