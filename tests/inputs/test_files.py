"""Files of every kind, through the commands."""

import gzip
import json
from random import Random

import numpy as np
import pytest
from click.testing import CliRunner

import made_up_formats as made_up
from made_up_formats import FILES, POSTS, table
from sievestream import Summarizer
from sievestream.cli.inputs import Input
from sievestream.cli.main import sievestream
from sievestream.inputs.sources import opening
from sievestream.inputs.times import to_seconds
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Files, Options
from stack import cli

EXPECTED = sorted(
    (p["id"], p["source"], made_up.stamp(p, "%Y-%m-%dT%H:%M:%SZ"), p["text"], p["retweets"])
    for p in POSTS
)


def gist(items):
    """A Bluesky id ends with the post's own."""
    fields = ("source", "created_at", "text", "weight")
    return sorted((i["id"].rpartition("/")[2], *map(i.get, fields)) for i in items)


@pytest.fixture
def summarize(tmp_path):
    def run(data, *flags, name="posts.csv"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        result = CliRunner().invoke(
            sievestream, ["summarize", str(tmp_path / name), "--json", *flags]
        )
        items = json.loads(result.stdout)["items"] if result.stdout else None
        return items, result.stderr + str(result.exception or "")

    return run


@pytest.mark.parametrize("block", [64, 2**18])
@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_one_summary(summarize, name, block, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK", block)
    assert gist(summarize(FILES[name], name=name)[0]) == EXPECTED


def test_every_format_gives_that_summary_through_a_topic(stack):
    """Each topic is also read alone, so that no format can stand in for another."""
    node = stack.run("all", "--k", 1000, "--flush-after", "100ms").ready()
    runner = CliRunner(env=stack.env)
    for name, data in FILES.items():
        (stack.folder / name).write_bytes(data)
        sent = runner.invoke(sievestream, ["publish", str(stack.folder / name), "--source", name])
        assert sent.exit_code == 0
        summarizer = Summarizer()
        summarizer.extend(record.value() for record in stack.records(f"source.{name}"))
        assert gist(summarizer.summary().model_dump(mode="json")["items"]) == EXPECTED, name
    total = sum(len(stack.records(f"source.{name}")) for name in FILES)
    summary = stack.summary(seen=total)
    assert sorted(set(gist(summary["items"]))) == EXPECTED
    assert (len(summary["items"]), summary["stats"]["rejected"]) == (2 * len(POSTS), 0)
    assert node.poll() is None


@pytest.mark.parametrize(("name", "source"), [("AP-cp1252", "AP"), ("dailymaverick",) * 2])
def test_real_exports_match_the_clean_items(shared, name, source):
    given = Input([str(shared / f"data/exports/rtweet-{name}.csv")], Options(), Files())
    read = [(i.id, i.source, i.time, i.text, i.weight) for _, b in given.read() for i in b.items]
    clean = [
        (i["id"], i["source"], to_seconds(i["created_at"]), i["text"], max(i["retweets"], 1))
        for i in map(json.loads, (shared / "data/news-2021.jsonl").read_bytes().splitlines())
        if i["source"] == source
    ]
    assert sorted(read) == sorted(clean)


def test_it_says_which_columns_it_took_and_what_it_lacks(summarize):
    said = summarize("Body,Stars\nDam opens,4\n")[1]
    assert "taking text=Body" in said
    assert "no weight was found" in said
    assert "no time was found" in said
    [item], _ = summarize("Body,Stars\nDam opens,4.5K\n", "--field", "retweets=stars")
    assert item["weight"] == 4500
    [item], said = summarize("Body,Likes\nDam opens,4\n")
    assert item["weight"] == 4
    assert "there is no count of reposts, so Likes is the weight" in said


@pytest.mark.parametrize("rounded", ["1.41E+18", "1,41196E+18", "1411963774567850000"])
def test_rounded_ids_do_not_merge_posts(summarize, rounded):
    items, said = summarize(table(id=rounded))
    assert len(items) == len(POSTS)
    assert "have been rounded" in said


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ('""\n', "there are no records in it"),
        (table(created_at="05/07/2021"), "posts.csv:2: in created_at '05/07/2021', day and month"),
        ("Dam opens,4\nFair ends,5\n", "Name it with --field 'text=#1'"),
        ("text,text\na,b\n", "two columns named 'text'"),
        ("text,retweets\nDam opens, at last,4\n", ":2: this row has 3 cells"),
        ('text,retweets\n"Dam opens,4\nFair ends,5\n', "quotes of lines 2 to 3 do not match"),
        ('text,weight\nDam opens,"1,234"\n', "could be a fraction or over a thousand"),
        (gzip.compress(table().encode(), mtime=0)[:-20], "cut short"),
        ('[{"text": "a"},\n{"text": oops}]', "posts.csv:2: this is not JSON"),
        ('[{"text": "a"},', "no closing bracket"),
        (b"PK\x03\x04", "cut short"),
    ],
)
def test_a_file_in_doubt_is_refused_with_its_cause(summarize, data, cause):
    items, said = summarize(data)
    assert not items
    assert cause in said


def test_options_settle_a_doubt(summarize):
    data = "text,date\nŁódź,05/07/2021\n".encode("cp1250")
    [item], _ = summarize(data, "--encoding", "cp1250", "--date-order", "mdy")
    assert (item["text"], item["created_at"]) == ("Łódź", "2021-05-07T00:00:00Z")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Сегодня в городе открыли новый мост через реку после долгого ремонта", "cp1251"),
        ("東京で大きな地震がありました。電車は止まっていますが、けが人はいません。", "cp932"),
        ("Σήμερα στην πόλη άνοιξε η νέα γέφυρα μετά από πολύ καιρό", "cp1253"),
        ("今天北京的天气很好，我们去公园散步。", "gb18030"),
        ("It’s open", "cp1252"),
        ("El camión llegó mañana", "cp1252"),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_named(summarize, text, encoding):
    items, said = summarize(("text\n" + f"{text}\n" * 9).encode(encoding))
    assert items[0]["text"] == text
    assert f"is read as {encoding}. --encoding names another" in said


@pytest.mark.parametrize(("text", "encoding"), [("Łódź będzie", "cp1250"), ("Café", "mac-roman")])
def test_a_rare_code_page_is_never_misread_in_silence(summarize, text, encoding):
    assert "--encoding" in summarize(f"text\n{text}\n".encode(encoding))[1]


@pytest.mark.parametrize("order", ["C", "F"])
def test_the_rows_of_an_array_are_vectors(summarize, tmp_path, order):
    rows = np.arange(900, dtype=">f4").reshape(300, 3)
    np.save(tmp_path / "saved.npy", np.asarray(rows, order=order))
    items, _ = summarize((tmp_path / "saved.npy").read_bytes(), name="rows.npy")
    assert len(items) == 20
    assert all(i["vector"] == rows[int(i["id"].rpartition(":")[2])].tolist() for i in items)


@pytest.mark.server
def test_a_newest_first_export_loses_nothing_as_late_in_the_demo(tmp_path):
    rows = [f"post {day},2021-06-{day:02} 12:00" for day in range(30, 0, -1)]
    (tmp_path / "export.csv").write_text("\n".join(["text,date", *rows]))
    flags = ["--once", "--json", "--window", "1d", "--rate", 2]
    summaries = list(
        map(json.loads, cli("demo", tmp_path / "export.csv", *flags).stdout.splitlines())
    )
    assert [len(summary["items"]) for summary in summaries] == [1] * 30
    assert summaries[-1]["stats"]["late"] == 0


def test_an_id_in_json_is_taken_as_it_is_written(summarize):
    names = {"NA", "12.0", " a"}
    items, _ = summarize(made_up.lines({"id": name, "text": "Dam opens"} for name in names))
    assert {item["id"] for item in items} == names


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused_but_never_a_crash(tmp_path, name):
    random, path = Random(name), tmp_path / name
    for _ in range(25):
        data = bytearray(FILES[name])
        for _ in range(3):
            start = random.randrange(len(data))
            data[start : start + random.randrange(3)] = random.choices(
                b'"\n\0,;{}[]/:.9\xff\\', k=2
            )
        path.write_bytes(data)
        error = (
            CliRunner()
            .invoke(sievestream, ["summarize", str(path), "--json", "--k", "1"])
            .exception
        )
        assert error is None or isinstance(error, SievestreamError)
