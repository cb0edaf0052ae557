import re
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from comptonpol.findings import CODES, INVALIDATING_CODES, Finding, in_order

ROOT = Path(__file__).parents[1]
FINDINGS = st.builds(
    Finding,
    st.sampled_from(CODES[::6]),
    st.sampled_from("abc"),
    st.sampled_from([None, "mlm", "standard"]),
    st.sampled_from([0, 0.01, 0.2]),
    st.booleans(),
)


@given(st.lists(FINDINGS))
def test_findings_come_once_each_and_the_worst_first(findings):
    ordered = in_order(findings)
    assert ordered == in_order(ordered + ordered)
    kinds = [(one.is_note, one.code not in INVALIDATING_CODES, -one.false_fraction) for one in ordered]
    assert kinds == sorted(kinds)
    warned = {one.code for one in findings if one.method and not one.is_note}
    assert warned <= {one.code for one in ordered if not one.is_note}


def test_the_manual_has_every_code_and_the_source_no_other():
    table = (ROOT / "docs/checks.md").read_text().partition("## Codes")[2]
    listed = [
        code
        for cell in re.findall(r"^\| (`.*?`) \|", table, re.M)
        for code in re.findall(r"`([\w-]+)`", cell)
    ]
    assert sorted(listed) == sorted([*CODES, "unlisted"])
    source = "".join(path.read_text() for path in ROOT.glob("src/**/*.py"))
    assert set(re.findall(r'(?:Finding|coded|ControlVariable)\(\s*"([\w-]+)"', source)) <= set(CODES)
