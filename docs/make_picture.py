"""Takes the README's picture of the report: make docs."""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

import gridworth

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "tests"))

if __name__ == "__main__":
    from browser import chromium, opened

    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        gridworth.report("rts79", target=2.4).save(path := Path(folder, "report.html"))
        with opened(browser, path, width=800) as page:
            columns = ("header", "#chart-ranking"), ("#chart-decisions", "#chart-drawing")
            shots = [[page.locator(part).screenshot() for part in own] for own in columns]
    images = [[Image.open(io.BytesIO(shot)) for shot in own] for own in shots]
    height = max(sum(each.height + 30 for each in own) for own in images)
    whole = Image.new("RGB", (1620, height + 10), "white")
    for at, (upper, lower) in enumerate(images):
        whole.paste(upper, (20 + 820 * at, 20))
        whole.paste(lower, (20 + 820 * at, 50 + upper.height))
    whole.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2).save(
        HERE / "report.png", optimize=True
    )
