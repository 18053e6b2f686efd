"""What funds and brokers call their columns and their cash. Patterns are searched for without regard to case."""

from jaxrsmv.data.dates import MONTH_NAMES
from jaxrsmv.data.vocabulary import WEIGHT_WORDS

_CODE = "USD|EUR|GBP|GBX|CHF|JPY|CNY|CNH|HKD|CAD|AUD|NZD|SGD|INR|KRW|TWD|BRL|MXN|ZAR|PLN|CZK|HUF|SEK|NOK|DKK|ILS"
CURRENCIES = frozenset(_CODE.split("|"))

# Headings. WEIGHT and AMOUNT are matched against a heading as a `word`, and the others against its text.
WEIGHT, AMOUNT = "|".join(WEIGHT_WORDS), "amount|aantal|betrag"
WEIGHT_PART = r"weight|\bwgt|\bwt\b|gewicht"
_WHOLE = r"(?:net |total )*(?:assets?|account|acct|portfolio|fund|nav|index|holdings|total$)"
SHARE_OF_WEALTH = rf"(?:%|percent|pct)[ _]*(?:of[ _]*)?{_WHOLE}|^{_WHOLE}\W*%"
BENCHMARK = r"bench|\bbm|index|indice|índice|基准|ベンチマーク"
BENCHMARK_ALONE = r"^(?:bench(?:mark)?|bmk?|index)\W*$"
ACTIVE = r"active|aktiv|relative|\bvs\b|diff|over|under|change|prev|prior"
QUANTITY = "quanti|qty|qtd|shares|units|stück|stuck|anzahl|antal\\b|cantidad|количество|数量|股数|수량"
PRICE = r"price|clos|\blast\b|kurs\b|koers|cours|precio|preço|prezzo|цена"
MARKET_VALUE = (
    r"(?:market|mkt|current|position)\W*_?val|marktwert|kurswert|valor de mercado|valorisation|controvalore|評価額|市值"
)
MONEY = rf"{MARKET_VALUE}|value|wert\b|waarde|valeur|valor|värde|стоимость"
OTHER_MONEY = r"notional|\bpar\b|book|cost|gain|change|chng|purchase|einstand"
LOCAL, IN_ONE_CURRENCY = "local|lokal", rf"(?<![a-z])(?:{_CODE}|base)(?![a-z])|[$€£¥]"
CURRENCY = "currency|ccy|währung|devise|valuta|moneda|moeda|通貨"
KIND = r"asset class|class of|type$|anlageklasse|classe d|clase de|資産クラス"
ACCOUNT = r"account|acct|konto|depot|compte|cuenta"
DESCRIPTION = r"name|descri|company|product|security$|bezeichnung|\bnom|銘柄名|名称"
AS_OF = r"^(?:date|datum|data|as.?of.*)$"

# Cells. NO_TICKER and CASH_LINE match a whole one. A CASH_HINT counts only on a line without a real ticker.
NO_TICKER = r"[-–—.?]*|n/?a|none|null"
_CASH = "cash|liquidit.*|liquide mittel|barmittel|kasse|espèces|trésorerie|efectivo|liquidez|caixa|kontanter|[現现]金.*"
_FUTURE, _MONTH = "fut(?:ures?)?|e-?mini", "|".join(MONTH_NAMES)
CASH_LINE = "|".join((
    rf"\W*(?:(?:{_CODE})[ _:-]?)?(?:{_CASH})(?:[ _:(-]*(?:{_CODE})\)?)?\W*",
    r"(?:cash|barmittel) ?(?:&|and|und|or|/|,).*",
    r".*\bcash (?:fund|equiv|collateral|balance|sweep|mgmt|management|invest).*",
    r".*\b(?:money market|treasury bill|t-bill|repurchase agreement|margin (?:balance|cash)|variation margin).*",
    r"(?:net )?(?:other|current) (?:net )?(?:assets|liabilities).*|pending activity|receivables?.*|payables?.*",
    r"(?:index |equity |currency |fx )?(?:futures?|forwards?|swaps?|derivatives?)|fx|currency",
    rf".*\b(?:{_FUTURE})\b.*(?:{_MONTH})[a-z]* ?\d+.*",
))  # fmt: skip
_MONEY = "dollars?|euro|pound|sterling|yen|franc|kron[ae]|liquid|govt|treasury"
CASH_HINT = rf"\b(?:{_CASH}|{_CODE}|{_MONEY}|{_FUTURE}|forward|swap|margin)\b"
