"""Headings that data vendors use. They break ties and spare a flag; the form of a table is told from its values."""

import re
import unicodedata


def word(name: str) -> str:
    """A name without case, accents, punctuation or a unit in brackets: `Adj. Close ($)` is `adjclose`."""
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=\w) *[(\[].*[)\]]$", "", name).casefold())
    return "".join(filter(str.isalnum, plain))


def _words(text: str) -> tuple[str, ...]:
    return tuple(map(word, text.split()))


# Alone they may head the dates. Beside a column of dates they are only a part of them.
TIME_UNITS = _words("time day week month quarter year period")
DATE_WORDS = frozenset(TIME_UNITS) | {
    *_words("date dates data datum fecha tarih datetime timestamp tradedate datadate caldt yyyymm yyyymmdd"),
    *_words("observationdate дата 日期 交易日期 时间 日付 年月日 dato 날짜 일자"),
}
# A permanent number outlives changes of ticker, and is never given to another company.
PERMANENT_IDS = _words("permno gvkey secid")
# In order of preference.
TICKER_WORDS = (
    *_words("ticker tickers symbol symbols tic tscode asset stock security instrument ric code name isin cusip sedol"),
    *PERMANENT_IDS,
    "id",
)
COUNTER_WORDS = frozenset({"", *_words("unnamed0 index row no nr id obs")})
TOTAL_WORDS = frozenset(_words("total totals subtotal grandtotal sum summe gesamt totale итого всего 合计 合計 합계"))

# In order of preference: adjusted prices count dividends and splits, plain closes do not.
ADJUSTED = _words("adjclose adjustedclose adjusted closeadj adjprice totreturnindexgrossdvds")
RETURNS = _words("return returns ret totalreturn dailyreturn monthlyreturn dlyret mthret")
CLOSES = _words(
    "close closelast closeprice closingprice pxlast last lastprice price prc nav zamknięcie schluss schlusskurs "
    "zuletzt clôture dernier cierre último chiusura fechamento slot закрытие цена 收盘 收盘价 收盤價 終値 종가"
)
VALUE_FIELDS = ADJUSTED + RETURNS + CLOSES
FIELDS = frozenset(VALUE_FIELDS) | {
    *_words("open high low volume vol change dividends stocksplits capitalgains openint vwap pxopen pxhigh pxlow"),
    *_words("pxvolume otwarcie najwyższy najniższy wolumen eröffnung erster hoch tief volumen ouverture plushaut"),
    *_words("plusbas apertura máximo mínimo máxima mínima massimo abertura открытие откр максимум макс минимум мин"),
    *_words("объём 开盘 开盘价 最高 最高价 最低 最低价 成交量 始値 高値 安値 出来高 시가 고가 저가 거래량"),
}
WEIGHT_WORDS = _words(
    "weight weights weighting wgt allocation gewicht gewichtung poids pondération peso ponderación participação weging "
    "vikt vægt waga вес доля 权重 權重 構成比 組入比率 ウェイト ウエイト 비중"
)
CLOCK_WORDS = _words("time uhrzeit zeit heure hora ora czas время 时间 時刻 時間")
HEADINGS = DATE_WORDS | FIELDS | {*TICKER_WORDS, *WEIGHT_WORDS}
PERCENT = re.compile(r"[%％]|percent|(?<![a-z])pct", re.IGNORECASE)
