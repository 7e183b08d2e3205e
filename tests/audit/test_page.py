"""The page, as headless Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from streamclean import Spec, StreamcleanWarning, audit
from tests.audit.test_audit import RAW, REPAIRED, SPEC, hired

# The page allows no script, so a frame around it does the measuring.
FRAME = """<!doctype html><body><pre id="found"></pre><script>
function measure(page) {
  const all = selector => [...page.querySelectorAll(selector)];
  found.textContent = JSON.stringify({
    text: page.body.innerText,
    tags: [...new Set(all("*").map(element => element.localName))],
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    fetched: page.defaultView.performance.getEntriesByType("resource").length,
    bars: all("#groups i, #rates .track i").map(i => i.offsetWidth / i.parentNode.offsetWidth),
  });
}
</script><iframe width="%d" srcdoc="%s" onload="measure(this.contentDocument)"></iframe>"""


@pytest.fixture
def browse(tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome")
    chromium = next(filter(None, map(shutil.which, names)), None)
    if chromium is None:
        stop = pytest.fail if os.environ.get("STREAMCLEAN_NO_SKIP") == "1" else pytest.skip
        stop("Chromium is not on PATH")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]

    def browse(found, width):
        frame = tmp_path / "frame.html"
        frame.write_text(FRAME % (width, html.escape(found.to_html())), encoding="utf-8-sig")
        command = [chromium, *flags, "--dump-dom", frame.as_uri()]
        dom = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()
        return json.loads(html.unescape(re.search('id="found">(.*?)</pre>', dom, re.DOTALL)[1]))

    return browse


def test_the_bars_show_the_numbers(browse):
    found = audit(hired(RAW), SPEC, repaired=hired(REPAIRED), prediction="hired", label="able")
    page = browse(found, 1200)
    rates = [70 / 110, 70 / 110, 35 / 90, 55 / 90]
    assert page["bars"] == pytest.approx([0, 20 / 90, *rates], abs=0.01)
    for words in ("Violated moderately", "No violation found", "10.0% edited", "nurse → pilot"):
        assert words in page["text"]
    assert (page["overflow"], page["fetched"]) == (0, 0)


def test_values_stay_text_and_fit_a_phone(browse):
    markup = '</title></style><script>x()</script><img src="a.png">{{7*7}}'

    def marked(data):
        return [{markup + key: markup + value for key, value in row.items()} for row in data]

    spec = Spec(x=[markup + "job"], y=[markup + "sex"], given=[markup + "town"])
    found = audit(marked(RAW), spec, repaired=marked(REPAIRED), prediction=markup + "job")
    page = browse(found, 380)
    assert not {"script", "img"} & set(page["tags"])
    assert all(markup + word in page["text"] for word in ("job", "York", "nurse", "F"))
    assert page["overflow"] == 0


def test_fifty_columns_fold_away(browse):
    rng = np.random.default_rng(0)
    group = rng.integers(2, size=300)
    raw = pd.DataFrame(rng.normal(size=(300, 50))).add_prefix("a_number_with_a_long_name_")
    spec, repaired = Spec(list(raw), "group"), raw.assign(group=group)
    raw = raw.add(group[:, None] * np.arange(50) / 25).assign(group=group)
    page = browse(audit(raw, spec, repaired=repaired, examples=1), 380)
    assert page["overflow"] == 0 and "polyline" in page["tags"]
    assert "42 more" in page["text"] and page["text"].count("a_number_with") < 45


@pytest.mark.parametrize("repaired", [None, RAW[:1], RAW[:2]])
def test_the_smallest_audit_has_a_page(repaired):
    with pytest.warns(StreamcleanWarning, match="could not test"):
        found = audit(RAW[:1], Spec(x=["job"], y=["sex"]), repaired=repaired, prediction="job")
    assert "Could not test" in found.to_html() and "could not test" in str(found).lower()
