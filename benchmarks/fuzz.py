"""Feed damaged files to a reader, guided by coverage. Nothing but an InputError may come out.

``fuzz.py text|load [SECONDS]``. It needs atheris, and stops at the first fault, whose input it
writes to the current folder.
"""

import io
import json
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["shrinkage.reading", "shrinkage.storage"]):
    import shrinkage as sh
    import shrinkage.storage
    from shrinkage.reading import frame, intervals, table  # noqa: F401

SAVED = sorted((Path(__file__).parents[1] / "tests" / "saved").glob("*/*.shrinkage"))
TEXTS = [
    b"name,y,se\na,1.5,1\nb,5,1\nTotal,6.5,2\n",
    b'Title\n\nsep=;\nname;y;se\n;kg;kg\n"a;""b";1.200,5;1\nb;($5,00);12*\nSource: us\n',
    b'"name" "y" "se"\n"1" "a b" 1e3 NA\n"2" "\\"b" -inf <5\n',
    b"| name | y | se |\n|:--|---|---|\n| a\\|b | 12% | 0.8-1.8 |\n| b | 2 (1, 3) | 1 to 2 |\n",
    b'\t2022\t\t2023\nname\ty\tse\ty\n007\t1.200\t1\t2\n"Big" Joe\t980\t1\t3\n',
    b"name    y     se\nSt X    1     2\nb       3     4\n",
    "name,y,se\r\nZoë,\N{MINUS SIGN}1,€2\r\n".encode("utf-16"),
]
ODD = [None, True, -1, 0, 10**12, 1e308, "", "x", [], {}, ["part", 0], ["array", 0], ["list"]]


def text(data):
    """The first byte chooses the options."""
    choice, file = data[0] if data else 0, io.BytesIO(data[1:])
    columns = [None, ["y", "se"], ["", "y"], ["name"]][choice % 4]
    options = [{}, {"na": ["<5", "-999"]}, {"counts": ["y"]}, {"decimal": "comma"}][choice // 4 % 4]
    if choice // 16 % 4 == 3:
        intervals.interval_parts(table.read_columns(file, ["se"]).columns["se"], [])
    else:
        sh.read_table(file, columns, **options)


def load(data):
    """Damage the archive itself; or a member, under a sound checksum; or a node of its JSON."""
    take = atheris.FuzzedDataProvider(data)
    content, depth = take.PickValueInList(SAVED).read_bytes(), take.ConsumeIntInRange(0, 3)
    if depth == 0:
        content = spliced(content, take)
    else:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {x: archive.read(x) for x in archive.namelist()}
        name = take.PickValueInList(list(members)) if depth == 1 else "results.json"
        members[name] = (spliced if depth == 1 else regrafted)(members[name], take)
        with zipfile.ZipFile(whole := io.BytesIO(), "w") as archive:
            for name, member in members.items():
                archive.writestr(name, member)
        content = whole.getvalue()
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(content)
        sh.load(file.name)


def spliced(content, take):
    start = take.ConsumeIntInRange(0, len(content))
    end = start + take.ConsumeIntInRange(0, 16)
    return content[:start] + take.ConsumeBytes(take.ConsumeIntInRange(0, 16)) + content[end:]


def regrafted(content, take):
    """Replace some nodes by odd values, or by other nodes."""
    root, places = json.loads(content), []
    pending = [root]
    while pending:
        node = pending.pop()
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            places.append((node, key))
            pending += [node[key]] * isinstance(node[key], dict | list)
    for _ in range(take.ConsumeIntInRange(1, 3)):
        (node, key), (other, own) = take.PickValueInList(places), take.PickValueInList(places)
        value = take.PickValueInList(ODD) if take.ConsumeBool() else other[own]
        node[key] = json.loads(json.dumps(value))
    return json.dumps(root).encode()


if __name__ == "__main__":
    target = {"text": text, "load": load}[sys.argv[1]]
    seconds = sys.argv[2] if len(sys.argv) > 2 else 600
    warnings.simplefilter("ignore")

    def survives(data):
        try:  # noqa: SIM105
            target(data)
        except sh.InputError:
            pass

    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(x for x in TEXTS for _ in range(3)):
            Path(corpus, str(number)).write_bytes(bytes([number * 23 % 64]) + seed)
        flags = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=600", "-rss_limit_mb=2048"]
        atheris.Setup([sys.argv[0], corpus, *flags], survives)
        atheris.Fuzz()
