"""report.html, read as a browser's parser would."""

import json
from base64 import b64decode
from html.parser import HTMLParser
from pathlib import Path

import fipscli
from tests.support import GALLERY, OSCILLATOR

HOSTILE = """<script>alert("a'b")</script></pre></title><img src=x onerror=f()>&amp;"""
TAGS = {"html", "head", "meta", "title", "style", "body", "header", "footer", "section", "h1", "h2", "span", "p"}
TAGS |= {"em", "strong", "code", "ul", "li", "div", "table", "tr", "th", "td", "pre", "figure", "figcaption", "img"}


class Page(HTMLParser):
    """It also checks that the page runs nothing and fetches nothing."""

    def __init__(self, folder):
        super().__init__()
        self.texts, self.pictures, self._open = {}, {}, ""
        self.feed(Path(folder, "report.html").read_text(encoding="utf-8"))
        self.text = " ".join(text for texts in self.texts.values() for text in texts)
        assert "url(" not in self.texts["style"][0] and "@import" not in self.texts["style"][0]

    def handle_starttag(self, tag, attributes):
        given, self._open = dict(attributes), tag
        assert tag in TAGS and not any(name.startswith("on") or name == "href" for name in given)
        if tag == "img":
            kind, data = given["src"].split(",")
            assert kind == "data:image/png;base64"
            self.pictures[given["alt"]] = b64decode(data)

    def handle_endtag(self, tag):
        self._open = ""

    def handle_data(self, data):
        self.texts.setdefault(self._open, []).append(data)


def test_it_has_the_answer_its_reasons_and_the_problem_and_goes_when_stale(fips):
    battery = GALLERY / "battery.yaml"
    assert fips("solve", battery, "--html", "--set", "rating=4", "--out", ".").exit_code == 0
    page, report = Page("."), json.loads(Path("report.json").read_text())
    assert page.pictures == {name: Path(name).read_bytes() for name in ("solution.png", "adfe.png")}
    assert page.texts["pre"] == ["\n" + battery.read_text()]
    assert f"{report['sensitivities']['capacity']:.6g}" in page.texts["td"]
    schedule = Path("report.md").read_text().split("## Schedule\n\n")[1].split("\n\n")[0]
    assert {line.removeprefix("- ") for line in schedule.splitlines()} <= set(page.texts["li"])
    assert all(words in page.text for words in ("1.797368", "returns to its start", "solved with rating = 4"))
    assert Path("report.html").stat().st_size < 400_000

    fipscli.open_result(".").save("copy", draw="energy")
    copy = Page("copy")
    assert copy.pictures["solution.png"] == Path("copy/solution.png").read_bytes() != page.pictures["solution.png"]
    assert "7 to 22: charge at min" in copy.texts["li"]

    fips("solve", OSCILLATOR, "--no-plot", "--no-checks", "--out", ".")
    assert not Path("report.html").exists()


def test_the_users_text_stays_text(tmp_path):
    quoted = json.dumps(HOSTILE)
    text = f"# {HOSTILE}\nname: {quoted}\ndescription: {quoted}\nperiod: {{value: 1, unit: {quoted}}}\n"
    text += f"states: {{x: {{unit: {quoted}}}}}\ndynamics: {{x: sin(2*pi*t) - x}}\n"
    fipscli.solve(text, N=5, out=tmp_path, html=True)
    page = Page(tmp_path)
    assert page.texts["pre"] == ["\n" + text]
    assert page.texts["em"] == [HOSTILE] and page.texts["td"].count(HOSTILE) == 2
    assert page.texts["title"][0].startswith(HOSTILE) and page.texts["h1"][0].startswith(HOSTILE)
    assert len(page.pictures) == 2


def test_a_failure_says_why(tmp_path):
    text = "period: 1\nstates: {x: }\ncontrols: {u: {min: 1, max: 2}}\ndynamics: {x: u}\ncost: u^2\n"
    result = fipscli.solve(text, N=5, out=tmp_path, html=True)
    page = Page(tmp_path / "failed")
    assert page.texts["span"] == ["infeasible"] and result.report["message"] in page.texts["p"]
    assert not page.pictures


def test_feedback_and_warnings_without_pictures_also_from_a_stored_result(tmp_path):
    text = "period: 1\nstates: {x: }\ncontrols: {u: }\ndynamics: {x: x + u + t}\ncost: x^2 + u^2\n"
    result = fipscli.feedback(text, N=5, checks=False, out=tmp_path, html=True, plot=False)
    page = Page(tmp_path)
    assert not page.pictures and "Feedback" in page.texts["h2"]
    assert f"{result.report['gain_at_0']['u']['x']:.6g}" in page.texts["td"]
    assert page.texts["code"] == [warning["code"] for warning in result.warnings] != []
    (tmp_path / "report.html").unlink()
    fipscli.open_result(tmp_path).save(tmp_path / "copy", html=True, plot=False)
    assert Page(tmp_path / "copy").text == page.text


def test_the_result_comes_first_and_the_checks_last(tmp_path):
    text = "period: 24\nstates: [x]\ncontrols: {u: {unit: kW}}\ndefinitions: {used: mean(u)}\ndynamics: {x: u - x}\n"
    fipscli.solve(text + "cost: (x - 1.25)^2", out=tmp_path, html=True, plot=False)
    page = Page(tmp_path)
    assert page.texts["h2"][:2] == ["Quantities", "Set-points"] and page.texts["h2"][-2] == "Numerical checks"
    assert "u (kW)" in page.texts["th"] and page.texts["td"].count("1.25") >= 48
