"""The page, as a parser sees it."""

import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import constraints

NAMES = ["<script>alert(1)</script>", 'A&B "C"', "</td></svg>", "{{ 7 * 7 }}", "トヨタ", "F"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href") or name.startswith("on")]

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.fixture(scope="module")
def fund():
    rng = np.random.default_rng(2)
    loadings = pd.DataFrame(rng.normal(0.5, 0.5, (6, 2)), NAMES, ["market", "<b>value"])
    cov = jaxrsmv.FactorCovariance(loadings, pd.Series(1e-3, NAMES), np.array([[2e-3, 5e-4], [5e-4, 1e-3]]))
    sectors = constraints.Groups(["<i>", "<i>", "x", "x", "y", "y"], -0.05, 0.05, relative=True)
    model = {"kappa": 3, "epsilon": 0.01, "phi": 1e-5, "bounds": (0, 0.4), "max_assets": 4, "constraints": sectors}
    model |= {"holdings": [0.3, 0, 0.3, 0, 0.4, 0], "benchmark": np.full(6, 1 / 6)}
    return pd.Series(rng.normal(0.01, 0.004, 6), NAMES), cov, model


@pytest.fixture(scope="module")
def why(fund):
    return jaxrsmv.explain(*fund[:2], **fund[2], observations=60, periods_per_year=12)


def test_the_page_loads_nothing_and_names_stay_text(why, tmp_path):
    shares = pd.Series([3000, 0, 3000, 0, 4000, 0], NAMES)
    why.save(tmp_path / "report.html", orders=jaxrsmv.orders(why.result, np.full(6, 100.0), 1e6, shares))
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = Page(text)
    assert page.links == ["data:,"] and not page.tags & {"script", "i", "img"} and not re.search(r"url\(|@import", text)
    assert {*NAMES, "<i>", "<b>value", "Orders in whole lots", "max_assets"} <= set(page.texts)
    assert f"{12 * why.result.expected_return:.2%}" in page.texts
    assert Page(why._repr_html_()).tags == page.tags - {"html", "head", "meta", "title", "link", "body"} | {"title"}


def test_the_gap_is_the_strong_bounds_in_basis_points_a_year(fund, why):
    strong = jaxrsmv.solve(*fund[:2], **fund[2], options=jaxrsmv.Options(gap=0))
    assert 0 < strong.gap < why.result.gap
    for own in (why, pickle.loads(pickle.dumps(why))):
        shown = re.search(r"better by more than ([\d.]+) bp a year", own._repr_html_())[1]
        assert float(shown) == pytest.approx(12e4 * strong.gap, rel=0.01, abs=0.005)


def test_risk_by_factor_is_by_the_factors_as_given(fund, why):
    cov, active = fund[1], why.assets["active"]
    exposures = (cov.loadings.T @ active).to_numpy()
    parts = [*exposures * (cov.factor_cov @ exposures), cov.specific_variance @ active**2]
    np.testing.assert_allclose(why._factors, np.array(parts) / why.result.tracking_error**2)


def test_doubtful_names_are_marked(why):
    held = why.assets[why.assets["weight"] != 0]
    marked = re.findall(r'<tr class="doubtful"><th[^>]*>(.*?) <span', why._repr_html_())
    assert {Page(name).texts[0] for name in marked} == set(held.index[held["stability"] < 0.5])
    shaky = why.assets.assign(stability=np.where(why.assets.index == held.index[0], 0.2, 0.9))
    assert (
        "1 name is marked"
        in type(why)(**{k: v for k, v in vars(why).items() if k != "_bound"} | {"assets": shaky})._repr_html_()
    )


def test_only_a_page_is_written(why, tmp_path):
    with pytest.raises(jaxrsmv.InputError, match=r"End it in \.html"):
        why.save(tmp_path / "report.csv")
    assert not list(tmp_path.iterdir())
