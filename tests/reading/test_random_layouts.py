"""A random panel, written in a random layout with random decoration, reads back equal."""

import csv
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from babel.dates import format_date

from sparse_dfm.reading import read_panel

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")

NAMES = [
    "GDP",
    "S&P 500",
    "Prés",
    "rate, %",
    "M2",
    "Größe",
    "DE",
    "B1GQ",
    "Wert der Ausfuhr",
    "x_1",
]
HEADINGS = ["date", "TIME_PERIOD", "Tijdvak", "Zeit", "Période", "Aika"]
# Each gives the cells of one date.
DATES = {
    "M": [
        "%Y-%m",
        "%YM%m",
        "%Y%m",
        "%d.%m.%Y",
        "%Y-%m-%d",
        "%Y|%m",
        "%Y|M%m",
        "%Y|name",
        "name %Y",
    ],
    "Q": ["%YQ%q", "%Y-Q%q", "Q%q %Y", "%Y|Q%q", "%Y|%q. Quartal", "%Y-%m-%d", "%Y%q"],
    "Y": ["%Y", "FY%Y", "%Y [YR%Y]", "%Y-%m-%d", "%Y*"],
}


def random_panel(pick):
    unit = pick.choice(list(DATES))
    first = pd.Timestamp(pick.randint(1960, 2015), pick.randint(1, 12), 1)
    periods = pd.period_range(first, periods=pick.randint(15, 40), freq=unit)
    names = pick.sample(NAMES, pick.randint(2, 5))
    rng, shape = np.random.default_rng(pick.getrandbits(32)), (len(periods), len(names))
    values = (rng.normal(3, size=shape) * 10.0 ** rng.integers(0, 5, len(names))).round(2)
    values[1:-1][rng.random(shape)[1:-1] < 0.1] = np.nan
    return pd.DataFrame(values, periods, names)


def wide(pick, names, dates, cells):
    stubs = [pick.choice([*HEADINGS, ""]), *["Teil"] * (len(dates[0]) - 1)]
    about = [("Einheit", "Index"), ("Décimales", "2"), ("Stand", "05.07.2021"), ("Obs.", "30")]
    blank = [""] * (len(stubs) - 1)
    rows = [[key, *blank, *[x] * len(names)] for key, x in pick.sample(about, pick.randint(0, 4))]
    head = [[*stubs, *names], *rows]
    if pick.random() < 0.3:
        head.insert(0, ["Field", *blank, *["Close"] * len(names)])
    body = [[*date, *row] for date, row in zip(dates, cells, strict=True)]
    if pick.random() < 0.3:
        suffix = pick.choice(["_FLAGS", " (Kennz.)"])
        for row in (*head, *body):
            for column in range(len(row), len(stubs), -1):
                mark = pick.choice(["", "", "p", "vorläufig"]) if row in body else ""
                row.insert(column, row[column - 1] + suffix if row[column - 1] in names else mark)
    return [*head, *body]


def long(pick, names, dates, cells):
    time = [pick.choice(HEADINGS), *["Teil"] * (len(dates[0]) - 1)]
    value, sparse = pick.choice(["OBS_VALUE", "value", "Betrag"]), pick.random() < 0.5
    entries = [(t, i) for t in range(len(dates)) for i in range(len(names))]
    entries = [(t, i) for t, i in entries if not sparse or any(map(str.isdigit, cells[t][i]))]
    entries.sort(key=lambda entry: entry[::-1]) if pick.random() < 0.5 else None
    groups = [
        (time, lambda t, i: dates[t]),
        (["Reihe"], lambda t, i: [names[i]]),
        ([value], lambda t, i: [cells[t][i]]),
    ]
    extras = [
        (["FLOW"], lambda t, i: ["XX:MAIN(1.0)"]),
        (["STATUS"], lambda t, i: ["P" if (t + i) % 7 == 0 else "A"]),
        (["DECIMALS"], lambda t, i: [str(i % 2)]),
        (["Updated"], lambda t, i: ["2021-07-14"]),
    ]
    groups += pick.sample(extras, pick.randint(0, 4))
    pick.shuffle(groups)
    rows = [[x for _, cell in groups for x in cell(*entry)] for entry in entries]
    return [[x for heading, _ in groups for x in heading], *rows]


def across(pick, names, dates, cells):
    levels = [
        ("Indicator", names),
        *pick.sample([("Land", "NRT"), ("Unit", "I15")], pick.randint(0, 2)),
    ]
    pick.shuffle(levels)
    rows = [[x if isinstance(x, str) else x[i] for _, x in levels] for i in range(len(names))]
    heads = [[""] * len(levels)] * (len(dates[0]) - 1) + [[heading for heading, _ in levels]]
    lines = [*zip(*dates, strict=True), *zip(*cells, strict=True)]
    return [[*labels, *line] for labels, line in zip([*heads, *rows], lines, strict=True)]


def write(pick, panel, folder):
    form, language = (
        pick.choice(DATES[panel.index.freqstr[0]]),
        pick.choice(["de", "fr", "pl", "fi"]),
    )
    decimal, absent = pick.choice(".,"), pick.choice(["", "..", ":", "NA", ": c"])
    flags = pick.choice([[""], ["", "", " p", " be"], ["", "", "(r)", "*"]])
    panel = panel[:: pick.choice([1, -1])]
    months = (format_date(period.start_time, "LLLL", language) for period in panel.index)
    dates = [x.strftime(form).replace("name", next(months)).split("|") for x in panel.index]
    cells = [
        [absent if x != x else f"{x:.2f}".replace(".", decimal) + pick.choice(flags) for x in row]
        for row in panel.to_numpy()
    ]
    rows = pick.choice([wide, long, across])(pick, list(panel), dates, cells)
    titles = pick.choice([[], [["Table 3: prices"], []], [["Updated", "2021-05-04"], []]])
    rows = [*titles, *rows, *pick.choice([[], [[], ["Source: accounts, 2021"]]])]
    if pick.random() < 0.1:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([float(x) if x.replace(".", "", 1).isdecimal() else x for x in row])
        book.save(folder / "panel")
    else:
        with open(folder / "panel", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=pick.choice(",;\t")).writerows(rows)
    return folder / "panel"


def reads_back(seed, folder):
    pick = random.Random(seed)
    panel = random_panel(pick)
    result = read_panel(write(pick, panel, folder))
    assert sorted(result) == sorted(panel)
    np.testing.assert_array_equal(result.index, panel.index.to_timestamp())
    np.testing.assert_array_equal(result[list(panel)], panel)


@pytest.mark.parametrize("seed", [*range(120), 2033, 2210, 2382, 3214])
def test_a_random_layout_reads_back_equal(tmp_path, seed):
    reads_back(seed, tmp_path)
