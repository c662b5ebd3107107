"""One made-up set of posts, as each service and each export would write it."""

import csv
import gzip
import html
import io
import json
from datetime import UTC, datetime, timedelta

TEXTS = [
    "Ferry strike ends & crews return",
    'Bridge "Alpha" reopens, at last\nafter the flood',
    "Café prices rise; 3 < 4 say bakers",
    "Dam opens its gates — “all is well”",
    "Chess final goes to a tie-break",
]
POSTS = [
    {
        "id": str(1411963774567858179 + n),
        "source": f"desk{n % 2}",
        "created_at": datetime(2021, 7, 11 + n, 8, 22, 51, tzinfo=UTC) + timedelta(hours=2 * n),
        "text": text,
        "retweets": 1234 // (n + 1),
    }
    for n, text in enumerate(TEXTS)
]


def stamp(post, form="%Y-%m-%dT%H:%M:%S.000Z"):
    return post["created_at"].strftime(form)


def item(post):
    return post | {"created_at": stamp(post)}


def escaped(post):
    return html.escape(post["text"], quote=False)


def v1(post):
    return {
        "id": int(float(post["id"])),
        "id_str": post["id"],
        "created_at": stamp(post, "%a %b %d %H:%M:%S +0000 %Y"),
        "text": post["text"][:9] + "…",
        "extended_tweet": {"full_text": escaped(post)},
        "source": '<a href="https://example.org">An app</a>',
        "user": {"screen_name": post["source"]},
        "retweet_count": post["retweets"],
    }


def v1_retweet(post):
    return {"id_str": "7", "text": "RT @desk: …", "retweeted_status": v1(post)}


def v2(post):
    return {
        "id": post["id"],
        "author_id": post["source"][-1],
        "created_at": stamp(post),
        "text": post["text"][:9] + "…",
        "note_tweet": {"text": escaped(post)},
        "public_metrics": {"retweet_count": post["retweets"]},
    }


def v2_page(data, tweets=()):
    users = [{"id": str(n), "username": f"desk{n}"} for n in (0, 1)]
    return {"data": data, "includes": {"users": users, "tweets": list(tweets)}}


def v2_retweet(post, **reference):
    references = [{"type": "retweeted", "id": post["id"], **reference}]
    return {"id": "7", "text": "RT @desk: …", "referenced_tweets": references}


def snscrape(post):
    return {
        "_type": "snscrape.modules.twitter.Tweet",
        "id": int(post["id"]),
        "date": post["created_at"].isoformat(),
        "rawContent": escaped(post),
        "user": {"username": post["source"]},
        "retweetCount": post["retweets"],
        "retweetedTweet": None,
    }


def status(post):
    return {
        "id": post["id"],
        "created_at": stamp(post),
        "content": f"<p><span>{escaped(post).replace(chr(10), '<br />')}</span></p>",
        "spoiler_text": "",
        "account": {"acct": post["source"]},
        "reblogs_count": post["retweets"],
        "reblog": None,
    }


def boost(post):
    payload = status(post) | {"id": "7", "content": "", "reblog": status(post)}
    return {"stream": ["public"], "event": "update", "payload": json.dumps(payload)}


def view(post):
    return {
        "uri": f"at://did:plc:madeup/app.bsky.feed.post/{post['id']}",
        "author": {"handle": post["source"]},
        "record": {"text": post["text"], "createdAt": stamp(post), "langs": ["en"]},
        "repostCount": post["retweets"],
    }


def jetstream(post, operation="create", collection="app.bsky.feed.post"):
    commit = {"operation": operation, "collection": collection, "rkey": post["id"]}
    commit |= {} if operation == "delete" else {"record": view(post)["record"]}
    return {"did": "did:plc:madeup", "time_us": 1, "kind": "commit", "commit": commit}


def each(shape):
    return [shape(post) for post in POSTS]


RECORDS = {
    "items": each(item),
    "x-v1": each(v1),
    "x-v1-retweets": each(v1_retweet),
    "x-v1-search": [{"statuses": each(v1)}],
    "x-v2-stream": each(lambda post: v2_page(v2(post))),
    "x-v2-page": [v2_page(each(v2))],
    "x-v2-retweets": [v2_page(each(v2_retweet), each(v2))],
    "twarc-flat": each(lambda p: v2_retweet(p, **v2(p), author={"username": p["source"]})),
    "snscrape": each(snscrape),
    "mastodon": [each(status)],
    "mastodon-stream": each(boost),
    "bluesky": each(view),
    "bluesky-feed": [{"feed": [{"post": one} for one in each(view)]}],
}


def lines(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def table(separator=",", date="%Y-%m-%d %H:%M:%S", count="{}", **changes):
    output = io.StringIO()
    writer = csv.writer(output, delimiter=separator, lineterminator="\n")
    writer.writerow(["Tweet ID", "Username", "Created At (UTC)", "Text", "Retweet Count"])
    for post in POSTS:
        row = post | {"created_at": stamp(post, date), "retweets": count.format(post["retweets"])}
        writer.writerow((row | changes).values())
    return output.getvalue()


FILES = {f"{name}.jsonl": lines(records).encode() for name, records in RECORDS.items()} | {
    "utf16.jsonl": lines(each(item)).replace("\n", "\r\n").encode("utf-16"),
    "framed.jsonl": b"".join(b"\0\0\0\0\7" + lines([one]).encode() for one in each(item)),
    "array.json": json.dumps(each(item), indent=2).encode(),
    "array.json.gz": gzip.compress(json.dumps(each(v1)).encode()),
    "indented.json": json.dumps(v2_page(each(v2)), indent=2).encode(),
    "capitals.jsonl": lines({k.title(): v for k, v in one.items()} for one in each(item)).encode(),
    "tweets.js": b"window.YTD.tweets.part0 = "
    + json.dumps(
        each(lambda p: {"tweet": v1(p) | {"retweet_count": str(p["retweets"])}}), indent=1
    ).encode(),
    "plain.csv": table().encode(),
    "titled.csv": ("Text\nExported today, by a tool\n\n" + table()).encode("utf-8-sig"),
    "excel.csv": table(";", "%d.%m.%Y %H:%M:%S").replace("\n", "\r\n").encode("cp1252"),
    "american.csv": table(",", "%m/%d/%y %I:%M:%S %p", "{:,}").encode(),
    "british.csv.gz": gzip.compress(table(",", "%d/%m/%Y %H:%M:%S").encode()),
    "unicode.tsv": table("\t", "%B %d, %Y %H:%M:%S UTC").encode("utf-16-le"),
}


def sample_records():
    vector = {"created_at": "5 Jul 2021 8:22 PM", "vector": [1, 2.5], "keywords": ["a"]}
    records = [vector, jetstream(POSTS[0]), {"text": "東京で地震", "lang": "ja"}]
    return [json.dumps(one).encode() for one in records + [r[0] for r in RECORDS.values()]]


BAD = [
    b"{not json",
    b"",
    b'{"text": "caf\xe9"}',
    b'{"text": 7}',
    b'{"text": "a", "weight": NaN}',
    b'{"text": "a", "weight": -1}',
    b'{"text": "a", "weight": 1e999}',
    b'{"text": "a", "retweets": 1' + b"0" * 5000 + b"}",
    b'{"text": "\\ud800"}',
    b'{"text": "a", "created_at": "2999-01-01"}',
    b'{"text": "a", "x": ' + b"[" * 100 + b"]" * 100 + b"}",
    b"[" * 100_000,
]
