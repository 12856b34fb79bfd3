import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import powerio
import pytest
from flows import RATES, dc_flows
from helpers import components

import gridworth
from gridworth import InputError

TEXT = (Path(__file__).parent / "stored" / "four-buses.raw").read_text(encoding="utf-8")
FILES = Path(__file__).parents[2] / "shared" / "files"


def read(tmp_path, text=TEXT):
    (tmp_path / "net.RAW").write_bytes(text if isinstance(text, bytes) else text.encode())
    return gridworth.read(tmp_path / "net.RAW", outages=RATES)


def warnings(case):
    return " ".join(gridworth.check(case).findings.problem)


def into(section, lines, text=TEXT):
    return text.replace(f"BEGIN {section} DATA\n", f"BEGIN {section} DATA\n{lines}\n")


def revision(number, text=TEXT):
    return powerio.emit(powerio.parse(text.encode(), format="psse"), f"psse{number}").text


def test_a_small_file_by_hand(tmp_path):
    case = read(tmp_path)
    assert case.loads[["id", "peak_mw", "peak_mvar"]].to_numpy().tolist() == [
        ["D3-1", 80, 15],
        ["D4-1", 10, 1],
    ]
    assert list(case.units.capacity_mw) == [150, 60] and np.isnan(case.units.max_mvar[1])
    assert list(case.buses.shunt_mvar[2:4]) == [12, 5]
    # Round the loop: the line, the tapped transformer, and from winding 1 to winding 2.
    x_by_2, x_direct = 0.1 + 0.06 * 1.05, 0.1
    by_2 = (50 * x_direct - 100 * np.radians(5)) / (x_by_2 + x_direct)
    flows = dc_flows(case, {"1": 50, "3": -50})
    assert list(flows) == pytest.approx([by_2, by_2, 50 - by_2, by_2 - 50, 0], abs=1e-9)
    for said in (
        "out of service, and left out: D3-X",
        "isolated bus, and left out: D5-1",
        "left out: zone",
    ):
        assert said in warnings(case)


def test_a_three_winding_transformer_fails_as_one(tmp_path):
    ranked = components(gridworth.rank(read(tmp_path), loads="D4-1", index="lolp"))
    assert sorted(ranked.index) == ["G1-1", "G2-A", "L1-2-A", "T1-3-4-1", "T2-3-1"]
    assert ranked.raw["T1-3-4-1"] * ranked.improvement["T1-3-4-1"] / ranked.criticality[
        "T1-3-4-1"
    ] == pytest.approx(1)
    without_first = read(tmp_path, TEXT.replace("'three',1", "'three',4")).branches
    assert (
        list(without_first.from_bus[2:]) == ["3", "4"] and without_first.fails_with[3] == "T1-3-4-1"
    )


@pytest.mark.parametrize(
    "text",
    [
        revision(34),
        revision(35),
        revision(35).replace("BEGIN LOAD DATA\n", "BEGIN LOAD DATA\n@!   I,'ID',STAT\n"),
        re.sub(r"(?m)^0 /.*", "0", TEXT),
        re.sub(r"(?m)^0 /.*", "0", revision(35)),
        re.sub(r"(?m)^0 /.*", lambda line: f" {line[0].title()}", TEXT),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
        TEXT.encode("utf-16"),
        TEXT.replace(",", " "),
    ],
    ids=range(9),
)
def test_revisions_and_ordinary_forms_give_the_same_case(tmp_path, text):
    own, clean = read(tmp_path, text), read(tmp_path)
    for name, table in clean.tables.items():
        pd.testing.assert_frame_equal(own.tables[name], table)


def test_switching_devices_and_distributed_generation(tmp_path):
    switches = "1,2,'S1',0.0001,300,0,0,0,0,0,0,0,0,0,0,0,1,1,1,2,'a'\n"
    text = into(
        "SYSTEM SWITCHING DEVICE",
        switches + switches.replace("S1", "S2").replace("1,1,1,2,'a'\n", "0,1,1,2,'b'"),
        revision(35),
    )
    text = text.replace("0, 0.0, 0.0, 0, ''", "0, 30.0, 0.0, 1, ''", 1)
    case = read(tmp_path, text)
    switch = case.branches.iloc[-1]
    assert (switch.id, switch.kind, switch.x_pu, switch.rating_mva) == (
        "S1-2-S1",
        "switch",
        1e-4,
        300,
    )
    assert case.loads.peak_mw[0] == 50 and "net of its distributed" in warnings(case)


def test_an_impedance_correction_and_a_dc_line_are_applied(tmp_path):
    text = into("IMPEDANCE CORRECTION", "1,0.9,1.3,1.1,0.9").replace(
        "200,0,0,0,0,1.1,0.9,1.1,0.9,33,0", "200,0,0,0,0,1.1,0.9,1.1,0.9,33,1"
    )
    text = text.replace("1.1,0.9\n0 / END OF IMP", "1.1,1.1\n0 / END OF IMP")
    converter = ",2,20,5,0,5,230,0.5,1,1.5,0.5,0.00625,0,0,0,'1',0"
    text = into(
        "TWO-TERMINAL DC",
        f"'POLE',1,5.0,40.0,250.0,0,0,0,'I',0,20,1.0\n1{converter}\n3{converter}",
        text,
    )
    branches = read(tmp_path, text).branches.set_index("id")
    assert branches.x_pu["T2-3-1"] == pytest.approx(0.06 * 1.15)
    assert list(branches.loc["DC POLE", ["kind", "rating_mva", "reverse_rating_mva"]]) == [
        "link",
        40,
        0,
    ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            into("VOLTAGE SOURCE CONVERTER", "'V',1,0.7\n1,1,1,200\n3,2,1,30"),
            "line 34: powerio drops this vsc",
        ),
        (into("INDUCTION MACHINE", "4,'1',1,1,2,1,1,1,1,1,5,13.8,1,4.0"), "induction machine"),
        (into("FACTS CONTROL DEVICE", "'ST',3,0,1,0,0,1.0,50"), "facts device"),
        (
            TEXT.replace("'1 ',2,2,1,0,0,2,'two'", "'1 ',2,7,1,0,0,2,'two'"),
            "would change the figures",
        ),
        (into("GENERATOR", "2,'B',50"), "line 17, PT: G2-B has no greatest output"),
        (TEXT.replace("0.01,0.1,0.02", "0.01,abc,0.02"), r'line 20: field 4 "abc"'),
        (TEXT[: TEXT.index("2,3,0,'1 '")], "ends in its transformer data"),
        (TEXT.replace(" 33,", " 30,", 1), "is of revision 30"),
        (into("LOAD", "3,'1 ',1,2,1,1,1"), "'D3-1' is also the id in net.RAW"),
        ("", "states no revision"),
    ],
    ids=range(10),
)
def test_what_would_change_a_figure_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text)


def test_a_missing_extra_gives_the_install_line(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(InputError, match=re.escape('pip install "gridworth[psse]"')):
        read(tmp_path)


@pytest.mark.skipif(not FILES.exists(), reason="RTS-GMLC is not in ../shared/files")
@pytest.mark.parametrize("other", ["matpower/case_RTS_GMLC.m", "rts-gmlc/RTS_Data"])
def test_rts_gmlc_has_the_flows_of_its_other_formats(other):
    raw = gridworth.read(FILES / "psse/RTS-GMLC.RAW", outages="typical")
    same = gridworth.read(FILES / other, outages="typical" if other.endswith(".m") else None)
    mw = -raw.loads.groupby("bus").peak_mw.sum()
    assert mw.to_dict() == (-same.loads.groupby("bus").peak_mw.sum()).to_dict()
    mw["121"] = -mw.sum()

    def by_ends(case):
        own = case.branches.assign(flow=dc_flows(case, mw).to_numpy()).query("kind != 'link'")
        return own.groupby(["from_bus", "to_bus"])[["flow", "rating_mva"]].sum()

    pd.testing.assert_frame_equal(by_ends(raw), by_ends(same), atol=1e-6)
