"""What workbooks hide, what spreadsheets do to dates, and other real forms of a history."""

import datetime as dt
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from babel.dates import format_date

import jaxrsmv
from jaxrsmv import InputError, read_returns
from jaxrsmv.data.files import read_grids

DAYS = pd.bdate_range("2024-03-01", periods=30)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (30, 2)).round(4), DAYS, ["AA", "BB"])
PRICES = (100 * (1 + RETURNS).cumprod()).round(2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def workbook(frame, labels=None):
    book = openpyxl.Workbook()
    book.active.append(["Date", *frame])
    for label, row in zip(frame.index if labels is None else labels, frame.to_numpy().tolist(), strict=True):
        book.active.append([label, *row])
    return book


def assert_reads(path, prices=PRICES, **keywords):
    found, wanted = read_returns(path, **keywords), prices.pct_change().iloc[1:]
    assert list(found.returns.index) == list(wanted.index)
    np.testing.assert_allclose(found.returns, wanted, atol=1e-12)
    return " ".join(found.notes)


@pytest.mark.parametrize(
    ("style", "stored"), [("0.00%", 1), ("0.0 %;[Red]-0.0 %", 1), ('0.00"%"', 100), ("General", 100)]
)
def test_percent_is_divided_out_once(style, stored):
    book = workbook(stored * RETURNS.add_suffix(" (%)"))
    for row in book.active["B2:C31"]:
        for cell in row:
            cell.number_format = style
    book.save("x.xlsx")
    np.testing.assert_allclose(read_returns("x.xlsx").returns, RETURNS, atol=1e-15)


def test_fractions_that_lost_their_format_are_asked_about():
    workbook(RETURNS.add_suffix(" (%)").astype(str)).save("x.xlsx")
    with pytest.raises(InputError, match="--units fraction"):
        read_returns("x.xlsx")
    np.testing.assert_allclose(read_returns("x.xlsx", units="fraction").returns, RETURNS)


def test_a_hidden_sheet_is_read_only_on_request():
    book = workbook(PRICES[::-1].set_axis(DAYS))
    book.active.sheet_state, shown = "hidden", book.create_sheet("Shown")
    for row in workbook(PRICES).active.values:
        shown.append(row)
    book.active = 1
    book.save("x.xlsx")
    assert "(hidden)" in assert_reads("x.xlsx")
    assert_reads("x.xlsx", PRICES[::-1].set_axis(DAYS), table=1)


def test_errors_and_formulas_without_a_value_are_not_empty():
    book = openpyxl.Workbook()
    for row in [[], ["#REF!"], [None, "AA", 0.5], [None, "BB", "=1/2"], [None, "#N/A", "#DIV/0!"]]:
        book.active.append(row)
    book.save("x.xlsx")
    (grid,) = read_grids("x.xlsx", None, []).values()
    assert grid.lines.tolist() == [2, 3, 4, 5] and grid.row(0) == ["#REF!", "", ""]
    assert grid.column(2) == ["", "0.5", "#UNCALCULATED", "#DIV/0!"]


@pytest.mark.parametrize("cell", ["BZ500000", "XFD3000", "A1000000"])
def test_a_stray_cell_is_named(cell):
    book = workbook(PRICES)
    book.active[cell].number_format = "0%"
    book.save("x.xlsx")
    assert_reads("x.xlsx")
    book.active[cell] = "x"
    book.save("x.xlsx")
    with pytest.raises(InputError, match=f"Cell {cell} of sheet Sheet lies far"):
        read_returns("x.xlsx")


def open_document(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    table = f'<table:table table:name="One">{rows}</table:table>'
    body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    with zipfile.ZipFile("x.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml", f'<office:document-content {spaces} xmlns:calcext="urn:x">{body}</office:document-content>'
        )
    return read_grids("x.ods", None, [])["One"]


def test_open_documents_show_the_same():
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    def cell(text, more='office:value-type="string"'):
        return f"<table:table-cell {more}><text:p>{text}</text:p></table:table-cell>"

    share = cell("25%", 'office:value-type="percentage" office:value="0.25"')
    error = cell("#N/A", 'office:value-type="string" office:string-value="" calcext:value-type="error"')
    gap = '<table:table-row table:number-rows-repeated="900000"><table:table-cell/></table:table-row>'
    rows = row(cell("asset"), cell("weight %")) + row(cell("AA"), share) + row(cell("BB"), error) + gap
    assert open_document(rows).column(1) == ["weight %", "25%", "#N/A"]
    with pytest.raises(InputError, match="Cell B900004"):
        open_document(rows + row("<table:table-cell/>", cell("x")))


def test_rows_in_groups_and_formulas_without_a_result_in_an_open_document():
    def row(name, more):
        label = f'<table:table-cell office:value-type="string"><text:p>{name}</text:p></table:table-cell>'
        return f"<table:table-row>{label}<table:table-cell {more}/></table:table-row>"

    share = 'office:value-type="percentage" office:value="0.25"'
    inner = row("AA %", share) + row("BB", 'table:formula="of:=1/2"')
    grouped = f"<table:table-row-group>{inner}</table:table-row-group>"
    assert open_document(row("CC %", share) + grouped).column(1) == ["25%", "25%", "#UNCALCULATED"]


def saved_with(book, part, change):
    """As x.xlsx, with the XML of one part changed."""
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("x.xlsx", "w") as changed:
        for name in plain.namelist():
            text = plain.read(name).decode()
            changed.writestr(name, change(text) if name.endswith(part) else text)


@pytest.mark.parametrize("address", [r' r="[A-Z]+\d+"', r' r="[A-Z]*\d+"'])
def test_cells_and_rows_need_no_address(address):
    book = workbook(RETURNS.add_suffix(" (%)"))
    for row in book.active["B2:C31"]:
        for cell in row:
            cell.number_format = "0.00%"
    saved_with(book, "sheet1.xml", lambda xml: re.sub(address, "", xml).replace('s="2"', "s='2'"))
    np.testing.assert_allclose(read_returns("x.xlsx").returns, RETURNS, atol=1e-15)


@pytest.mark.parametrize("labels", [DAYS, (DAYS - pd.Timestamp("1904-01-01")).days])
def test_days_may_count_from_1904(labels):
    book = workbook(PRICES, labels)
    book.epoch = dt.datetime(1904, 1, 1)
    book.save("x.xlsx")
    assert_reads("x.xlsx")


@pytest.mark.parametrize(("is_stale", "read"), [(True, "#UNCALCULATED"), (False, "0")])
def test_a_zero_that_stands_in_for_a_formulas_result(is_stale, read):
    book = openpyxl.Workbook()
    book.active.append(["AA", "=2/5"])
    book.calculation.fullCalcOnLoad = is_stale
    saved_with(book, "sheet1.xml", lambda xml: re.sub(r"<v ?/>|<v></v>", "<v>0</v>", xml))
    assert read_grids("x.xlsx", None, [])["Sheet"].row(0) == ["AA", read]


def half_converted(days, spelling):
    return [dt.datetime(day.year, day.day, day.month) if day.day < 13 else day.strftime(spelling) for day in days]


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"])
@pytest.mark.parametrize("step", [1, -1])
def test_half_converted_dates_are_repaired(spelling, step):
    workbook(PRICES[::step], half_converted(DAYS[::step], spelling)).save("x.xlsx")
    assert "swapped day and month" in assert_reads("x.xlsx")


def test_they_are_refused_where_the_order_does_not_tell_and_left_where_they_are_right():
    shuffled = PRICES.sample(frac=1, random_state=0)
    workbook(shuffled, half_converted(shuffled.index, "%d/%m/%Y")).save("x.xlsx")
    with pytest.raises(InputError, match="may have swapped"):
        read_returns("x.xlsx")
    workbook(PRICES, [day if day.day < 13 else f"{day:%d/%m/%Y}" for day in DAYS]).save("x.xlsx")
    assert_reads("x.xlsx")
    shuffled.to_csv("x.csv")
    assert_reads("x.csv")


def test_months_that_were_all_swapped_are_repaired():
    monthly = PRICES.set_axis(pd.date_range("2020-01-01", periods=30, freq="MS"))
    workbook(monthly, half_converted(monthly.index, "")).save("x.xlsx")
    assert_reads("x.xlsx", monthly)


@pytest.mark.parametrize(
    "locale", ["da", "de", "es", "fi", "fr", "hr", "hu", "it", "nl", "pl", "pt", "ru", "sv", "tr", "uk", "el"]
)
@pytest.mark.parametrize("form", ["long", "d MMM y", "dd-MMM-yy", "LLLL y"])
def test_months_in_other_languages(locale, form):
    monthly = PRICES.set_axis(pd.date_range("2020-01-31", periods=30, freq="ME"))
    spelled = monthly.rename(lambda day: format_date(day, form, locale))
    spelled.to_csv("x.csv", sep="\t")
    assert_reads("x.csv", monthly)


def test_they_are_read_across_the_top_and_in_python():
    spelled = RETURNS.rename(lambda day: format_date(day, "d. MMM y", "de").replace("März", "Mrz"))
    spelled.T.to_csv("x.csv")
    assert list(read_returns("x.csv").returns.index) == list(DAYS)
    with pytest.raises(InputError, match="newest row first"):
        jaxrsmv.backtest(spelled[::-1], 10)


@pytest.mark.parametrize("clock", ["%H%M%S", "%H:%M", "%H%M", "%I:%M:%S %p"])
def test_dates_and_times_in_two_columns(clock):
    hours = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in DAYS[:5] for hour in range(9, 15)])
    columns = {"Date": hours.strftime("%Y%m%d"), "Time": hours.strftime(clock).str.lstrip("0")}
    pd.DataFrame(columns | PRICES.to_dict("list"))[::-1].to_csv("x.csv", index=False)
    assert_reads("x.csv", PRICES.set_axis(hours))


def test_the_time_of_a_last_trade_is_no_part_of_a_date():
    rows = PRICES.stack().rename("close").rename_axis(["date", "ticker"]).reset_index()
    rows.assign(time=[f"15:{minute:02}" for minute in range(60)]).to_csv("x.csv", index=False)
    assert_reads("x.csv")


def test_an_index_of_numbers_in_parquet_is_dates_if_it_can_be():
    PRICES.set_axis(DAYS.strftime("%Y%m%d").astype(int))[::-1].to_parquet("x.parquet")
    assert_reads("x.parquet")
    PRICES.reset_index(names="day").set_axis(range(2001, 2031)).to_parquet("x.parquet")
    assert_reads("x.parquet")


def test_the_whole_file_tells_what_a_point_means():
    prices = (10 * PRICES[["AA"]]).round() - 5
    assert prices["AA"].min() < 1000 < prices["AA"].max()
    spelled = prices.map(lambda price: f"{price:,.0f}".replace(",", ".")).set_axis(["Último"], axis=1)
    spelled.assign(Apertura="990", **{"Vol.": "1,3K"}).to_csv("x.csv")
    assert_reads("x.csv", prices, column="Último")
    spelled.to_csv("x.csv")
    with pytest.raises(InputError, match="--decimal comma"):
        read_returns("x.csv")
    (prices / 1000).to_csv("x.csv", float_format="%.3f")
    assert_reads("x.csv", prices)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp932", ["青葉ＨＤ", "三井物産"]),
        ("cp932", ["ソニー", "任天堂"]),
        ("gbk", ["贵州茅台", "招商银行"]),
        ("gbk", ["万科", "伊利股份"]),
        ("cp950", ["台積電", "鴻海"]),
        ("cp950", ["9901 長榮", "9902 華碩"]),
        ("cp949", ["기아", "현대차"]),
        ("cp1250", ["Żywiec", "Dębica"]),
        ("cp1254", ["Şişecam", "Doğuş"]),
        ("cp1252", ["L’Oréal", "Nestlé"]),
    ],
)
def test_names_alone_tell_the_code_page(encoding, names):
    PRICES.set_axis(names, axis=1).to_csv("x.csv", encoding=encoding)
    assert list(read_returns("x.csv").returns) == names


def test_an_archive_may_hold_documents_too():
    with zipfile.ZipFile("x.zip", "w") as archive:
        archive.writestr("about.pdf", b"%PDF-1.4\n\xe2\xe3\xcf\xd3\0")
        archive.writestr("logo.png", b"\x89PNG\0\0")
        archive.writestr("prices.csv", PRICES.to_csv())
    assert "no table: about.pdf, logo.png" in assert_reads("x.zip")


@pytest.mark.parametrize(
    "names",
    [
        ["SYN1", "SYN2", "SYN3"],
        ["ESH24", "ESM24", "ESU24"],
        ["DAX 30", "CAC 40", "SMI 20"],
        ["Fund 2030", "Fund 2040", "Fund 2050"],
        ["Maj 2030", "Maj 2040", "Maj 2050"],
        ["10 Year 2030", "5 Year 2028", "2 Year 2026"],
        ["Market 100", "Junior 50", "Decade 10"],
    ],
)
def test_names_with_numbers_are_no_dates(names):
    PRICES.assign(CC=PRICES.sum(axis=1) ** 0.9).set_axis(names, axis=1).to_csv("x.csv")
    assert list(read_returns("x.csv").returns) == names
