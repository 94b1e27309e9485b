"""What the tests in Chromium share."""

from playwright.sync_api import expect

ID = "2026-12-19T2250-bed1"
STAGES = ["W", "W", "N1", "N2", "N2", "gap", "N3", "N3"]
PHONE = {"width": 320, "height": 640}
POLL_MS = 750
SKIPPING_CLOCK = """
    const realNow = Date.now;
    let skipped = 0;
    Date.now = () => realNow() + skipped;
    window.skip = (milliseconds) => {
        skipped += milliseconds;
        document.dispatchEvent(new Event("visibilitychange"));
    };
"""
OVERFLOWING = """() => [...document.querySelectorAll("body *")].filter((one) => {
    const ownText = [...one.childNodes].some((n) => n.nodeType === 3 && n.data.trim());
    const cut = getComputedStyle(one).textOverflow === "ellipsis";
    if (!ownText || !one.checkVisibility()) return false;
    const wider = !cut && one.clientWidth > 0 && one.scrollWidth > one.clientWidth + 1;
    const edge = (one.parentElement.closest(".panel") ?? document.body).getBoundingClientRect();
    return wider || one.getBoundingClientRect().right > edge.right;
}).map((one) => one.textContent)"""


def skip(page, milliseconds=POLL_MS):
    """Put the page's clock forward, by default to its next request, in place of waiting."""
    page.evaluate("milliseconds => skip(milliseconds)", milliseconds)


def overflowing(page):
    """The texts that reach beyond their own box or the screen, unless they end in an ellipsis."""
    return page.evaluate(OVERFLOWING)


def fits(page):
    assert not (texts := overflowing(page)), texts
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def at_epoch(page, epoch):
    expect(page.get_by_role("img", name=f"Epoch {epoch},")).to_be_visible()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
