"""Write `access.log.gz`: an invented web log in nginx's combined format, for trying the commands.

Visitors come in bursts and view a few pages. Most pages keep their popularity, and news is wanted for a
short while. Nothing about real traffic follows from it.

    python examples/make_access_log.py
"""

import gzip
import random
from datetime import UTC, datetime
from pathlib import Path

START = datetime(2025, 3, 1, 12, tzinfo=UTC).timestamp()
SECONDS = 3600
VISITS = 2000
CLIENTS = [f"192.0.2.{number}" for number in range(1, 101)]  # addresses that are reserved for examples
LASTING = [f"/media/{number}.jpg" for number in range(600)]
NEWS = [f"/news/{number}.html" for number in range(120)]


def log_text() -> str:
    draw = random.Random(1)
    size = {path: int(min(draw.lognormvariate(11, 1), 2e6)) for path in LASTING + NEWS}
    popularity = [rank**-0.8 for rank in range(1, len(LASTING) + 1)]
    bursts = [draw.uniform(0, SECONDS) for _ in range(10)]
    requests = []
    for _ in range(VISITS):
        client, in_burst = draw.choice(CLIENTS), draw.random() < 0.3
        time = draw.choice(bursts) + draw.expovariate(1 / 15) if in_burst else draw.uniform(0, SECONDS)
        for _ in range(draw.randint(1, 5)):
            time += draw.expovariate(1 / 3)
            story = int(time / SECONDS * len(NEWS) - draw.expovariate(1 / 3)) % len(NEWS)
            path = NEWS[story] if draw.random() < 0.3 else draw.choices(LASTING, popularity)[0]
            answer = "304 0" if draw.random() < 0.05 else f"200 {size[path]}"
            requests.append((time, client, path, answer))
    return "".join(
        f"{client} - - [{datetime.fromtimestamp(START + time, UTC):%d/%b/%Y:%H:%M:%S %z}] "
        f'"GET {path} HTTP/1.1" {answer} "-" "example"\n'
        for time, client, path, answer in sorted(requests)
    )


if __name__ == "__main__":
    Path(__file__).with_name("access.log.gz").write_bytes(gzip.compress(log_text().encode(), mtime=0))
