"""Headless Chromium, driven through the few WebDriver commands that the tests need."""

import http.client
import json
import os
import re
import shutil
import subprocess

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]


class Browser:
    def __init__(self, port, chromium):
        self.port, self.session = port, "/session"
        options = {
            "goog:chromeOptions": {"binary": chromium, "args": FLAGS},
            "goog:loggingPrefs": {"browser": "ALL"},
        }
        self.session += "/" + self.send("", capabilities={"alwaysMatch": options})["sessionId"]

    def send(self, command, method="POST", **body):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        connection.request(method, self.session + command, json.dumps(body))
        response = connection.getresponse()
        value = json.load(response)["value"]
        connection.close()
        assert response.status == 200, value
        return value

    def devtools(self, command, **parameters):
        return self.send("/goog/cdp/execute", cmd=command, params=parameters)

    def open(self, page, width=390):
        screen = {"width": width, "height": 844, "deviceScaleFactor": 1, "mobile": width < 600}
        self.devtools("Emulation.setDeviceMetricsOverride", **screen)
        self.send("/url", url=page.as_uri())

    def value(self, expression):
        return self.send("/execute/sync", script=f"return {expression}", args=[])

    def each(self, selector, expression="e.textContent"):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(e => {expression})")

    def find(self, selector):
        (element,) = self.send("/element", using="css selector", value=selector).values()
        return f"/element/{element}"

    def click(self, selector):
        self.send(f"{self.find(selector)}/click")

    def press(self, selector, key):
        self.send(f"{self.find(selector)}/value", text=key)

    def errors(self):
        """Return what the console got since the last call, such as a refused request."""
        return [entry["message"] for entry in self.send("/se/log", type="browser")]


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (chromium and (driver := shutil.which("chromedriver"))):
        leave = pytest.fail if os.environ.get("CI") else pytest.skip
        leave("This needs chromium and chromedriver on the PATH.")
    with subprocess.Popen([driver, "--port=0"], stdout=subprocess.PIPE, text=True) as process:
        try:
            started = (re.search(r"successfully on port (\d+)", line) for line in process.stdout)
            yield (opened := Browser(int(next(filter(None, started))[1]), chromium))
            opened.send("", "DELETE")
        finally:
            process.terminate()
