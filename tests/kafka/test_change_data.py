"""A table's changes as Debezium writes them, and tombstones under each kind of key."""

from stack import item_ids


def change(op, millisecond, **row):
    side = "before" if op == "d" else "after"
    return {
        "before": None,
        "after": None,
        side: row,
        "op": op,
        "ts_ms": 1622505600000 + millisecond,
    }


def test_tombstones_delete_under_any_key_and_a_row_can_be_inserted_again(stack):
    stack.create("source.db")
    words = ["Dam opens", "Fair ends", "Tram runs", "Comet seen", "Quake hits", "Bridge shut"]
    stack.send("source.db", *[change("c", 0, id=n, text=text) for n, text in enumerate(words, 6)])
    stack.run()
    assert len(stack.summary(seen=6)["items"]) == 6

    for key in ('"6"', "Struct{id=7}", '{ "id": 8 }', (9).to_bytes(8), '{"shop":1,"sku":11}'):
        stack.send("source.db", None, key=key)
    stack.send("source.db", change("d", 5, id=10), None, key="Struct{id=10}")
    summary = stack.summary(seen=13)
    assert (item_ids(summary), summary["stats"]["rejected"]) == ({"11"}, 1)
    [letter] = stack.records("dead-letters")
    assert letter.key() == b'{"shop":1,"sku":11}'
    assert b"2 fields, and none is an id" in dict(letter.headers())["reason"]

    # In the deletion's own millisecond, only the offset shows that the insert came later.
    stack.send("source.db", change("c", 5, id=10, text="Quake was a drill"), key="Struct{id=10}")
    stack.send("source.db", change("c", 9, id=6, text="Deleted with no time"), key='"6"')
    texts = {item["id"]: item["text"] for item in stack.summary(seen=15)["items"]}
    assert texts == {"10": "Quake was a drill", "11": "Bridge shut"}
