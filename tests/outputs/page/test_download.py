import numpy as np
from playwright.sync_api import expect

from tests.signals import eeg_like
from tests.store.made_up_nights import make_record, store


def test_whoever_downloads_too_few_bits_is_told_so(page, serve, tmp_path):
    record = make_record(["N2"] * 4, rate=100.0, channel="<b>50 %</b>")
    store(tmp_path, record, eeg_like(120) + np.repeat([0, 150_000], 6000))
    page.goto(f"{serve().url}#/night/{record.info.id}")
    with page.expect_download():
        page.get_by_role("link", name="EDF+").click()
    expect(page.locator(".outcome.problem")).to_contain_text(
        "is ready. 16 bits are too coarse for <b>50 %</b>:"
    )
    with page.expect_download():
        page.get_by_role("link", name="BDF+").click()
    expect(page.locator(".outcome")).to_have_text(f"{record.info.id}.bdf is ready.")
