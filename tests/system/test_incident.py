"""The transcript in docs/incident.md is what happens."""

import json
import re
import shlex

from harness import ROOT, eventually
from test_notify import Receiver

BLOCKS = re.findall(
    r"^```(\w+)\n(.*?)^```", (ROOT / "docs/incident.md").read_text(), re.MULTILINE | re.DOTALL
)


def fits(shown, printed):
    """`...` stands for any text, and alone on a line for any lines."""
    lines = (
        "(.*\n)+"
        if line == "..."
        else re.escape(line).replace(r"\.\.\.", ".*").replace(r"\ .*\ ", " .*") + "\n"
        for line in shown.splitlines()
    )
    return re.fullmatch("".join(lines), printed)


def test_the_transcript_runs(site):
    receiver, files = Receiver(site.init()), dict(BLOCKS)
    site.write("report.md", files["markdown"])
    site.write("slack.url", f"{receiver.host.url}/hook/hidden-path\n")
    site.write("repositories/shop/yarn.lock", '# yarn lockfile v1\n\nquillfen@^1.2.0:\n  version "1.2.3"\n')
    site.write(
        "repositories/shop/node_modules/quillfen/package.json", '{"name": "quillfen", "version": "1.2.3"}'
    )
    site.write("repositories/site/package.json", '{"dependencies": {"inkwell": "^3"}}')
    site.serve(config=files["toml"] + 'gather = "1s"\n')
    assert [language for language, _ in BLOCKS].count("slack") == 3
    for language, text in BLOCKS:
        if language == "slack":
            body, _ = eventually(lambda: receiver.taken and receiver.taken.pop(0))
            told = json.loads(body)["blocks"][0]["text"]["text"] + "\n"
            assert fits(text, told), told
        for step in text.split("$ lazaret ")[1:] if language == "console" else []:
            typed, shown = step.split("\n", 1)
            done = site.run(*shlex.split(typed), expect=int(typed.startswith("scan")))
            printed = re.sub(r"(?m)^note: .*\n", "", done.stderr) + done.stdout
            assert fits(shown, printed), printed
