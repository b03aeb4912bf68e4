"""Someone who uses the page that verifies in a browser. They open it from disk, with the network off."""

import json

from harness import ROOT, eventually

PAGE = ROOT / "target/lazaret-verifier.html"


class Page:
    def __init__(self, browser):
        assert PAGE.exists(), "the page is not built; run `.ci/run web`"
        self.browser = browser
        browser.open(PAGE.as_uri())

    def attach(self, selector, *files):
        self.browser.call(self.browser.find(selector) + "/value", {"text": "\n".join(map(str, files))})

    def start(self, trust, *files):
        self.browser.evaluate(
            "document.querySelectorAll('#chosen button').forEach(() => document.querySelector('#chosen button').click())"
        )
        self.attach("#files", *files)
        if self.browser.evaluate("document.getElementById('trust').value") != trust:
            self.browser.fill("#trust", trust)
        self.browser.click("#verifying > button")

    def wait(self, selector):
        """The heading of the answer that appears in `selector`, once all work has ended."""
        done = "document.getElementById('progress').hidden && document.querySelector(arguments[0] + ' h2')?.innerText"
        return eventually(lambda: self.browser.evaluate(done, selector), patience=300)

    def verify(self, trust, *files):
        self.start(trust, *files)
        return self.wait("#verdict")

    def ask(self, name=None, file=None, day=""):
        self.browser.fill("#day", day)
        self.attach("#artifact", file) if file else self.browser.fill("#name", name)
        self.browser.click("#question button")
        return self.wait("#answer")

    def json(self, selector):
        return json.loads(
            self.browser.evaluate("document.querySelector(arguments[0]).dataset.json", selector)
        )
