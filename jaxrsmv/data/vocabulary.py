"""Column names that data vendors use, in the languages of their usual exports."""

import re
import unicodedata

DATE_WORDS = frozenset({
    "date", "dates", "data", "datum", "fecha", "datetime", "timestamp", "time", "day", "week", "month", "quarter",
    "year", "period", "tradedate", "caldt", "yyyymm", "yyyymmdd", "observationdate", "дата", "日期", "日付",
})  # fmt: skip
TICKER_WORDS = (
    "ticker", "tickers", "symbol", "symbols", "tic", "asset", "stock", "security", "instrument", "isin", "permno",
    "ric", "code", "name",
)  # fmt: skip
COUNTER_WORDS = frozenset({"", "unnamed0", "index", "row", "no", "nr", "id", "obs"})

# In order of preference: adjusted prices count dividends and splits, plain closes do not.
ADJUSTED = ("adjclose", "adjustedclose", "adjusted", "closeadj", "adjprice", "totreturnindexgrossdvds")
RETURNS = ("return", "returns", "ret", "totalreturn", "dailyreturn", "monthlyreturn")
CLOSES = (
    "close", "closelast", "closeprice", "closingprice", "pxlast", "last", "lastprice", "price", "prc", "nav",
    "zamkniecie", "schluss", "schlusskurs", "zuletzt", "cloture", "dernier", "cierre", "ultimo", "chiusura",
    "fechamento", "slot", "закрытие", "收盘", "收盘价", "終値",
)  # fmt: skip
VALUE_FIELDS = ADJUSTED + RETURNS + CLOSES
FIELDS = frozenset(VALUE_FIELDS) | {
    "open", "high", "low", "volume", "vol", "change", "dividends", "stocksplits", "capitalgains", "openint", "vwap",
    "pxopen", "pxhigh", "pxlow", "pxvolume", "otwarcie", "najwyzszy", "najnizszy", "wolumen", "eroffnung", "erster",
    "hoch", "tief", "volumen", "ouverture", "plushaut", "plusbas", "apertura", "maximo", "minimo", "massimo",
    "abertura", "开盘", "最高", "最低", "成交量", "始値", "高値", "安値", "出来高",
}  # fmt: skip


def word(name: str) -> str:
    """A name without case, accents, punctuation or a unit in brackets: `Adj. Close ($)` is `adjclose`."""
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=\w) *[(\[].*[)\]]$", "", name).casefold())
    return "".join(filter(str.isalnum, plain))
