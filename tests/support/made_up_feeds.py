"""Endless made-up feeds, with records of the size and mix that each network sends.

Each takes items that lend their text, source and count, and a `Random`.
"""

import html
import json
from collections import deque
from datetime import UTC, datetime, timedelta, timezone
from itertools import count, cycle

_START = 1_700_000_000
_HOST = "https://social.example.org"
_POSTS = "app.bsky.feed.post"


def _stamp(seconds, zone=UTC, digits="milliseconds"):
    return datetime.fromtimestamp(seconds, zone).isoformat("T", digits).replace("+00:00", "Z")


def _token(random, length):
    return random.randbytes(length).hex()[:length]


def _user(name, number):
    counts = {"followers_count": number % 9973, "following_count": 310, "tweet_count": 5120}
    return {
        "id": str(number),
        "name": f"{name} ✨",
        "username": name,
        "created_at": "2012-03-04T05:06:07.000Z",
        "description": "A made-up account, which posts made-up news from a made-up town.",
        "profile_image_url": f"https://images.example.org/profile_images/{number}/a_normal.jpg",
        "verified": False,
        "public_metrics": counts | {"listed_count": 3},
    }


def _tweet(number, author, text, retweets, random):
    tweet_id, link = str(17 * 10**17 + number), f"https://example.org/{_token(random, 10)}"
    counts = {"retweet_count": retweets, "reply_count": 2, "like_count": 9, "quote_count": 0}
    span = {"start": 10, "end": 33}
    tweet = {
        "id": tweet_id,
        "edit_history_tweet_ids": [tweet_id],
        "author_id": author["id"],
        "conversation_id": tweet_id,
        "created_at": _stamp(_START + number // 100),
        "text": html.escape(text, quote=False),
        "lang": random.choice(["en"] * 8 + ["es", "und"]),
        "possibly_sensitive": False,
        "reply_settings": "everyone",
        "attachments": {},
        "geo": {},
        "public_metrics": counts,
        "entities": {
            "urls": [span | {"url": link, "expanded_url": link + "/news", "display_url": link[8:]}],
            "hashtags": [span | {"tag": "news"}] * random.randrange(3),
        },
    }
    topic = {"domain": {"id": "47", "name": "Brand"}, "entity": {"id": "10", "name": "Made up"}}
    if random.random() < 0.3:
        tweet["context_annotations"] = [topic] * random.randrange(1, 9)
    if random.random() < 0.03:
        tweet["note_tweet"] = {"text": " ".join([tweet["text"]] * 3)}
    return tweet


def x_stream(items, random):
    """Three in five are retweets. Popular tweets get more of them, and their counts grow."""
    originals, items = deque(maxlen=5000), cycle(items)
    for number in count():
        author = _user(f"reader{number % 50_000}", 10**9 + number % 50_000)
        users, tweets = [author], []
        if originals and random.random() < 0.6:
            drawn = random.choices(originals, k=3)
            original, by = max(drawn, key=lambda one: one[0]["public_metrics"]["retweet_count"])
            retweets = original["public_metrics"]["retweet_count"] + 1
            original["public_metrics"] = original["public_metrics"] | {"retweet_count": retweets}
            text = f"RT @{by['username']}: {html.unescape(original['text'])}"[:140]
            tweet = _tweet(number, author, text, retweets, random)
            tweet["referenced_tweets"] = [{"type": "retweeted", "id": original["id"]}]
            users, tweets = [author, by], [dict(original)]
        else:
            item = next(items)
            users = [author := _user(item["source"], sum(item["source"].encode()))]
            tweet = _tweet(number, author, item["text"], item.get("retweets", 0), random)
            if originals and (chance := random.random()) < 0.2:
                other, by = random.choice(originals)
                if chance < 0.005:
                    tweet["edit_history_tweet_ids"].insert(0, other["id"])
                else:
                    kind = random.choice(["quoted", "replied_to"])
                    tweet["referenced_tweets"] = [{"type": kind, "id": other["id"]}]
                    users, tweets = [author, by], [dict(other)]
            originals.append((dict(tweet), author))
        yield {
            "data": tweet,
            "includes": {"users": users} | ({"tweets": tweets} if tweets else {}),
            "matching_rules": [{"id": "1700000000000000001", "tag": "news"}],
        }


def bare_tweets(items, random):
    return (message["data"] for message in x_stream(items, random))


def _reference(random):
    uri = f"at://did:plc:{_token(random, 24)}/{_POSTS}/{_token(random, 13)}"
    return {"cid": "bafyrei" + _token(random, 52), "uri": uri}


def _skeet(text, seconds, random):
    """Each client spells the time in its own way."""
    zone = timezone(timedelta(hours=9)) if random.random() < 0.05 else UTC
    digits = random.choice(["milliseconds"] * 8 + ["seconds", "microseconds"])
    record = {"$type": _POSTS, "createdAt": _stamp(seconds, zone, digits), "text": text}
    if random.random() < 0.9:
        record["langs"] = [random.choice(["en"] * 8 + ["ja", "pt"])]
    if random.random() < 0.4:
        record["reply"] = {"parent": _reference(random), "root": _reference(random)}
    if random.random() < 0.2:
        feature = {"$type": "app.bsky.richtext.facet#tag", "tag": "news"}
        record["facets"] = [{"features": [feature], "index": {"byteEnd": 9, "byteStart": 4}}]
    if random.random() < 0.25:
        blob = {"$type": "blob", "ref": {"$link": "bafkrei" + _token(random, 52)}, "size": 81_234}
        image = {"alt": "", "aspectRatio": {"height": 900, "width": 1200}, "image": blob}
        record["embed"] = {"$type": "app.bsky.embed.images", "images": [image]}
    if random.random() < 0.01:
        values = [{"val": random.choice(["nudity", "spoiler"])}]
        record["labels"] = {"$type": "com.atproto.label.defs#selfLabels", "values": values}
    return record


def jetstream(items, random, posts=1.0):
    """`posts` is their share of the commits. Four in a hundred commits are deletions."""
    recent, items = deque(maxlen=5000), cycle(items)
    for number in count():
        seconds, did = _START + number / 1000, f"did:plc:{_token(random, 24)}"
        event = {"did": did, "time_us": round(seconds * 1e6), "kind": "commit"}
        if (chance := random.random()) < 0.003:
            about = {"did": did, "seq": number, "time": _stamp(seconds)}
            if chance < 0.0001:
                about |= {"active": False, "status": random.choice(["deleted", "deactivated"])}
            kind = "account" if chance < 0.002 else "identity"
            yield event | {"kind": kind, kind: about}
            continue
        others = ["app.bsky.feed.like"] * 6 + ["app.bsky.feed.repost", "app.bsky.graph.follow"]
        collection = _POSTS if random.random() < posts else random.choice(others)
        commit = {"rev": _token(random, 13), "operation": "create", "collection": collection}
        commit["rkey"] = _token(random, 13)
        if chance < 0.045:
            commit["operation"] = "update" if chance < 0.005 else "delete"
            if collection == _POSTS and recent:
                event["did"], commit["rkey"] = random.choice(recent)
        if commit["operation"] != "delete":
            if collection == _POSTS:
                record = _skeet(next(items)["text"], seconds - 0.4, random)
                recent.append((event["did"], commit["rkey"]))
            else:
                subject = did if "follow" in collection else _reference(random)
                record = {"$type": collection, "createdAt": _stamp(seconds), "subject": subject}
            commit |= {"record": record, "cid": "bafyrei" + _token(random, 52)}
        yield event | {"commit": commit}


def firehose(items, random):
    return jetstream(items, random, posts=0.12)


def second_form(event):
    kind = event["kind"]
    payload = {"$type": f"network.bsky.jetstream.subscribeEvents#{kind}", "did": event["did"]}
    payload |= {"seq": 1, "time": _stamp(event["time_us"] / 1e6, digits="microseconds")}
    return {"$type": "message", "payload": payload | event.get("commit", {kind: event[kind]})}


def _account(name, random):
    picture = f"{_HOST}/system/accounts/avatars/109/302/original/{_token(random, 16)}.png"
    return {
        "id": str(random.getrandbits(56)),
        "username": name,
        "acct": f"{name}@example.org",
        "display_name": f"{name} 🐘",
        **dict.fromkeys(["locked", "bot", "discoverable", "indexable", "group"], False),
        "created_at": "2022-11-07T00:00:00.000Z",
        "note": "<p>A made-up account, which posts made-up news from a made-up town.</p>",
        **dict.fromkeys(["url", "uri"], f"{_HOST}/@{name}"),
        **dict.fromkeys(["avatar", "avatar_static", "header", "header_static"], picture),
        **dict.fromkeys(["followers_count", "following_count", "statuses_count"], 1234),
        "last_status_at": "2023-11-14",
        "emojis": [],
        "fields": [{"name": "Web", "value": f'<a href="{_HOST}">home</a>', "verified_at": None}],
    }


def _status(number, item, random):
    status_id, seconds = str(111 * 10**15 + number), _START + number / 100
    link = f"{_HOST}/@{item['source']}/{status_id}"
    tag = f'<a href="{_HOST}/tags/news" class="mention hashtag" rel="tag">#<span>news</span></a>'
    card = {"url": link, "title": item["text"][:60], "description": item["text"], "type": "link"}
    size = {"width": 1200, "height": 900, "size": "1200x900", "aspect": 1.3333333333333333}
    image = {"id": status_id, "type": "image", "url": link, "meta": {"original": size}}
    return {
        "id": status_id,
        "created_at": _stamp(seconds),
        **dict.fromkeys(["in_reply_to_id", "in_reply_to_account_id", "reblog", "poll"]),
        "sensitive": False,
        "spoiler_text": "News" if random.random() < 0.05 else "",
        "visibility": random.choice(["public"] * 90 + ["unlisted"] * 9 + ["private"]),
        "language": random.choice(["en"] * 8 + ["de", None]),
        "uri": link,
        "url": link,
        "replies_count": 0,
        "reblogs_count": item.get("retweets", 0) // 50,
        "favourites_count": 3,
        "edited_at": _stamp(seconds + 60) if random.random() < 0.03 else None,
        "content": f"<p>{html.escape(item['text'])}</p><p>{tag}</p>",
        "account": _account(item["source"], random),
        "media_attachments": [image] * (random.random() < 0.25),
        "mentions": [],
        "tags": [{"name": "news", "url": f"{_HOST}/tags/news"}],
        "emojis": [],
        "card": card if random.random() < 0.4 else None,
    }


def statuses(items, random):
    """One in five is a boost."""
    recent = deque(maxlen=5000)
    for number, item in enumerate(cycle(items)):
        status = _status(number, item, random)
        if recent and random.random() < 0.2:
            status |= {"content": "", "url": None, "reblog": random.choice(recent)}
        else:
            recent.append(status)
        yield status


def mastodon_events(items, random):
    for status in statuses(items, random):
        event = "status.update" if status["edited_at"] else "update"
        yield {"stream": ["public"], "event": event, "payload": json.dumps(status)}
        if random.random() < 0.03:
            yield {"stream": ["public"], "event": "delete", "payload": status["id"]}


FEEDS = {
    "x": x_stream,
    "tweets": bare_tweets,
    "jetstream": jetstream,
    "firehose": firehose,
    "jetstream-2": lambda items, random: map(second_form, jetstream(items, random)),
    "mastodon": statuses,
    "mastodon-events": mastodon_events,
}
