"""Every size that the product refuses to go beyond."""

K = 10_000
SMALLEST_EPSILON = 0.01
SAMPLE = 50_000
BUFFER = 1_000_000
RECORD_BYTES = 4 * 2**20
NESTING = 64
ID_LENGTH = 512
KEYWORDS = 5_000
DIMENSIONS = 16_384
WEIGHT = 1e18
COORDINATE = 1e18
EARLIEST = -30_610_224_000  # The year 1000.
LATEST = 221_845_392_000  # The year 9000.
FUTURE_SECONDS = 3600
GROUPS = 10_000
OTHER_GROUPS = "(other)"
"""The one group that all those beyond the limit share."""
QUIET_HALF_LIVES = 20
FEW_SUMMARIES = 16
"""With more at once, a worker saves time rather than traffic."""
OPEN_WINDOWS = 50_000
DELETED_IDS = 100_000
EDITS, EDITS_BYTES = 10_000, 16 * 2**20
FAST_CLOCK_SECONDS = 60
PAGE_CLIENTS = 500
WAITING_REQUESTS = 64
"""For each route that does real work."""
REPORT_BYTES = 10_000_000
"""Small enough to send by mail."""
SPLIT_SOURCES = 64
MESSAGE_BYTES = 32 * 2**20
OUTPUT_BYTES = MESSAGE_BYTES - 2**20
# A packed file may grow to the ratio times its size, or to the floor if that is more.
UNPACKING_RATIO = 200
UNPACKING_FLOOR = 256 * 2**20
WORKBOOK_FLOOR = 32 * 2**20
SPARSE_CELLS = 20_000_000
PACKING_DEPTH = 4
FRAME_BYTES = 128 * 2**20
RUNS_OF_ROWS = 10_000
"""Unbroken runs of rows with no id that the library remembers, to renumber them in a merge."""
