"""Using the page in Chromium as a person would, and reading what its view draws."""

import pytest

from benchmarks.browsers import chromium

_NODES = """prefix => Object.entries(window.__viserSceneTree?.getState() ?? {})
    .filter(([name, node]) => name.startsWith(prefix) && node)"""


def unpainted_tab():
    """Yield a tab, for a fixture. Its view has every node and the camera, but no pixels."""
    with chromium(900, 600, paints=False) as tab:
        if not tab:
            pytest.skip("needs Chromium")
        errors = []
        tab.on("pageerror", lambda error: errors.append(error))
        yield tab
        assert not errors


def field(tab, form, label):
    return tab.get_by_role("form", name=form, exact=True).get_by_label(label, exact=True)


def type_into(tab, form, texts, enter=True):
    """Select each field's text, and type over it key by key."""
    for label, text in texts.items():
        field(tab, form, label).focus()
        tab.keyboard.press("Control+a")
        tab.keyboard.type(text)
    if enter:
        tab.keyboard.press("Enter")


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).click()


def says(tab, text):
    """Wait until the status has some text."""
    tab.get_by_role("status").get_by_text(text).wait_for()


def drawn(tab, prefix, expression):
    """Return a JavaScript expression in ``name`` and ``node``, for each node of the view."""
    return tab.evaluate(f"p => ({_NODES})(p).map(([name, node]) => {expression})", prefix)


def obstacle_colours(tab):
    return sorted(map(tuple, drawn(tab, "/obstacles/", "[...node.message.props.color]")))


def on_screen(tab, point):
    """Return where the page's camera has a point of the root link, in pixels."""
    return tab.evaluate(
        """([x, y, z]) => {
            const {camera, canvas, nodeRefFromName} = window.__viserMutable;
            const p = nodeRefFromName[""].localToWorld(camera.position.clone().set(x, y, z));
            const box = canvas.getBoundingClientRect();
            p.project(camera);
            return [box.x + (1 + p.x) * box.width / 2, box.y + (1 - p.y) * box.height / 2];
        }""",
        list(map(float, point)),
    )


def wait_for_handle(tab, name):
    """Wait until a handle has been drawn, which also means that the camera is in its place."""
    tab.wait_for_function(
        "name => window.__viserMutable?.nodeRefFromName[name]?.visible", arg=f"/handles/{name}"
    )
    tab.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def drag(tab, start, end):
    tab.mouse.move(*on_screen(tab, start), steps=2)
    tab.mouse.down()
    tab.mouse.move(*on_screen(tab, end), steps=3)
    tab.mouse.up()
