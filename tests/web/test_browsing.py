"""Stepping through groups and windows, in a real browser."""

from playwright.sync_api import expect

from made_up_summaries import ODD_NAME, made_up, publish


def test_a_reader_picks_a_group_steps_through_its_windows_and_shares_the_link(stack, page):
    stack.create("summaries", **{"cleanup.policy": "compact"})
    crowd = [made_up(f"g{n:04}", "One of many", 0) for n in range(2000)]
    odd = [made_up(ODD_NAME, "Odd", 1), made_up(None, "Nameless", 1)]
    publish(stack, [*crowd, *odd, *(made_up("es", f"Hora {hour}", hour) for hour in (0, 1, 5))])
    node = stack.run("coordinator", "--group-by", "lang", "--window", "1h").ready()
    origin = f"http://127.0.0.1:{node.port}/"
    text, older, newer = (page.locator(one) for one in ("#items .text", "#older", "#newer"))

    page.goto(f"{origin}?group=es")
    expect(text).to_have_text("Hora 5")
    expect(newer).to_be_disabled()
    older.click()
    expect(text).to_have_text("Hora 1")
    expect(page.locator("#connection")).to_have_text("Closed window")
    assert page.url == f"{origin}?group=es&window=2021-07-05T01:00:00Z"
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

    page.locator("#group").click()
    page.get_by_role("link", name="no value").click()
    expect(text).to_have_text("Nameless")
    page.locator("#group").click()
    page.locator("#search").fill("g1999")
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_contain_text("This group has no summary of a window")
    page.locator("#live").click()
    expect(text).to_have_text("One of many")
    publish(stack, [made_up("g1999", "Just in", 6, final=False), made_up("es", "Hora 6", 6)])
    expect(text).to_have_text("Just in")
    expect(page.locator("#connection")).to_have_text("Live")
