"""Choosing a `Mapping`: names propose paths, and a sample's values confirm or overrule them."""

import re
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

from sievestream.inputs import fields, times
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.mapping import Mapping
from sievestream.inputs.mapping.names import ORIGINAL, Strength
from sievestream.inputs.mapping.profile import Empty, Profile
from sievestream.inputs.mapping.scores import LIKELY, PROSE_WORDS, SURE, WEAK, Evidence
from sievestream.inputs.records import CONTENT, GROUP, Report
from sievestream.model.errors import Option, Remark
from sievestream.model.options import Markup, Reading
from sievestream.objectives.text.detection import usual_language

_VITAL = ("created_at", "retweets", "weight", "keywords", "vector", "deleted")
"""A default in place of one of these would be a misreading."""
_BY_NAME = ["source", "edited_at", "id", "url", "retweets", "weight", "lang"]
_BY_NAME += ["keywords", "vector", "deleted", "deleted_source"]
_OF_ORIGINAL = ("id", "source", "created_at", "text", "url", "retweets", "lang")
_CLOSE = 0.6
_SURE_TIME = re.compile(r"(?i)(^|\.)(creat|publish|posted|date|time)")
_LOOKS = {
    "text": "prose",
    "source": "an author",
    "score": "a count",
    "created_at": "a time",
    "vector": "a vector",
}


class Choice(NamedTuple):
    mapping: Mapping
    reasons: dict[str, str]
    """By role, why its first path was taken."""
    warnings: list[str]
    unused: list[str]
    """Of each path that could fill a role and does not, what it looks like and its flag."""
    ruled_out: set[str]
    """The roles for which a path with a usual name was passed over."""
    unnamed: set[str]
    """The roles that no path fills by its name."""
    counts_reposts: bool
    needs_date_order: bool

    @property
    def is_beyond_doubt(self) -> bool:
        """Every field has an item's own name, and no other looks like one."""
        are_own = all(paths[0] == role for role, paths in self.mapping.paths.items())
        return are_own and not (self.warnings or self.unused)

    def announce(self, report: Report) -> None:
        """Says which paths were guessed, what was passed over, and what else could be taken."""
        paths, fixed = self.mapping.paths, self.mapping.fixed
        first = {role: paths[role][0] for role in paths if role in self.reasons}
        guessed = [f"{role}={path}" for role, path in first.items() if path not in (role, *fixed)]
        if guessed:
            report.note("taking " + " ".join(guessed))
        if "score" in first and first["score"] not in fixed:
            report.note(f"there is no count of reposts, so {first['score']} is the weight.")
        for warning in self.warnings:
            report.warn(warning)
        for remark in self.unused:
            report.note(Remark("the unused ", remark))


def choose(
    profile: Profile, reading: Reading, *, is_table: bool = False, separator: str = ""
) -> Choice:
    return _PathChooser(profile, reading, is_table).choose(separator)


class _PathChooser:
    def __init__(self, profile: Profile, reading: Reading, is_table: bool) -> None:
        self._profile, self._reading, self._is_table = profile, reading, is_table
        self._parser = Mapping(
            {}, is_table=is_table, date_order=reading.date_order, timezone=reading.timezone
        )
        self._evidence = Evidence(profile, self._parser)
        self._guesses = reading.format != "item"
        self._own = {n for n in Reading.FIELDS if n in profile.kinds and profile.is_filled(n)}
        self._is_item = not is_table and not self._own.isdisjoint(CONTENT)
        self._given = reading.alternatives
        self._paths: dict[str, list[str]] = {}
        self._reasons: dict[str, str] = {}
        self._warnings: list[str] = []
        self._ruled_out: set[str] = set()
        self._by_values: set[str] = set()
        self._runners_up: set[str] = set()
        self._clocks: list[str] = []
        """The paths that hold only a time of day."""
        self._text = ""

    def choose(self, separator: str) -> Choice:
        self._choose_text()
        self._choose_time()
        self._keep_clock_and_zone()
        for role in _BY_NAME:
            self._take(role, self._usable(role))
        self._choose_score()
        if self._named(ORIGINAL + "id"):
            self._paths |= {ORIGINAL + role: self._named(ORIGINAL + role) for role in _OF_ORIGINAL}
        group = self._reading.group_by
        if group and group not in Reading.FIELDS:
            # `publish --group-by` passes the value on under a name of its own.
            self._paths[GROUP] = [group, GROUP]
        paths, mapping = self._paths, self._mapping(separator)
        unnamed = {role for role in Reading.FIELDS if self._by_values.issuperset(paths[role])}
        if paths["title"]:
            unnamed.discard("text")
        has_year_last = any(times.YEAR_LAST.match(str(one)) for one in self._values("created_at"))
        return Choice(
            mapping,
            self._reasons,
            self._warnings,
            self._unused() if self._profile.posts and self._guesses else [],
            self._ruled_out,
            unnamed,
            counts_reposts=bool(self._values("retweets", "weight")),
            needs_date_order=has_year_last and not mapping.date_order,
        )

    def _unused(self) -> list[str]:
        """The two likeliest paths for each role that no option has settled."""
        profile, paths, remarks = self._profile, self._paths, list[str]()
        used = {
            *self._runners_up,
            *paths["text"],
            *(p for some in paths.values() for p in some[:1]),
        }
        # No flag can name a path with a bar in it.
        used |= {path for path in profile.kinds if "|" in path}
        for role, look in _LOOKS.items():
            rivals = ("weight", "retweets", "score") if role == "score" else (role,)
            taken = next((paths[r][0] for r in rivals if self._values(r)), "")
            is_own = taken in rivals and role not in ("text", "source")
            if (
                is_own
                or self._given.keys() & rivals
                or (role == "score" and self._values("weight"))
            ):
                continue
            least = PROSE_WORDS if role == "text" else LIKELY
            found = list(self._evidence.ranked(role, self._text, used, least))
            if role == "score":
                found = [p for p in found if not self._evidence.objection(role, p, self._paths)]
            if role == "source" and taken:
                found = [p for p in found if profile.variety(p) > profile.variety(taken)]
                look = "a likelier author"
            if role == "created_at" and taken:
                found = [p for p in found if not self._evidence.are_the_same_times(p, taken)]
            for path in found[:2]:
                used.add(path)
                remarks.append(
                    Remark(f"{path} looks like {look}: ", Option("field", f"{role}={path}"))
                )
        return remarks

    def _values(self, *roles: str) -> list[object]:
        """The sample's values at the paths that have been chosen for these roles."""
        paths = [path for role in roles for path in self._paths[role]]
        return [value for path in paths for value in self._profile.values(path)]

    def _candidates(self, role: str) -> list[names.Candidate]:
        # On a topic, an item's `data` or `post` is something else than the item.
        wrapped = not self._is_item or bool(self._profile.posts)
        found = names.candidates(role, self._profile.kinds, self._text, wrapped=wrapped)
        return [one for one in found if self._guesses or names.plain(one.path) == names.plain(role)]

    def _named(self, role: str) -> list[str]:
        """Those whose names are enough. Outside tables, an item's own name wins beside its text."""
        if role in self._given and (self._is_table or not self._given[role]):
            return []
        found = [one for one in self._candidates(role) if one.strength < Strength.HINT]
        if not self._profile.posts:
            found = [one for one in found if self._profile.is_filled(one.path)]
        if not self._is_table:
            kinds = self._profile.kinds
            found.sort(key=lambda one: (one[:3], role == "created_at" and kinds[one.path] is str))
            found.sort(key=lambda one: one.path != role or one.distance > 0)
        return [one.path for one in found]

    def _usable(self, role: str) -> list[str]:
        """The named paths that the values do not rule out, or else a hinted one that fits."""
        named, kept = self._named(role), list[str]()
        for path in named:
            is_own = path == role != "title" and (not self._is_table or role in _VITAL)
            has_rival = len(named) > 1 or not self._is_item
            can_yield = not is_own or (role == "source" and has_rival)
            if not (can_yield and self._rules_out(role, path, is_first=not kept)):
                kept.append(path)
        if self._profile.posts and self._guesses and role not in self._given:
            if role == "url":
                kept.sort(key=lambda path: "://api." in str(self._profile.values(path)[:1]))
            if role != "created_at" and not any(map(self._profile.is_filled, kept)):
                found = self._found(role, but=named)
                self._name_runner_up(role, found if role == "source" else [])
                return [*found[:1], *kept]
            if role == "id" and not self._is_item and self._evidence.is_counter(kept[0]):
                # Where rows repeat a post, a counter would make a post of each.
                found = self._found(role, but=kept[:1])
                return [path for path in found if self._profile.variety(path) < 1][:1] or kept
            if role in ("source", "created_at"):
                ranks = {one.path: one[:3] for one in self._candidates(role)}
                self._name_runner_up(role, [p for p in kept if ranks[p] == ranks[kept[0]]])
        return kept

    def _name_runner_up(self, role: str, close: list[str]) -> None:
        """Of paths that are about as likely as the first, unless they say the same."""
        posts = self._profile.posts
        for other in close[1:]:
            pairs = ((post.get(close[0]), post.get(other)) for post in posts)
            differs = any(a != b and not any(map(fields.is_missing, (a, b))) for a, b in pairs)
            if role == "created_at":
                differs &= not any(
                    self._evidence.are_the_same_times(*two)
                    for two in permutations((close[0], other))
                )
            if differs:
                doubt = f"{close[0]} is taken as {role}, but the choice is close. "
                runner_up = Option("field", f"{role}={other}")
                self._runners_up.add(other)
                self._warnings.append(Remark(doubt, "For the runner-up, add ", runner_up, "."))
                return

    def _rules_out(self, role: str, path: str, *, is_first: bool) -> bool:
        failure = self._evidence.failure(role, path)
        why = str(failure or "").removesuffix(".") or self._evidence.objection(
            role, path, self._paths
        )
        if role == "id" and not self._profile.posts:
            # With no sample to show it, other names must tell that an id is the thread's.
            parent = names.steps(path)[-1] in ("postid", "videoid") and not self._paths.get("title")
            is_comment = "comment" in self._text.lower() or names.steps(path)[-1] == "videoid"
            why = "it names what the post replies to" if parent and is_comment else None
        if why and is_first and role != "edited_at":
            self._ruled_out.add(role)
            if not (role == "created_at" and path in self._clocks):
                name = role.replace("score", "weight")
                self._warnings.append(f"{path} is not taken as {name}: {why}.")
        return bool(why)

    def _found(self, role: str, but: list[str]) -> list[str]:
        """The free paths whose scores are enough, best first."""
        taken = {*but, *(path for paths in self._paths.values() for path in paths)}
        scores = self._evidence.ranked(role, self._text, taken)
        found = [p for p in scores if not self._evidence.objection(role, p, self._paths)]
        # Values alone add no label or count to an item, and do not choose among several counts.
        is_unsure = self._is_item and role != "vector"
        if is_unsure or (role == "score" and len(found) > 1):
            found = [path for path in found if scores[path] > SURE]
        self._by_values.update(found)
        return found

    def _take(self, role: str, paths: list[str], reason: str | None = None) -> None:
        self._paths[role] = list(dict.fromkeys([*self._given.get(role, ()), *paths]))
        if self._given.get(role):
            self._reasons[role] = "--field names it"
        elif paths and paths[0] in self._by_values:
            self._reasons[role] = reason or "its values fit"
        elif paths:
            usual = "it has an item's own name" if paths[0] == role else "it has a usual name"
            self._reasons[role] = reason or usual

    def _choose_text(self) -> None:
        """A title joins its body. An item's own text stands alone, unless it can be empty."""
        profile, reason = self._profile, None
        bodies, descriptions = self._named("text"), self._named("description")
        is_full = bodies and names.plain(bodies[0]) != "text" and profile.share(bodies[0]) > 0.9
        if is_full and profile.variety(bodies[0]) < 0.5:
            # A table of comments may repeat their post in every row.
            bodies.sort(key=lambda path: not profile.prose(path) > profile.words(path) / 2)
        given = [path for path in self._given.get("text", ()) if path in profile.kinds]
        self._text = next(iter(given or bodies or self._named("title") or descriptions), "")
        self._paths["text"] = bodies
        titles = [] if given else self._usable("title")
        if not titles and len(descriptions) > 1 and names.steps(descriptions[1])[-1] == "summary":
            titles = [descriptions.pop(1)]
        if bodies and names.plain(bodies[0]) == "text" and not self._has_holes(bodies[0], titles):
            titles = []
        if descriptions and (titles or not bodies) and not given:
            # Comments that some records lack belong to the record, and are not its body.
            weak = {one.path for one in self._candidates("text") if one.strength > Strength.USUAL}
            bodies = [p for p in bodies if p not in weak or not self._has_holes(p, titles)]
            bodies += descriptions
            self._by_values.update(descriptions)
        is_open = self._guesses and "text" not in self._given and not self._is_item
        is_open &= bool(profile.posts) and self._own.isdisjoint(("vector", "keywords"))
        # A title does not end the search for its body, which is longer.
        worded = [path for path in titles if self._may_be_text(path)]
        if is_open and not any(map(self._may_be_text, bodies)):
            prose = self._prose([*titles, *bodies], beside=worded)
            if prose:
                bodies, titles = [prose], [p for p in titles if p in worded or p in self._by_values]
                reason = (
                    f"it is the most like prose, with {profile.words(prose):.0f} words on average"
                )
        self._text = next(iter(given or bodies or titles), "")
        if (
            is_open
            and not titles
            and "title" not in self._given
            and names.plain(self._text) != "text"
        ):
            titles = self._found("title", but=[*bodies, *self._named("title")])[:1]
        self._take("text", bodies, reason)
        self._take("title", titles)

    def _may_be_text(self, path: str) -> bool:
        """Not a code, a status or a category, which have few words or few different values."""
        words = self._profile.words(path)
        is_varied = self._profile.variety(path) > 0.5
        return words >= PROSE_WORDS or (is_varied and (words >= 1 or names.plain(path) == "text"))

    def _has_holes(self, body: str, titles: list[str]) -> bool:
        """Whether some post has a title and nothing at `body`."""
        titled = [post for post in self._profile.posts if any(map(post.get, titles))]
        is_empty = self._profile.kinds[body] is Empty
        return is_empty or any(fields.is_missing(post.get(body)) for post in titled)

    def _prose(self, named: list[str], beside: list[str]) -> str | None:
        """The path whose values read most like posts, if any do. `beside` are their titles."""
        profile = self._profile
        least = max((1.2 * profile.prose(title) for title in beside), default=0)
        scores = self._evidence.ranked("text", self._text, named, least)
        words = max([PROSE_WORDS if named else 0, *map(profile.words, beside)])
        ranked = [path for path in scores if profile.words(path) >= words]
        close = [path for path in ranked if scores[path] >= _CLOSE * scores[ranked[0]]]
        # One with a usual name and no words may still be meant, if its values vary.
        varied = [path for path in named if profile.variety(path) > 0.5 and path not in beside]
        self._name_runner_up("text", [*close, *varied] if close else [])
        self._by_values.update(ranked[:1])
        return next(iter(ranked), None)

    def _choose_time(self) -> None:
        profile, evidence, reason = self._profile, self._evidence, None
        is_open = self._guesses and "created_at" not in self._given
        if is_open:
            self._clocks = [path for path in profile.kinds if evidence.holds_clocks(path)]
        paths = [path for path in self._usable("created_at") if path not in self._clocks]
        if is_open and profile.posts:
            is_dated = any(map(profile.is_filled, paths))
            is_local = is_dated and not evidence.is_absolute(paths[0])
            others = self._times(but=paths) if is_local or not is_dated else []
            if not is_dated and others:
                self._by_values.add(others[0])
                paths, reason = [others[0], *paths], "its values are times"
                self._name_runner_up("created_at", others)
            lacks_zone = paths and not evidence.is_absolute(paths[0])
            for other in [*paths[1:], *others] if lacks_zone else ():
                if evidence.is_absolute(other) and evidence.are_the_same_times(paths[0], other):
                    paths, reason = [other, *paths], f"it has the times of {paths[0]}, with a zone"
                    break
        self._take("created_at", paths, reason)
        if is_open and paths:
            is_day = any(names.plain(path) == "date" for path in paths) and not profile.posts
            hinted = [one.path for one in self._candidates("clock") if one.path in self._clocks]
            self._paths["clock"] = self._named("clock") if is_day else hinted[:1]
            self._paths["zone"] = self._named("zone")

    def _keep_clock_and_zone(self) -> None:
        """A flag that names the day which would be taken anyway leaves it its other columns."""
        given = self._given.get("created_at")
        if given and self._profile.posts:
            unaided = _PathChooser(self._profile, self._reading, self._is_table)
            unaided._given, unaided._paths, unaided._text = {}, dict(self._paths), self._text
            unaided._choose_time()
            if unaided._paths["created_at"][:1] == [given[0]]:
                self._paths |= {role: unaided._paths.get(role, []) for role in ("clock", "zone")}

    def _times(self, but: list[str]) -> list[str]:
        """The other paths that hold times: first those of a post's making, and those so named."""
        taken = {*but, *self._paths["text"], *self._paths["title"], *self._named("edited_at")}
        return list(self._evidence.ranked("created_at", self._text, taken, WEAK))

    def _choose_score(self) -> None:
        """With no count of reposts, points or likes are the weight."""
        counts = [one.path for role in ("retweets", "weight") for one in self._candidates(role)]
        counts = [*filter(names.roles_of, counts), *self._by_values & {*self._paths["retweets"]}]
        has_count = any(not self._profile.posts or self._profile.is_filled(p) for p in counts)
        if has_count or self._given.keys() & {"retweets", "weight"}:
            self._take("score", [])
            return
        paths = self._usable("score")
        if not (self._profile.posts or self._paths["title"] or self._named("forum")):
            # Only its values could tell a count of votes from a model's or a reviewer's score.
            paths = [path for path in paths if names.steps(path)[-1] != "score"]
        self._take("score", paths, "there is no count of reposts")

    def _mapping(self, separator: str) -> Mapping:
        profile, reading, paths = self._profile, self._reading, self._paths
        given = {path for alternatives in self._given.values() for path in alternatives}
        own = {r for r in paths if r in paths[r] and (not self._is_table or r in _VITAL)}
        fixed = given | own & set(Reading.FIELDS) | set(paths.get(GROUP, ()))
        guessed = {p for r in paths if r != "score" for p in paths[r][:1]} - fixed - self._by_values
        guessed |= self._by_values & {self._text}
        is_export = self._is_table or (bool(guessed) and self._guesses)
        is_cleaned = is_export and (self._is_table or self._text not in given)
        written = [one for one in self._values("text", "title") if isinstance(one, str)]
        markup: Markup = reading.markup or "none"
        if is_cleaned and not reading.markup:
            markup = "html" if fields.may_be_html(written) else "escaped"
        language = reading.language
        if written and not language and all(profile.share(p) <= 0.9 for p in paths["lang"]):
            language = usual_language(written[:1000])
        dates = (one for one in self._values("created_at") if isinstance(one, str))
        order_shown = next(filter(None, map(times.order_shown, dates)), None)
        required = {path for role in _VITAL for path in paths[role]}
        if not profile.posts:
            # With no sample, a looser name is too weak a reason to reject a record.
            required = {p for p in required if p not in paths["created_at"] or _SURE_TIME.search(p)}
        order = ["id", "source", "created_at", "title", *Reading.FIELDS]
        return replace(
            self._parser,
            paths={r: tuple(paths[r]) for r in dict.fromkeys([*order, *paths]) if paths.get(r)},
            fixed=frozenset(fixed),
            required=frozenset(() if self._is_item else required - self._by_values),
            parses_text=self._guesses or bool(profile.posts),
            markup=markup,
            folds_retweets=markup != "none" if reading.markup else is_export and self._guesses,
            skips_apps="source" not in given and (paths["source"] != ["source"] or self._is_table),
            date_order=reading.date_order or order_shown,
            language=language,
            has_rounded_ids=any(map(self._evidence.are_rounded, paths["id"][:1])),
            has_decimal_commas=separator == ";"
            and "," in "".join(map(str, self._values("weight"))),
        )
