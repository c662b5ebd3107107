"""The one way from a record to the fields of its items, for topics, files and calls alike."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from sievestream.inputs import jsontext
from sievestream.inputs.fields import is_missing, parse_count
from sievestream.inputs.formats.posts import Found, PostFinder
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.choice import Choice, choose
from sievestream.inputs.mapping.mapping import IdWatch, Mapping
from sievestream.inputs.mapping.profile import Profile, Shape, shape_of
from sievestream.inputs.records import GROUP, Record, Report, dig
from sievestream.model.errors import ItemError
from sievestream.model.options import Reading

_SHAPES = 1024


class Reader:
    """A post's mapping is a function of the options, the sample if there is one, and its shape."""

    def __init__(self, reading: Reading, report: Report, sample: Sequence[object] = ()) -> None:
        self.reading, self.report = reading, report
        self.finder = PostFinder(reading)
        self.choice: Choice | None = None
        """What the sample's values chose, if it has posts in no network's format."""
        self.has_known_posts = False
        """Whether the sample has posts or deletions in a network's format."""
        self._sampled_paths: frozenset[str] = frozenset()
        self.given = [path for paths in reading.alternatives.values() for path in paths]
        self.deciding = set(self.given)
        """The paths, beyond the usual ones, whose presence changes how a record is read."""
        self._mapping_of_shape = lru_cache(_SHAPES)(self._choose)
        self.ids = IdWatch(report)
        paths = {name: paths for name, paths in reading.alternatives.items() if paths}
        if reading.group_by not in (None, *Reading.FIELDS):
            paths[GROUP] = (str(reading.group_by), GROUP)
        self._from_options = Mapping(
            paths,
            fixed=frozenset(path for some in paths.values() for path in some),
            date_order=reading.date_order,
            timezone=reading.timezone,
        )
        if sample:
            self._read_sample(sample)

    def _read_sample(self, sample: Sequence[object]) -> None:
        whole, parts = list[Record](), list[Record]()
        for record in sample:
            with suppress(ItemError):
                for post in self.finder.find(record):
                    edit = {"edited_at": 1} if post.defaults.get("edited_at") else {}
                    if post.written is record and post.known is None:
                        whole.append(post.written)
                    elif post.known is None:
                        parts.append({**edit, **post.written})
                    self.has_known_posts |= post.known is not None or post.deletes
        # If most records are posts, the lists of the others hold no posts either.
        are_posts = 2 * len(whole) > len(sample)
        if posts := whole if are_posts else [*whole, *parts][: max(len(sample), 1000)]:
            profile = Profile.of(posts)
            self.choice = choose(profile, self.reading)
            self._sampled_paths = frozenset(profile.kinds)
            telling = (self.choice.mapping.paths.get(role, ()) for role in ("text", "created_at"))
            tops = frozenset(path.partition(".")[0] for paths in telling for path in paths)
            self.deciding |= tops
            has_text = "text" in self.choice.mapping.paths
            self.finder = PostFinder(self.reading, tops if are_posts and has_text else frozenset())

    def mapping_of(self, post: Record) -> Mapping:
        shape = shape_of(post)
        if self.given:
            shape += tuple((path, object) for path in self.given if dig(post, path) is not None)
        return self._mapping_of_shape(shape)

    def _choose(self, shape: Shape) -> Mapping:
        """What a sample did not settle is taken by its name, as on a topic."""
        kinds = dict(sorted(shape, key=lambda one: one[0]))
        choice = choose(Profile(kinds), self.reading)
        if not (sampled := self.choice):
            choice.announce(self.report)
            return choice.mapping
        usual, named, seen = sampled.mapping, choice.mapping, self._sampled_paths
        text = usual.paths.get("text", ("",))[0]
        # In a file of mixed shapes, this one has its text under another usual name.
        is_other = "text" in named.paths and "text" in names.roles_of(text) and text not in kinds
        if not is_other and seen.issuperset(kinds):
            return usual
        paths = dict(usual.paths)
        for role, more in named.paths.items():
            is_open = is_other and role not in sampled.ruled_out
            new = [path for path in more if is_open or path not in seen]
            if new and (role != "score" or is_other or not sampled.counts_reposts):
                paths[role] = tuple(dict.fromkeys([*paths.get(role, ()), *new]))
        if usual.markup == "none":
            usual = replace(usual, markup=named.markup, folds_retweets=named.folds_retweets)
        return replace(usual, paths=paths, fixed=usual.fixed | named.fixed)

    def read(self, record: Any) -> list[Record]:
        """The fields of each post in JSON, parsed or not. A bad post has its error as its text."""
        record = jsontext.parse(record) if isinstance(record, bytes) else record
        found, posts = self.finder.find(record), []
        for post in found:
            try:
                posts.append(self._fields(post, record))
            except ItemError as error:
                posts.append({"text": error})
        return posts

    def _fields(self, post: Found, root: object) -> Record:
        if post.known is None:
            fields = (mapping := self.mapping_of(post.written)).apply(post.written, self.report)
            if not ("edited_at" in fields or "retweet" in fields or post.defaults):
                self.ids.watch(mapping, [(fields.get("id"), fields.get("text"))])
        else:
            fields = self._completed(post.written, post.known)
        if self._from_options.paths and (post.known is not None or post.written is not root):
            # A path that the options give may start from the post, or from the whole record.
            outer = self._from_options.apply(root, self.report) if isinstance(root, dict) else {}
            inner = self._from_options.apply(post.written, self.report)
            fields |= outer | inner if post.known is not None else _without(outer, inner)
        if post.deletes:
            return {**post.defaults, "id": fields.get("id"), "deleted": True}
        return {**post.defaults, **{n: v for n, v in fields.items() if v is not None}}

    def _completed(self, written: Record, known: Record) -> dict[str, Any]:
        fields = {name: value for name, value in known.items() if value is not None}
        if isinstance(count := fields.get("retweets"), str):
            fields["retweets"] = None if is_missing(count) else parse_count(count.strip())
        if "text" in known and not known.get("url"):
            # It only looks like that network's, so it may have other names too.
            with suppress(ItemError):
                return self.mapping_of(written).apply(written, self.report) | fields
        return fields


def _without(fields: Record, others: Record) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name not in others}
