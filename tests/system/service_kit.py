"""What the server's tests share: a served ledger, and clients that keep their connections."""

import concurrent.futures
import contextlib
import http.client
import json

HELD = "pkg:npm/held@1.0.0"
CLEAN = "pkg:npm/clean@1.0.0"


class Service:
    """A new ledger that holds `HELD`, its server, and a token that decides and audits. With that token's note, it has four entries."""

    def __init__(self, site, policy="", *arguments, config=None, port=0):
        self.site = site.init(policy)
        self.token = site.token("tester", "decide", "audit")
        self.quarantine = site.issue(HELD)
        self.server = site.serve(*arguments, config=config, port=port)

    def fetch(self, method, path, body=None, **options):
        return self.server.fetch(method, path, body, self.token, **options)

    def json(self, path, body=None, expect=200):
        answer = self.fetch("GET" if body is None else "POST", path, body)
        assert answer.status == expect, answer.body
        return answer.json()

    def decide(self, subject, **members):
        return self.json("/api/v1/decisions", {"subject": subject, "action": "install"} | members)

    def pages(self, route, query="", limit=1000):
        """Every row of `quarantines` or `refusals`."""
        rows, cursor = [], ""
        while True:
            page = self.json(f"/api/v1/{route}?limit={limit}{cursor}{query and '&'}{query}")
            rows += page[route]
            if page["next"] is None:
                return rows
            cursor = f"&cursor={page['next']}"

    def metrics(self):
        lines = self.fetch("GET", "/metrics").body.decode().splitlines()
        return {name: float(value) for name, value in (line.split() for line in lines if line[0] != "#")}

    @contextlib.contextmanager
    def clients(self, count, work):
        """Runs `work(number, post)` on `count` threads while the block runs, and fills in their results."""

        def client(number):
            connection = http.client.HTTPConnection("127.0.0.1", self.server.port, timeout=120)
            headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}

            def post(path, body):
                connection.request("POST", path, json.dumps(body).encode(), headers)
                response = connection.getresponse()
                assert response.status == 200, response.read()
                return json.load(response)

            with contextlib.closing(connection):
                return work(number, post)

        with concurrent.futures.ThreadPoolExecutor(count) as pool:
            running, results = [pool.submit(client, number) for number in range(count)], []
            yield results
            results += [future.result() for future in running]
