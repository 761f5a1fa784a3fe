import pytest
from playwright.async_api import async_playwright, expect

from benchmarks.browser import CHROMIUM, launch

expect.set_options(timeout=15_000)


@pytest.fixture
async def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium on PATH, as from: apt-get install chromium")
    async with async_playwright() as playwright:
        yield await launch(playwright)


async def watched_page(browser, **options):
    page = await browser.new_page(**options)
    page.problems = []
    page.on("console", lambda message: message.type == "error" and page.problems.append(message.text))
    page.on("pageerror", lambda error: page.problems.append(str(error)))
    page.on("dialog", lambda dialog: page.problems.append("a dialog opened"))
    return page


async def too_wide(page):
    """The start of the text of each part that would scroll sideways."""
    return await page.evaluate("""() => [document.documentElement, ...document.querySelectorAll('.scroll')]
        .filter(part => part.scrollWidth > part.clientWidth)
        .map(part => `${part.scrollWidth - part.clientWidth} px: ${part.innerText.slice(0, 120)}`)""")


@pytest.fixture
async def page(browser):
    return await watched_page(browser, timezone_id="Asia/Tokyo")


@pytest.fixture(params=[(1400, 900, "light"), (360, 740, "dark")], ids=["desk", "phone"])
async def any_page(browser, request):
    """In New York. Nothing may throw, and nothing may be wider than the screen."""
    width, height, theme = request.param
    size = {"width": width, "height": height}
    page = await watched_page(browser, viewport=size, color_scheme=theme, timezone_id="America/New_York")
    yield page
    assert [each for each in page.problems if "net::ERR_" not in each and "status of 401" not in each] == []
    assert await too_wide(page) == []
