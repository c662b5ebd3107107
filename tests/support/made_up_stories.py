"""Made-up posts whose stories are known."""

from random import Random

from reference import at

STORIES = {
    "ferry": "ferry strike harbour crews walkout union islanders",
    "bridge": "bridge flood reopens engineers river traffic repairs",
    "comet": "comet telescope astronomers orbit tail visible tonight",
}


def posts_about(**counts):
    """Each has its story's first four words, and two of the others. Stories are mixed."""
    posts = []
    for name, count in counts.items():
        random, words = Random(name), STORIES[name].split()
        for n in range(count):
            text = " ".join([*words[:4], *random.sample(words[4:], 2)])
            posts.append(
                {"id": f"{name}-{n}", "source": f"desk{n % 7}", "created_at": at(0), "text": text}
            )
    return Random(0).sample(posts, len(posts))
