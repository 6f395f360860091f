"""Latency modelled from distance."""

import re
from functools import cache

import numpy as np

from restock.support.arrays import Floats

Place = tuple[float, float]
"""Latitude and longitude, in degrees."""

BASE_MS = 2.0
MS_PER_KM = 0.015
"""A round trip in fibre takes 0.01 ms per km, and cables run about 1.5 times the distance."""
_EARTH_RADIUS_KM = 6371.0

# CDNs also name sites by IATA's codes for cities. This maps each to one of the city's airports.
_CITIES = {
    "bjs": "pek", "bue": "eze", "buh": "otp", "chi": "ord", "jkt": "cgk", "lon": "lhr",
    "mil": "mxp", "mow": "svo", "nyc": "jfk", "osa": "itm", "par": "cdg", "rio": "gig",
    "rom": "fco", "sao": "gru", "sel": "icn", "sto": "arn", "tyo": "hnd", "was": "iad",
    "ymq": "yul", "yto": "yyz",
}  # fmt: skip


def distances_km(places: list[Place]) -> Floats:
    """The great circle between every two places, by the haversine formula."""
    latitude, longitude = np.radians(places).T
    rise = np.sin((latitude[:, None] - latitude) / 2) ** 2
    run = np.sin((longitude[:, None] - longitude) / 2) ** 2
    haversine = rise + np.outer(np.cos(latitude), np.cos(latitude)) * run
    distances: Floats = 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    return distances


def middle(places: list[Place]) -> Place:
    """The average of these places. Longitudes are averaged as angles, because of the date line."""
    latitude, longitude = np.radians(places).T
    direction = np.arctan2(np.sin(longitude).mean(), np.cos(longitude).mean())
    return float(np.degrees(latitude.mean())), float(np.degrees(direction))


def airport_of(node: str) -> Place | None:
    """Where a node is, if its name has one airport code in it: `fra`, `fra2`, `edge-fra-1`."""
    words = re.findall("[a-z]+", node.lower().partition(".")[0])
    codes = {word for word in words if len(word) == 3} - _NOT_PLACES
    if len(codes) != 1:
        return None
    code = codes.pop()
    return _airports().get(_CITIES.get(code, code))


_NOT_PLACES = {
    "api", "app", "ats", "aws", "box", "cdn", "dev", "gcp", "img", "lab", "log", "mid", "net",
    "new", "ngx", "old", "one", "pop", "srv", "two", "vod", "web", "www",
}  # fmt: skip
"""These words are common in host names, and are ignored although most are airport codes too."""


@cache
def _airports() -> dict[str, Place]:
    import airportsdata

    airports = airportsdata.load("IATA")
    return {code.lower(): (port["lat"], port["lon"]) for code, port in airports.items()}
