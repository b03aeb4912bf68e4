"""Real Chromium, driven over WebDriver. Test files load it with `pytest_plugins`.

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


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    port = free_port()
    command = [tool("chromedriver"), f"--port={port}"]
    driver = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
    )

    def is_ready():
        with contextlib.suppress(OSError):
            return fetch(port, "GET", "/status").json()["value"]["ready"]

    try:
        eventually(is_ready, patience=60)
        yield Browser(port, tmp_path_factory.mktemp("chromium"))
    finally:
        os.killpg(driver.pid, signal.SIGKILL)
        driver.wait()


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

    def call(self, path, body=None):
        answer = fetch(self.port, "GET" if body is None else "POST", self.prefix + path, body, timeout=300)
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

    def reset(self):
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
        eventually(lambda: self.evaluate("!window.isOld && document.readyState == 'complete'"))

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
