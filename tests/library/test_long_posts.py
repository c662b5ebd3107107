"""Memory follows the posts that are held, however long each is."""

from sievestream import Summarizer
from sievestream.worker import buffer


def test_long_posts_are_filtered_and_buffered_a_few_at_a_time(monkeypatch):
    monkeypatch.setattr(buffer, "_MOST_KEYWORDS", 5000)
    most, fill = [0], buffer.Buffer._fill

    def noting(self, replica, chunk, rows, *more):
        taken = fill(self, replica, chunk, rows, *more)
        most.append(max(len(rows), len(list(self.items))))
        return taken

    monkeypatch.setattr(buffer.Buffer, "_fill", noting)
    one = Summarizer(k=3)
    one.extend({"id": n, "keywords": [f"{n}-{m}" for m in range(500)]} for n in range(100))
    summary = one.summary()
    assert (summary.stats.seen, len(summary.items), max(most)) == (100, 3, 10)
