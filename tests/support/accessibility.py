"""Checks of a page as different readers get it, with axe-core."""

from axe_playwright_python.sync_playwright import Axe

WIDTHS = {"phone": 360, "desktop": 1280}


def serious_faults(page):
    """What axe-core finds serious or critical: the rule, and the element that breaks it."""
    return [
        (fault["id"], node["html"])
        for fault in Axe().run(page).response["violations"]
        if fault["impact"] in ("serious", "critical")
        for node in fault["nodes"]
    ]


def check_every_look(page):
    """On a phone and a desktop, light and dark: no serious fault, and no sideways scrolling."""
    for width in WIDTHS.values():
        page.set_viewport_size({"width": width, "height": 800})
        for scheme in ("light", "dark"):
            page.emulate_media(color_scheme=scheme)
            assert not (faults := serious_faults(page)), (width, scheme, faults)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
