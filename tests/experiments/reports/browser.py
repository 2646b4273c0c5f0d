"""Opens a report in Chromium, and asks it questions."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

OVERPRINTS = """
const found = [];
if (document.documentElement.scrollWidth > innerWidth) found.push("the page is too wide");
for (const place of document.querySelectorAll(".figure")) {
  const frame = place.getBoundingClientRect(), name = place.dataset.name;
  const texts = [...place.querySelectorAll("text")].filter((text) => text.textContent.trim());
  const slanted = (text) => /rotate\\((?!-?90|0)/.test(text.getAttribute("transform") ?? "");
  const boxes = texts.map((text) => text.getBoundingClientRect());
  boxes.forEach((a, i) => {
    if (a.width && (a.left < frame.left - 2 || a.right > frame.right + 2))
      found.push(`${name}: "${texts[i].textContent}" is cut off`);
    boxes.slice(0, i).forEach((b, j) => {
      const wide = Math.min(a.right, b.right) - Math.max(a.left, b.left);
      const high = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
      if (wide > 3 && high > 4 && !(slanted(texts[i]) && slanted(texts[j])))
        found.push(`${name}: "${texts[i].textContent}" on "${texts[j].textContent}"`);
    });
  });
}
return found;
"""


def chromium(folder, *arguments):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not installed")
    command = [
        *(browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder / 'profile'}"),
        *["--no-sandbox"] * (os.geteuid() == 0),  # Chromium's sandbox refuses root.
        *arguments,
    ]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=180)


def browse(path, folder):
    """The page as drawn, its console's lines, and what it asked for."""
    logs = "--enable-logging=stderr", f"--log-net-log={folder / 'net.json'}"
    done = chromium(folder, *logs, "--dump-dom", path.as_uri())
    events = json.loads((folder / "net.json").read_text())["events"]
    details = [event.get("params", {}) for event in events]
    asked = [d["url"] for d in details if d.get("initiator") in ("null", "file://")]
    return done.stdout, [line for line in done.stderr.splitlines() if "CONSOLE" in line], asked


def framed(path, width, script="return null"):
    """A page that holds the report in a frame, since no window can be as narrow as a phone."""
    probe = f"""<script>setTimeout(async () => {{
      const answer = await (async () => {{ {script} }})().catch((error) => `${{error}}`);
      parent.document.querySelector("pre").textContent = JSON.stringify(answer);
      frameElement.style.height = document.documentElement.scrollHeight + "px";
    }}, 500)</script>"""
    inner = html.escape(path.read_text(encoding="utf-8") + probe)
    outer = path.with_name(f"framed-{width}.html")
    frame = f'<iframe style="width:{width}px;border:0" scrolling="no" srcdoc="{inner}"></iframe>'
    page = f'<meta charset="utf-8"><body style="margin:0"><pre hidden></pre>{frame}'
    outer.write_text(page, encoding="utf-8")
    return outer


def ask(path, script, width=1100):
    """What the body of an async function returns in the drawn report."""
    outer = framed(path, width, script)
    done = chromium(path.parent, "--virtual-time-budget=20000", "--dump-dom", outer.as_uri())
    return json.loads(html.unescape(re.search(r"<pre[^>]*>(.*?)</pre>", done.stdout, re.S)[1]))


def text_of(path):
    body = path.read_text("utf-8").split("<body>")[1]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())
