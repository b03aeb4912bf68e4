"""Someone who uses the console over plain HTTP."""

import html
import re
import urllib.parse


class Visitor:
    def __init__(self, server, token=None):
        self.server, self.headers = server, {}
        if token:
            self.set_cookie = self.post("/sign-in", token=token).headers["Set-Cookie"]
            self.headers = {"Cookie": self.set_cookie.split(";")[0]}

    def get(self, path):
        return self.server.fetch("GET", path, headers=self.headers)

    def page(self, path):
        answer = self.get(path)
        assert answer.status == 200, answer.body
        return html.unescape(answer.body.decode())

    def post(self, path, headers=None, **fields):
        body = urllib.parse.urlencode(fields, doseq=True).encode()
        return self.server.fetch("POST", path, body, headers=self.headers | (headers or {}))

    def csrf(self):
        return re.search(r'name="csrf" value="(\w+)"', self.get("/policy").body.decode())[1]

    def confirmation(self, verdict, *items):
        """The fields of the form that decides `items`, each written as KIND:ID."""
        handles = [f"{kind}:{name.encode().hex()}" for kind, name in (item.split(":", 1) for item in items)]
        page = self.page(
            "/review/confirm?" + urllib.parse.urlencode({"verdict": verdict, "item": handles}, doseq=True)
        )
        once = re.search(r'name="once" value="(\w+)"', page)
        return {"once": once[1] if once else "", "csrf": self.csrf(), "verdict": verdict, "item": handles}

    def decide(self, verdict, *items, **fields):
        """The words of the page that follows."""
        answer = self.post("/review", **self.confirmation(verdict, *items), **fields)
        return self.words(answer.headers["Location"])

    def words(self, path):
        return words(self.page(path))

    def pages(self, path, way="next"):
        """The page at `path`, then each older one, or with `prev` each newer one."""
        while path:
            page = self.page(path)
            yield page
            path = next(iter(re.findall(rf'rel="{way}" href="([^"]+)"', page)), None)


def words(page):
    return " ".join(re.sub(r"</?(bdi|b|a|span|code)\b[^>]*>", "", page).split())


def listed(page):
    """The ids of the quarantines that a list shows."""
    return re.findall(r'<div class="split"><a href="/quarantines/(q[\w-]+)"', page)


def count(page):
    return re.search(r'id="count"[^>]*>([^<]*)', page)[1]
