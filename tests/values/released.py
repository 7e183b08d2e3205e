"""The records from which release 0.1.0 wrote the samples of tables with odd levels."""

import datetime
from decimal import Decimal

DAYS = ["2024-01-01", datetime.datetime(2024, 1, 1), "1 Jan 2024", datetime.date(2024, 1, 2)]
CODES = ["1.10", "1.1", "2", "3.50"]
RATES = [0.10000000149011612, 0.699999988079071, 0.800000011920929, 0.8999999761581421]
IDS = [Decimal(2**55 + 1), Decimal(10**22 + 1)]


def records(shift):
    picks = [(i // 8 + i // 32) % (2 + 2 * (i % 2)) for i in range(160)]
    return [
        {
            "key": 1_000 * shift + i,
            "y": i % 2,
            "code": CODES[pick],
            "rate": RATES[pick],
            "day": DAYS[(i // 2 + shift) % 4],
            "id": IDS[i // 80],
        }
        for i, pick in enumerate(picks)
    ]
