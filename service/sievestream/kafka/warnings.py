"""Warnings about trouble that can recur with every record."""

import logging
import time
from math import inf


class Throttled:
    def __init__(self, seconds: float = 30) -> None:
        self._seconds, self._last = seconds, -inf

    def __call__(self, message: str, *values: object) -> None:
        if time.monotonic() - self._last > self._seconds:
            self._last = time.monotonic()
            logging.getLogger(__name__).warning(message, *values)
