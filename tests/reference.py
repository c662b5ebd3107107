"""The objectives from their definitions, and brute force. It shares no code with the product."""

import math
from collections import defaultdict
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


def ids(summary):
    return {item.id for item in summary.items}
