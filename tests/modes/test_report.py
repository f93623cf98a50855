import io
import re
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ident
from ident.display.fonts import _family_with
from ident.display.page import _in_order
from ident.modes.report.singular_values import singular_values

pytestmark = pytest.mark.slow
ODD_NAMES = ("</script><img src=x onerror=alert(1)>", "<b>bold</b> &amp;", "加速度", "%{x} $a$")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        pytest.skip("there is no Chromium on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=path, args=[*quiet, "--enable-unsafe-swiftshader"]
        )


def opened(browser, folder):
    """The report with the network off and the animation paused, and a list of what goes wrong."""
    page, faults = browser.new_context(offline=True, reduced_motion="reduce").new_page(), []
    page.set_default_timeout(120_000)
    page.on("console", lambda x: x.type == "error" and faults.append(x.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda x: x.url.startswith(("file:", "data:", "blob:")) or faults.append(x))
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    return page, faults


def with_odd_names(result):
    return replace(result, channels=ODD_NAMES + result.channels[len(ODD_NAMES) :])


def test_picking_a_mode_changes_the_drawing_which_moves_and_turns(browser, building_folder):
    page, faults = opened(browser, building_folder)
    assert page.inner_text(".lead") == "6 clear modes."
    drawing, points = (
        page.locator("#drawing"),
        "document.getElementById('drawing').data[3].x.join()",
    )
    before, first = drawing.screenshot(), page.evaluate(points)
    page.select_option("#mode", index=2)
    page.wait_for_function(f"old => {points} != old", arg=first)
    assert drawing.screenshot() != before
    assert float(page.inner_text("tr.picked").split()[1]) == pytest.approx(3.1, abs=0.02)
    still = page.evaluate(points)
    eye = "document.getElementById('drawing')._fullLayout.scene._scene.getCamera().eye.y"
    drawing.hover()
    page.mouse.down()
    page.mouse.move(drawing.bounding_box()["x"] + 150, drawing.bounding_box()["y"] + 260, steps=3)
    page.wait_for_function(f"Math.abs({eye} + 1.9) > 0.5")
    page.mouse.up()
    page.click("#play")
    page.wait_for_function(f"old => {points} != old", arg=still)
    page.click("#play")
    assert abs(page.evaluate(eye) + 1.9) > 0.5
    page.locator("#peaks .point").nth(4).click(force=True)
    page.wait_for_function("document.getElementById('mode').selectedIndex == 4")
    assert faults == []
    page.close()


def test_without_a_geometry_a_compass_shows_names_as_text(browser, building, tmp_path):
    page, faults = opened(browser, with_odd_names(building.setups["setup1"]).save(tmp_path / "out"))
    shown = page.locator("#drawing .legendtext").all_text_contents()
    assert shown[1:4] == list(ODD_NAMES[1:])
    assert shown[0].startswith("</script>")
    assert faults == []
    page.close()


def test_a_right_to_left_name_does_not_take_its_number_along():
    assert _in_order("تسارع أفقي 0.86 at 0°") == "تسارع أفقي\u200e 0.86 at 0°"


def test_shapes_csv_has_every_channel_with_intervals(building, building_folder):
    table = pd.read_csv(building_folder / "shapes.csv")
    pd.testing.assert_frame_equal(table, building.shapes(), check_dtype=False)
    assert len(table) == 6 * 24
    assert np.all(
        (table.amplitude_low <= table.amplitude) & (table.amplitude <= table.amplitude_high)
    )
    assert "4 of 24 channels" in repr(building)


def test_setups_and_geometry_come_back_from_the_folder(building, building_folder):
    loaded = ident.load_result(building_folder)
    assert repr(loaded) == repr(building)
    pd.testing.assert_frame_equal(loaded.shapes(), building.shapes(), atol=1e-4)
    assert loaded.geometry.sensors == building.geometry.sensors
    assert np.array_equal(
        loaded.setups["setup3"].record.values, building.setups["setup3"].record.values
    )


def test_a_channel_in_other_units_is_readable_in_the_terminal(building):
    result, factors = building.setups["setup1"], np.where(np.arange(8) == 1, 1e-6, 1)
    modes = tuple(replace(x, shape=x.shape * factors, shape_error=None) for x in result.modes)
    shown = repr(replace(result, modes=modes, units=("ug", "g", *["ug"] * 6)))
    assert re.search(r"A3y [89]\.?\d?e-07 at", shown)


def test_measured_and_fitted_singular_values_meet_at_the_peaks(building):
    curves = singular_values(building.setups["setup2"])
    fitted = np.interp(curves.measured_hz, curves.fitted_hz, curves.fitted[:, 0])
    near = fitted > fitted.max() / 30
    assert np.mean(curves.measured[near, 0] / fitted[near]) == pytest.approx(1, abs=0.2)


def test_a_saved_plot_borrows_a_font_for_other_scripts(building):
    if not _family_with("加"):
        pytest.skip("no font with Chinese characters is installed")
    figure = with_odd_names(building.setups["setup1"]).plot("shapes")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert [str(x.message) for x in caught] == []
