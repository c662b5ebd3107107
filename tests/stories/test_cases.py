"""Made-up logs, tickets and surveys that could mislead, and the stories that they get."""

from base64 import b64encode
from random import Random

import numpy as np
import pytest

from reference import at
from sievestream import Summarizer

COMPLAINTS = {
    "heating": "The radiator stays cold|No heat from the bedroom radiator|Our radiator is ice cold",
    "leak": "Water drips from the ceiling|The ceiling has a water stain|A leak in the hall ceiling",
    "lift": "The lift is stuck between floors|Lift doors will not shut|Our lift skips two floors",
    "rent": "My rent invoice is too high|Rent was debited early|Send a corrected rent invoice",
    "noise": "Neighbours play loud music|Loud parties next door|The neighbours are loud at night",
}
OPENINGS = ["", "Hello.", "Good evening.", "Dear landlord,", "Sorry to bother you.", "Second try:"]
SIGNATURE = (
    "\n\nNorthgate Lettings is registered in Wales under number 4471. Opinions here belong to "
    "their author alone. We scan attachments for viruses but accept no liability for damage."
)
ROUTINE = "pump valve boiler meter sensor relay polled primed rinsed tuned warmed idle"
FILLERS = "breaking watch live sources confirm exclusive video story details city big new"
EVENTS = {
    "election": "mayor ballot recount candidate turnout",
    "launch": "rocket satellite booster countdown orbit",
    "recall": "cheese listeria supermarket recall dairy",
    "marathon": "marathon runner record finish kilometre",
    "outage": "blackout grid substation electricity engineers",
}


@pytest.fixture
def random():
    return Random(0)


def mixed(random, **subjects):
    """Each subject is a count, and a function that makes a text or a post."""
    posts = []
    for subject, (count, make) in subjects.items():
        for n in range(count):
            made = make()
            posts.append(
                {"id": f"{subject}-{n}"} | ({"text": made} if isinstance(made, str) else made)
            )
    return random.sample(posts, len(posts))


def with_own_story(posts, **options):
    """The subjects that have most of their posts in one story, and are nine tenths of it."""
    one = Summarizer(objective="stories", **options)
    one.extend(posts)
    subjects = np.array([post["id"].partition("-")[0] for post in posts])
    stories = np.array(one.assign(posts))
    found = set()
    for pick in one.summary().items:
        inside, subject = subjects[stories == pick.story], pick.id.partition("-")[0]
        own = (inside == subject).sum()
        if own > (subjects == subject).sum() / 2 and own >= 0.9 * len(inside):
            found.add(subject)
    return found


@pytest.fixture
def complaints(random):
    def writer(wordings):
        return lambda: f"{random.choice(OPENINGS)} {random.choice(wordings)}.".strip()

    return mixed(random, **{name: (45, writer(s.split("|"))) for name, s in COMPLAINTS.items()})


def stories(posts, ending=str):
    """Each story's label and posts, when every text has an `ending` added."""
    posts = [post | {"text": post["text"] + ending()} for post in posts]
    one = Summarizer(objective="stories", k=5)
    one.extend(posts)
    ids, given = np.array([post["id"] for post in posts]), np.array(one.assign(posts))
    found = {pick.label: set(ids[given == pick.story]) for pick in one.summary().items}
    assert len(found) == 5
    return found


def line(random, form):
    """Makes lines with a new number at each {}."""
    return lambda: form.format(*random.choices(range(1, 250), k=form.count("{}")))


def traceback(random, error, frames):
    head = line(random, "ERROR Task {} crashed\nTraceback (most recent call last):\n")
    calls = [f'  File "mill/{name}.py", line 7, in {name}\n    go()\n' for name in "abcdefghi"]
    return lambda: head() + "".join(calls[: random.choice(frames)]) + error


@pytest.mark.parametrize(
    "outcomes", [("approved", "declined", "expired"), ("completed", "aborted", "postponed")]
)
def test_each_outcome_in_a_log_is_a_story(random, outcomes):
    form = "Payment {} at till{} was OUTCOME within {} ms"
    lines = [line(random, form.replace("OUTCOME", outcome)) for outcome in outcomes]
    subjects = dict(zip(outcomes, zip((210, 50, 5), lines, strict=True), strict=True))
    assert with_own_story(mixed(random, **subjects), k=5) == set(outcomes)


@pytest.mark.parametrize(
    "form",
    [
        '172.16.{}.{} - - "POST /api/rooms/{}/book HTTP/2.0" CODE {}',
        "method=PUT path=/files/{} status=CODE bytes={} took={}ms",
    ],
    ids=["access log", "fields"],
)
def test_each_status_in_a_log_is_a_story(random, form):
    counts = {"201": 170, "404": 60, "503": 25}
    subjects = {code: (n, line(random, form.replace("CODE", code))) for code, n in counts.items()}
    assert with_own_story(mixed(random, **subjects), k=5) == counts.keys()


def test_each_type_of_exception_is_a_story(random):
    errors = {"KeyError": 50, "ZeroDivisionError": 30, "PermissionError": 20}
    subjects = {error: (n, traceback(random, error, [3])) for error, n in errors.items()}
    posts = mixed(random, **subjects, done=(140, line(random, "INFO Task {} done by worker {}")))
    assert with_own_story(posts, k=7) == {*errors, "done"}


def test_the_depth_of_a_stack_makes_no_new_story(random):
    posts = mixed(
        random,
        crashed=(110, traceback(random, "ValueError: the batch is empty", range(1, 10))),
        done=(140, line(random, "INFO Task {} done by worker {}")),
    )
    assert with_own_story(posts, k=8) == {"crashed", "done"}


def test_a_rare_error_is_shown_among_many_routine_messages(random):
    words = ROUTINE.split()
    forms = ["DEBUG " + " ".join(random.sample(words, 5)) + " at {} rpm" for _ in range(18)]
    routine = {f"routine{n}": (22, line(random, form)) for n, form in enumerate(forms)}
    posts = mixed(random, **routine, fatal=(2, line(random, "FATAL Tank {} overflowed by {} l")))
    assert "fatal" in with_own_story(posts, k=6)


def test_lines_outside_the_sample_go_by_their_template(random):
    posts = mixed(
        random,
        granted=(900, line(random, "Granted entry to badge {} at gate {} of site {}")),
        denied=(400, line(random, "Denied entry to badge {} at gate {} of site {}")),
        battery=(200, line(random, "Reader {} has {} mV left")),
    )
    assert with_own_story(posts, k=5, sample=150) == {"granted", "denied", "battery"}


@pytest.mark.parametrize("share", [1, 0.4], ids=["all", "some"])
def test_a_footer_changes_no_story(random, complaints, share):
    assert stories(complaints, lambda: SIGNATURE * (random.random() < share)) == stories(complaints)


def test_a_quoted_thread_changes_no_story(random, complaints):
    def thread():
        earlier = random.sample("|".join(COMPLAINTS.values()).split("|"), 5)
        return "\n\nOn 3 May, the caretaker wrote:\n> " + "\n> ".join(earlier)

    assert stories(complaints, thread) == stories(complaints)


@pytest.mark.parametrize(
    "form", ['<img src="data:image/jpeg;base64,{}">', "![photo](data:image/gif;base64,{})"]
)
def test_inline_images_change_no_story(random, complaints, form):
    def image():
        return f" {form.format(b64encode(random.randbytes(500)).decode())}" * random.randrange(2)

    assert stories(complaints, image) == stories(complaints)


def test_answers_that_say_nothing_take_no_slot_and_join_no_story(random, complaints):
    blanks = ["n/a", "[deleted]", "-", "No idea", "Not sure", "nope", "Nothing else", "no comments"]
    empty = mixed(random, blank=(400, lambda: random.choice(blanks)))
    assert stories(complaints + empty) == stories(complaints)


def test_sentences_that_share_a_word_only_with_their_subject_are_one_story(complaints):
    """The lift's doors are too like "next door" to be told apart by words."""
    assert with_own_story(complaints, k=5) >= COMPLAINTS.keys() - {"lift", "noise"}


def event(random, name, fillers=0):
    words = EVENTS[name].split()
    return lambda: " ".join(random.sample(words, 3) + random.sample(FILLERS.split(), fillers))


def test_filler_words_do_not_join_stories(random):
    counts = dict(zip(EVENTS, (90, 70, 40, 25, 12), strict=True))
    subjects = {name: (n, event(random, name, fillers=3)) for name, n in counts.items()}
    assert with_own_story(mixed(random, **subjects), k=5) == EVENTS.keys()


@pytest.mark.parametrize(("count", "each"), [(3, 4), (5, 3), (2, 6)])
def test_a_few_vectors_that_are_all_alike_are_told_apart(random, count, each):
    normal = np.random.default_rng(0).normal
    common = normal(0, 2.2, 384)

    def around(centre):
        return lambda: {"vector": common + centre + normal(0, 0.55, 384)}

    subjects = {f"topic{n}": (each, around(normal(0, 1, 384))) for n in range(count)}
    assert with_own_story(mixed(random, **subjects), k=count) == subjects.keys()


def test_an_old_post_with_some_of_its_words_does_not_date_a_story(random):
    def dated(name, start, end):
        write = event(random, name)
        return lambda: {"text": write(), "created_at": at(random.randrange(start, end))}

    posts = mixed(
        random,
        election=(70, dated("election", 0, 40_000)),
        recall=(50, dated("recall", 0, 40_000)),
        stray=(1, lambda: {"text": "A toy rocket with a booster", "created_at": at(500)}),
        launch=(16, dated("launch", 39_400, 40_000)),
    )
    one = Summarizer(objective="stories", k=4)
    one.extend(posts)
    [launch] = [pick for pick in one.summary().items if pick.id.startswith("launch")]
    first = min(post["created_at"] for post in posts if post["id"].startswith("launch"))
    assert launch.since.isoformat() == first
