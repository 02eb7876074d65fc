"""The size of currencies. It only tells whether a price is plausible; marketsim never converts one."""

PER_EURO = {
    **dict.fromkeys(("EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD", "BGN"), 1.0),
    **dict.fromkeys(("PLN", "RON", "BRL", "ILS", "MYR", "AED", "SAR"), 5.0),
    **dict.fromkeys(("DKK", "NOK", "SEK", "CNY", "HKD", "MAD"), 10.0),
    **dict.fromkeys(("CZK", "ZAR", "MXN", "TRY", "THB", "TWD", "UAH"), 30.0),
    **dict.fromkeys(("INR", "JPY", "ISK", "RSD", "RUB", "PHP", "KES"), 120.0),
    "HUF": 400.0,
    **dict.fromkeys(("KRW", "CLP", "NGN"), 1300.0),
}
"""Units of each to the euro, as orders of magnitude."""
