"""Units of price, power and temperature, in their usual spellings. One that is not understood is a `ValueError`."""

import re
from dataclasses import dataclass

from marketsim.market.currencies import PER_EURO

PREFIXES = {"": 1e-3, "k": 1.0, "kilo": 1.0, "m": 1e3, "mega": 1e3, "g": 1e6, "giga": 1e6}
WATT = r"(kilo|mega|giga|[kmg])?[ -]?w(?:atts?)?"
HOURS = r"[ ·*-]?(?:hours?|stunden?|hr?)"
SYMBOLS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "zł": "PLN", "zl": "PLN", "kč": "CZK", "ft": "HUF"}
OTHER_MONEY = re.compile(r"[a-z]{0,2}\$[a-z]{0,2}|[¥₹₩₺]|kr|fr|lei|rs|dollars?|pounds?|krone[rn]|kronor|yen|currency")
HUNDREDTHS = re.compile(
    r"(€|\$|eur|euro|us|usd)?(c|ct|cts|cent|cents|centimes?|¢)(€|\$|eur)?|p|pence|penny|gbx|[øöo]e?re|rp|rappen"
    r"|gr|grosz[ey]?|hal[éeřr]*|bani|fill[ée]r|paise|sen|snt|senttiä|kuruş|centavos?|c[ée]ntimos?"
)
PRICE_WORDS = re.compile(
    r".*(price|preis|pris|prix|prijs|precio|prezzo|cost|spot|ahead|tarif|value|rate|lmp|\d)\w*|in|"
)
PER_ENERGY = re.compile(
    rf"(?i)([^\s_/(\[,;:]*)[\s_]*(/|(?<![a-z])(?:per|pro|je|par|pr)\.?)?[\s_]*(?<![^\W_]){WATT}{HOURS}(?![a-z])"
)
BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
TEMPERATURES = {"c": (0.0, 1.0), "f": (32.0, 5 / 9), "k": (273.15, 1.0)}


@dataclass(frozen=True)
class Measure:
    """marketsim's value is (the file's − zero) × factor, and for an energy ÷ the hours of a row."""

    name: str
    factor: float
    zero: float = 0.0
    is_energy: bool = False
    currency: str | None = None


def price_unit(text: str) -> Measure | None:
    """'Price (ct/kWh)', 'price_eur_per_mwh' and '/MWh' all hold one."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=Per)(?=[kKM]Wh)", " ", text.replace("GBp", "pence"))
    if not (found := PER_ENERGY.search(text)):
        for inside in BRACKETS.findall(text):
            if HUNDREDTHS.fullmatch(inside.casefold()) or re.search(r"[€$£]./|[€$£]/|[A-Z]{3}/|/[kMG]", inside):
                raise ValueError(inside)
        if odd := re.search(r"\S+/[kMG][WJ]\S*", text):
            raise ValueError(odd[0])
        return None
    word = found[1].casefold().rstrip(".")
    per_kwh = 1 / PREFIXES[(found[3] or "").casefold()]
    before = re.split(r"[\s_(\[]+", text[: found.start()].strip(" _").casefold())[-1]
    if word in ("per", "pro", "je", "par"):
        word, before = before, ""
    name = f"/{(found[3] or '')[:1].upper().replace('K', 'k')}Wh"
    is_money = word.upper() in PER_EURO or word in SYMBOLS or OTHER_MONEY.fullmatch(word)
    if HUNDREDTHS.fullmatch(word.replace("-", "")) or (is_money and len(before) > 1 and HUNDREDTHS.fullmatch(before)):
        return Measure(f"cents{name}", per_kwh / 100)
    is_scaled = re.fullmatch(r"10+|0[.,]0*1|thousands?|tsd\.?|milli", before) or re.match(r"\s*/", text[found.end() :])
    if is_money and not is_scaled:
        currency = SYMBOLS.get(word, word.upper() if word.upper() in PER_EURO else None)
        return Measure(f"{currency or found[1]}{name}", per_kwh, currency=currency)
    if PRICE_WORDS.fullmatch(word) and not is_scaled and not re.search(r"/[\s_]*\d", text):
        return Measure(name, per_kwh)
    raise ValueError(found[0])


def power_unit(text: str) -> Measure:
    """kWh/h is a power, and kWh per quarter-hour one too."""
    plain = re.sub(r"(?i)^(in|power|energy|leistung|p)\b[ (]*|\)$|[_ ]?(el|e|ac)$", "", text.strip())
    plain = re.sub(r"(?i) ?(/|per) ?(hh|half.?hour)$", "/30 min", plain)
    if found := re.fullmatch(rf"(?i){WATT}({HOURS})?(?: ?(?:/|per) ?(\d*) ?(h|hour|min))?", plain):
        factor = PREFIXES[(found[1] or "").casefold()]
        if not found[4]:
            return Measure(text, factor, is_energy=bool(found[2]))
        if found[2]:
            return Measure(text, factor * (60 if found[4].casefold() == "min" else 1) / int(found[3] or 1))
    raise ValueError(text)


def temperature_unit(text: str) -> Measure:
    pattern = r"(?i)(?:in )?(?:[°º˚]|deg(?:rees?)?\.?|grad)?[ _]?(c(?:elsius)?|f(?:ahrenheit)?|k(?:elvin)?)"
    if found := re.fullmatch(pattern, text.strip().replace("℃", "C").replace("℉", "F")):
        letter = found[1][0].upper()
        zero, factor = TEMPERATURES[letter.casefold()]
        return Measure("K" if letter == "K" else f"°{letter}", factor, zero)
    raise ValueError(text)


def split_unit(header: str) -> tuple[str, str | None]:
    """'load [MW]', 'load in MW' and 'load_mw' are ('load', 'MW'). Whatever stands in brackets at the end counts."""
    bare = rf"{WATT}({HOURS})?|[kM]?(VA|var)h?|(°|deg(rees?)?)? ?[CFK]|celsius|fahrenheit|kelvin|%|percent|pct"
    for pattern in (r"[\s_]*\[(.*)\]$", r"[\s_]*\(([^()]*)\)$", rf"(?i)(?:[\s_/,]+(?:in )?|(?=°))({bare})$"):
        if found := re.search(pattern, header):
            return header[: found.start()], found[1].strip()
    return header, None


def looks_like_a_unit(text: str) -> bool:
    """'(2 m)' and '(north)' describe a column, and are no units."""
    return bool(
        re.search(rf"(?i)[°%/]|deg|tenth|^0[.,]1|^({WATT}({HOURS})?|[kM]?(VA|var)h?|A|V|R|hPa|mm|BTU.*|[kMG]?J)$", text)
    )
