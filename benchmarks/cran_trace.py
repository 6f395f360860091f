"""Builds the README's trace, cran-week1.csv.gz, from the public logs of Posit's CRAN mirror.

python -m benchmarks.cran_trace              downloads the logs of 1 to 7 May 2014
python -m benchmarks.cran_trace FILE...      reads daily logs that you already have

The logs are the work of Posit (formerly RStudio), which publishes a file a day at
http://cran-logs.rstudio.com/. Each line is one download of an R package. The trace keeps the real
times, packages and order. The rest is modelled:

- The logs name no cache, so the client's country picks a node of benchmarks/fleets/world.yaml.
- The logs have no URL, so the key is the package's file name for the client's operating system.
- The logged size of a file varies, so every request for a key gets the largest one.
- A line that names no package is left out.

These rules were worked out from the log of 3 May. For that day they give the same times, nodes and
keys as the README's trace, in the same order. They have not been checked on the other six days,
and a country that is absent on 3 May goes to the default node here, perhaps wrongly. So the
script ends by saying whether its result is identical to the README's trace.
"""

import argparse
import gzip
import hashlib
import sys
import zlib
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

import polars as pl

LOGS_URL = "http://cran-logs.rstudio.com"
DAYS = [f"2014-05-{day:02}" for day in range(1, 8)]

COUNTRIES = {
    "arn": "BY DK EE FI LT LV NO RU SE",
    "bom": "BD IN LK NP PK",
    "cdg": "FR LU",
    "fra": "AT BG CH CZ DE HR HU PL RO RS SI SK UA",
    "gru": "AR BO BR CL CO CR EC PE UY",
    "hkg": "CN HK MO TW",
    "lhr": "BE GB IE IS NL",
    "mad": "DZ ES KE MA NG PT TN ZA",
    "mxp": "AE EG GR IL IR IT SA TR",
    "nrt": "JP KR",
    "sin": "ID MY PH SG TH VN",
    "syd": "AU NZ",
}
"""The ISO codes of the countries that each node serves."""
DEFAULT_NODE = "iad"
"""The node that serves North America, and every other country that is not listed."""

README_SHA256 = "3bf03b282b2fed202acece524e7a3a192625e21aecfd16403eae4eefe2d3041d"
"""The digest of the README's trace before compression."""
README_REQUESTS = {
    "arn": 48_511, "bom": 29_517, "cdg": 29_326, "fra": 104_946, "gru": 39_864,
    "hkg": 58_581, "iad": 395_770, "lhr": 70_683, "mad": 43_052, "mxp": 23_991,
    "nrt": 65_183, "sin": 13_219, "syd": 22_151,
}  # fmt: skip
"""How many requests each node has in the README's trace."""


def download(url):
    print(f"Downloading {url}", file=sys.stderr)
    with urlopen(url, timeout=60) as response:
        return response.read()


def requests_in(log):
    """The requests in the bytes of one daily log, gzipped or not, in the order of its lines."""
    lines = pl.read_csv(
        gzip.decompress(log) if log.startswith(b"\x1f\x8b") else log,
        columns=["date", "time", "size", "r_os", "package", "version", "country"],
        infer_schema=False,  # or version 1.10 would become 1.1
        null_values="NA",
    )
    time = pl.concat_str("date", "time", separator=" ").str.to_datetime("%Y-%m-%d %H:%M:%S")
    node_of = {country: node for node, codes in COUNTRIES.items() for country in codes.split()}
    extension = (
        pl.when(pl.col("r_os").str.starts_with("mingw"))
        .then(pl.lit("zip"))
        .when(pl.col("r_os").str.starts_with("darwin"))
        .then(pl.lit("tgz"))
        .otherwise(pl.lit("tar.gz"))
    )
    return lines.drop_nulls(["date", "time", "size", "package", "version"]).select(
        time=time.dt.epoch("s"),
        node=pl.col("country").replace_strict(node_of, default=DEFAULT_NODE),
        key=pl.format("/{}_{}.{}", "package", "version", extension),
        size=pl.col("size").cast(pl.Int64),
    )


def trace_of(days):
    """Join the days' requests. Those of the same second keep the order that they had."""
    requests = pl.concat(days).sort("time", maintain_order=True)
    return requests.with_columns(pl.col("size").max().over("key"))


def comparison(trace):
    """A sentence that says how this trace compares with the README's."""
    if hashlib.sha256(trace.write_csv().encode()).hexdigest() == README_SHA256:
        return "It is identical to the README's trace."
    requests = dict(trace["node"].value_counts().iter_rows())
    differences = [
        f"{node} {difference:+,}"
        for node, expected in README_REQUESTS.items()
        if (difference := requests.get(node, 0) - expected)
    ]
    how = ", ".join(differences) or "the same at every node"
    return f"It differs from the README's trace, so a replay's figures may too. Requests: {how}."


def main(arguments=None):
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.cran_trace",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help="a daily log")
    parser.add_argument(
        "-o", "--output", type=Path, default="cran-week1.csv.gz", help="default: %(default)s"
    )
    parser.add_argument("--url", default=LOGS_URL, help="where the logs are; default: %(default)s")
    options = parser.parse_args(arguments)

    urls = [f"{options.url.rstrip('/')}/{day[:4]}/{day}.csv.gz" for day in DAYS]
    days = []
    for source in options.files or urls:
        try:
            log = source.read_bytes() if options.files else download(source)
        except (OSError, HTTPException, ValueError) as error:
            advice = "" if options.files else "; try again, or give the daily logs as files"
            sys.exit(f"{source} cannot be read ({error}){advice}")
        try:
            days.append(requests_in(log))
        except (pl.exceptions.PolarsError, OSError, EOFError, zlib.error) as error:
            cause = str(error).partition("\n")[0]
            sys.exit(f"{source} is not a whole daily log of the CRAN mirror ({cause})")

    trace = trace_of(days)
    text = trace.write_csv().encode()
    try:
        options.output.write_bytes(
            gzip.compress(text, mtime=0) if options.output.suffix == ".gz" else text
        )
    except OSError as error:
        sys.exit(f"{options.output} cannot be written ({error.strerror})")
    print(f"Wrote {options.output}: {len(trace):,} requests for {trace['key'].n_unique():,} keys.")
    print(comparison(trace))


if __name__ == "__main__":
    main()
