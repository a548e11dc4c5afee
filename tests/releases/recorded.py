"""The folders that `record.py` has written, one for each release."""

import gzip
import json
from pathlib import Path

RELEASES = sorted(path.parent.name for path in Path(__file__).parent.glob("*/openapi.json.gz"))


def content(release, name):
    return gzip.decompress(Path(__file__).with_name(release).joinpath(f"{name}.gz").read_bytes())


def document(release, name):
    return json.loads(content(release, f"{name}.json"))
