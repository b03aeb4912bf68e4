"""Real Chromium and Firefox, driven over WebDriver. Test files load it with `pytest_plugins`.

PYTEST_DONT_REWRITE: they import its constants first.
"""

import base64
import contextlib
import os
import shutil
import signal
import subprocess

import pytest
from harness import eventually, fetch, free_port

TAB, ENTER, SPACE = "\ue004", "\ue007", " "
ELEMENT = "element-6066-11e4-a52e-4f735466cecf"
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
]
# It would make an element, leave an attribute, and reverse the text after it, if it were ever obeyed.
MARKUP = "\"'><img id=injected src=x onerror=document.title=1></pre></title><script>alert(1)</script>"
OVERRIDE = "\u202e"


def tool(name):
    path = shutil.which(name)
    assert path, f"{name} is not installed; run .ci/install/console.sh"
    return path


@contextlib.contextmanager
def driven(program, kind, folder):
    port = free_port()
    command = [tool(program), f"--port={port}"]
    if kind is Firefox:
        command += [f"--websocket-port={free_port()}", f"--profile-root={folder}"]
    driver = subprocess.Popen(
        command,
        env=os.environ | {"HOME": str(folder)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )

    def is_ready():
        with contextlib.suppress(OSError):
            return fetch(port, "GET", "/status").json()["value"]["ready"]

    try:
        eventually(is_ready, patience=60)
        yield kind(port, folder)
    finally:
        os.killpg(driver.pid, signal.SIGKILL)
        driver.wait()


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    with driven("chromedriver", Browser, tmp_path_factory.mktemp("chromium")) as browser:
        yield browser


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    with driven("geckodriver", Firefox, tmp_path_factory.mktemp("firefox")) as browser:
        yield browser


@pytest.fixture(params=["chromium", "firefox"])
def either_browser(request):
    browser = request.getfixturevalue(request.param)
    browser.reset()
    yield browser
    browser.call("/cookie", method="DELETE")
    browser.open("about:blank")


@pytest.fixture
def browser(chromium):
    """The one browser, signed out and back at its usual size."""
    chromium.reset()
    yield chromium
    chromium.open("about:blank")


class Browser:
    def __init__(self, port, folder):
        self.port, self.prefix = port, "/session"
        flags = [*FLAGS, f"--user-data-dir={folder}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
        wanted = {
            "goog:chromeOptions": {"binary": tool("chromium"), "args": flags},
            "goog:loggingPrefs": {"browser": "ALL"},
        }
        self.prefix += "/" + self.call("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]
        self.emulate()

    def call(self, path, body=None, method=None):
        answer = fetch(
            self.port, method or ("GET" if body is None else "POST"), self.prefix + path, body, timeout=300
        )
        assert answer.status == 200, answer.body
        return answer.json()["value"]

    def devtools(self, command, **parameters):
        return self.call("/goog/cdp/execute", {"cmd": command, "params": parameters})

    def emulate(self, width=1200, scheme="light", height=800):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.devtools("Emulation.setDeviceMetricsOverride", **metrics)
        self.devtools(
            "Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": scheme}]
        )

    def go_offline(self):
        self.call(
            "/chromium/network_conditions",
            {"network_conditions": {"offline": True, "latency": 0, "throughput": 0}},
        )

    def save(self, selector, folder):
        """Follows a link that downloads, and returns the file's bytes."""
        self.devtools("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(folder))
        path = folder / self.evaluate("document.querySelector(arguments[0]).download", selector)
        self.click(selector)
        return eventually(lambda: path.exists() and path.read_bytes())

    def reset(self):
        self.call("/chromium/network_conditions", method="DELETE")
        self.open("about:blank")
        self.devtools("Network.clearBrowserCookies")
        self.emulate()
        self.complaints()

    def open(self, url):
        self.call("/url", {"url": url})

    def evaluate(self, expression, *arguments):
        return self.call("/execute/sync", {"script": f"return {expression}", "args": arguments})

    def texts(self, selector):
        return self.evaluate(
            "[...document.querySelectorAll(arguments[0])].map(found => found.innerText)", selector
        )

    def text(self, selector="main"):
        return "\n".join(self.texts(selector))

    def find(self, selector):
        return "/element/" + self.call("/element", {"using": "css selector", "value": selector})[ELEMENT]

    def click(self, selector):
        self.settle()
        self.call(self.find(selector) + "/click", {})

    def fill(self, selector, text):
        field = self.find(selector)
        self.call(field + "/clear", {})
        self.call(field + "/value", {"text": text})

    def press(self, keys):
        strokes = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self.call("/actions", {"actions": [{"type": "key", "id": "keyboard", "actions": strokes}]})

    def tab_to(self, selector):
        for _ in range(80):
            if self.evaluate("document.activeElement.matches(arguments[0])", selector):
                return
            self.press(TAB)
        raise AssertionError(f"the keyboard never reaches {selector}")

    @contextlib.contextmanager
    def navigation(self):
        """Waits until what is done inside has led to a new page."""
        self.evaluate("window.isOld = true")
        yield

        def has_arrived():
            # A driver can fail to answer while the page is being replaced.
            with contextlib.suppress(AssertionError):
                return self.evaluate("!window.isOld && document.readyState == 'complete'")

        eventually(has_arrived)

    def back(self):
        with self.navigation():
            self.call("/back", {})

    def reload(self):
        with self.navigation():
            self.call("/refresh", {})

    def point_and_click(self, selector, times):
        """Real clicks on the place where something is, whatever is there by then."""
        element = {ELEMENT: self.find(selector).removeprefix("/element/")}
        self.evaluate("arguments[0].scrollIntoView({block: 'center'})", element)
        click = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")] + [
            {"type": "pause", "duration": 40}
        ]
        moves = [{"type": "pointerMove", "origin": element, "x": 0, "y": 0}, *click * times]
        self.call("/actions", {"actions": [{"type": "pointer", "id": "mouse", "actions": moves}]})

    def double_click(self, selector):
        self.settle()
        # Firefox's driver reports a failure if the page goes away under the second click.
        with self.navigation(), contextlib.suppress(AssertionError):
            self.point_and_click(selector, times=2)
        self.call("/actions", method="DELETE")

    def settle(self):
        eventually(lambda: not self.evaluate("document.getAnimations().length"))

    def follow(self, selector):
        with self.navigation():
            self.click(selector)

    def complaints(self):
        """Script errors and breaches of the content security policy, since the last call."""
        return [
            line["message"]
            for line in self.call("/se/log", {"type": "browser"})
            if line["source"] != "network"
        ]

    def overflows(self):
        return self.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")

    def assert_inert(self):
        assert not self.texts("#injected, body script, img")
        assert OVERRIDE not in self.evaluate("document.documentElement.textContent")
        assert not self.complaints()

    def pdf_text(self, path):
        path.write_bytes(base64.b64decode(self.devtools("Page.printToPDF")["data"]))
        return subprocess.run(
            [tool("pdftotext"), path, "-"], capture_output=True, text=True, check=True
        ).stdout


class Firefox(Browser):
    """It has all that WebDriver itself offers, and none of Chromium's own tools."""

    def __init__(self, port, _folder):
        self.port, self.prefix = port, "/session"
        # Its own background requests go to a closed port of this machine. Loopback is never proxied.
        nowhere = {"network.proxy.type": 1}
        for scheme in ("http", "ssl"):
            nowhere |= {f"network.proxy.{scheme}": "127.0.0.1", f"network.proxy.{scheme}_port": free_port()}
        wanted = {
            "moz:firefoxOptions": {"binary": tool("firefox-esr"), "args": ["-headless"], "prefs": nowhere}
        }
        self.prefix += "/" + self.call("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]

    def go_offline(self):
        """Its proxy leads nowhere already."""

    def reset(self):
        self.open("about:blank")
