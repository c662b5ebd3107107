"""The objectives from their definitions, and brute force. It shares no code with the product."""

import math
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from itertools import combinations

import numpy as np

WORDS = [f"w{n}" for n in range(12)]


def weight(post):
    return post["weight"] if "weight" in post else max(post.get("retweets", 1), 1)


def value(posts, objective="keywords"):
    if objective == "logdet":
        if not posts:
            return 0.0
        points = np.array([post["vector"] for post in posts], float)
        similarity = np.exp(-np.linalg.norm(points[:, None] - points, axis=2))
        return float(np.linalg.slogdet(np.eye(len(posts)) + 10 * similarity)[1])
    scores = defaultdict(list)
    for post in posts:
        for word in post["keywords"]:
            scores[word].append(weight(post) / len(post["keywords"]))
    combine = max if objective == "coverage" else sum
    return sum(math.sqrt(combine(found)) for found in scores.values())


def keywords_again(items):
    """`keywords` as a user would write it."""
    return value([{"keywords": item.keywords, "weight": item.weight} for item in items])


keywords_again.degree = 0.5


def standing(records, half_life=None, as_of=None):
    """The heaviest copy of each id that was never deleted, with its weight at `as_of`."""
    deleted = {record["id"] for record in records if record.get("deleted")}
    posts = sorted((record for record in records if record["id"] not in deleted), key=weight)
    posts = list({post["id"]: post for post in posts}.values())
    if not half_life or not posts:
        return posts
    ages = [(as_of - datetime.fromisoformat(post["created_at"])).total_seconds() for post in posts]
    return [
        p | {"weight": weight(p) * 0.5 ** (a / half_life)} for p, a in zip(posts, ages, strict=True)
    ]


def edited(record):
    """Times made by `at` sort as text, and a copy that was never edited comes first."""
    return record.get("edited_at", "")


def last_edit(records):
    return max((edited(record) for record in records if not record.get("deleted")), default="")


def survives(copy, records):
    """Whether it proves that it came after each of the deletions among these records of its id."""
    return all("" < edited(record) < edited(copy) for record in records if record.get("deleted"))


def at(seconds):
    """So long after the start of June 2021."""
    return (datetime(2021, 6, 1, tzinfo=UTC) + timedelta(seconds=seconds)).isoformat()


def optimum(posts, k, objective="keywords"):
    return max(value(chosen, objective) for chosen in combinations(posts, min(k, len(posts))))


def greedy_value(posts, k, objective="keywords"):
    chosen, left = [], list(posts)
    while left and len(chosen) < k:
        chosen.append(max(left, key=lambda post: value([*chosen, post], objective)))
        left.remove(chosen[-1])
    return value(chosen, objective)


def random_posts(random, count, words=WORDS):
    """Made-up posts that suit every objective, with overlapping words and heavy-tailed weights."""
    return [
        {
            "id": f"p{n}",
            "source": f"s{random.randrange(3)}",
            "created_at": "2021-06-01T00:00:00Z",
            "keywords": random.sample(words, random.randint(1, 4)),
            "weight": round(random.paretovariate(0.7), 3),
            "vector": [round(random.random() * 2, 3) for _ in range(2)],
        }
        for n in range(count)
    ]


def additive(name, worth, **more):
    """A post that is worth exactly `worth`, whatever else is chosen."""
    return {"id": name, "keywords": [name], "weight": worth**2, **more}


def deletion(item_id):
    return {"id": item_id, "deleted": True}


def ids(summary):
    return {item.id for item in summary.items}
