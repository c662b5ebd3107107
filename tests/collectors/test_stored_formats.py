"""What collectors stored in each of today's formats still opens. The posts are made up."""

import shutil
from contextlib import closing
from pathlib import Path

import msgspec

from jetstream import did, uri
from sievestream.collectors import rss_documents
from sievestream.collectors.bluesky import RepostCounts
from sievestream.collectors.bluesky_events import Profiles, Reposts
from sievestream.collectors.rss import Memory

STORED = Path(__file__).parents[1] / "fixtures" / "collectors"


def test_repost_counts_of_version_1_go_on():
    counts = msgspec.json.decode((STORED / "bluesky-counts-1.json").read_bytes(), type=RepostCounts)
    reposts = Reposts(2**20)
    reposts.restore(counts.posts)
    reposts.count(uri(1))
    assert [(one["id"], one["retweets"]) for one in reposts.last_counts()] == [(uri(1), 5)]


def test_profiles_of_version_1_keep_their_labels(tmp_path):
    shutil.copy(STORED / "profiles-1.sqlite", tmp_path)
    with closing(Profiles(tmp_path)) as profiles:
        assert (profiles.label(did("a")), profiles.label(did("b"))) == (None, "!no-unauthenticated")


def test_a_feeds_memory_of_version_2_repeats_nothing_and_keeps_a_reused_guids_id():
    memory = msgspec.json.decode((STORED / "rss-memory-2.json").read_bytes(), type=Memory)

    def sent(title):
        xml = (
            f'<rss version="2.0"><channel><item><guid isPermaLink="false">a</guid><title>{title}'
            "</title><pubDate>Tue, 11 Jun 2024 18:45:00 GMT</pubDate></item></channel></rss>"
        )
        document = rss_documents.recognise(xml.encode(), "")
        [entry] = rss_documents.entries(document, "http://a.example/")
        return memory.news("feed", entry, 1_800_000_000)

    assert sent("Mine closes") is None
    assert sent("Mine closes early")["id"].endswith("-1718131500")
