"""Stepping through groups and windows, in a real browser, from posts on a topic."""

from playwright.sync_api import expect

from made_up_summaries import HOUR, MONDAY, ODD_NAME


def post(group, text, hour):
    return {"text": text, "desk": group, "created_at": MONDAY + hour * HOUR + 1800}


def test_a_reader_picks_a_group_steps_through_its_windows_and_shares_the_link(stack, page):
    stack.create("source.wire")
    crowd = [post(f"g{n:03}", "Crowd", 0) for n in range(120)]
    odd = [post(ODD_NAME, "Odd", 1), post(None, "Nameless", 1)]
    stack.send("source.wire", *crowd, *odd, *(post("es", f"Hora {h}", h) for h in (0, 1, 5)))
    node = stack.run("all", "--group-by", "desk", "--window", "1h", "--flush-after", "0.2s").ready()
    origin = f"http://127.0.0.1:{node.port}/"
    text, older, newer = (page.locator(one) for one in ("#items .text", "#older", "#newer"))

    page.goto(origin)
    expect(text).to_have_text("Hora 5")
    expect(page).to_have_url(f"{origin}?group=es")
    expect(newer).to_be_disabled()
    older.click()
    expect(text).to_have_text("Hora 1")
    shared = page.url
    assert shared == f"{origin}?group=es&window=2021-07-05T01:00:00Z"
    expect(older).to_be_enabled()
    page.keyboard.press("ArrowLeft")
    expect(text).to_have_text("Hora 0")
    expect(newer).to_be_enabled()
    expect(older).to_be_disabled()
    page.go_back()
    expect(text).to_have_text("Hora 1")
    page.go_forward()
    expect(text).to_have_text("Hora 0")
    newer.click()
    expect(text).to_have_text("Hora 1")

    page.set_viewport_size({"width": 320, "height": 600})
    page.locator("#group").click()
    expect(page.locator("#groups a")).to_have_count(50)
    page.get_by_text("Show more").click()
    expect(page.locator("#groups a")).to_have_count(100)
    page.locator("#search").fill("🦊")
    page.keyboard.press("Enter")
    expect(text).to_have_text("Odd")
    page.reload()
    expect(text).to_have_text("Odd")
    expect(page.locator("#group-name")).to_contain_text("<img src=x onerror=ran=1>\ufffd")
    assert page.evaluate("[document.documentElement.scrollWidth, window.ran]") == [320, None]
    assert "onerror" not in node.get("/metrics")[1]

    page.locator("#group").click()
    page.get_by_role("link", name="no value").click()
    expect(text).to_have_text("Nameless")
    page.locator("#group").click()
    page.locator("#search").fill("g119")
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_contain_text("This group has nothing at this time")
    page.locator("#live").click()
    expect(text).to_have_text("Crowd")
    stack.send("source.wire", post("g119", "Breaking", 6), post("es", "Hora 6", 6))
    expect(text).to_have_text("Breaking")
    expect(page.locator("#connection")).to_have_text("Live")

    page.goto(shared)
    expect(text).to_have_text("Hora 1")
    expect(page.locator("#connection")).to_have_text("Closed window")
    expect(page.locator("#span")).to_contain_text("2021")
    keys = {record.key().decode() for record in stack.records("summaries")}
    assert {f"2021-07-05T01:00:00Z/{name}" for name in ("es", "", ODD_NAME)} <= keys
