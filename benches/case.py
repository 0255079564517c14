"""A problem file with overrides, and the `treempc` command run on it."""

import hashlib
import json
import os
import subprocess
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BINARY = Path(os.environ.get("TREEMPC_BINARY", ROOT / "target/release/treempc"))
WORK = ROOT / "target/bench"

Json = dict[str, Any]


def digest(facts: object, *modules: str) -> str:
    """Names a result that is kept on disk, by the facts and the modules of the benchmark that it is made from."""
    sources = [(ROOT / "benches" / f"{module}.py").read_text() for module in modules]
    return hashlib.sha256(repr([facts, sources]).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Case:
    """Each override is `dotted.key=value`, with a TOML value."""

    file: str
    overrides: tuple[str, ...] = ()

    def changed(self, *overrides: str) -> "Case":
        return Case(self.file, self.overrides + overrides)

    def document(self) -> Json:
        document = tomllib.loads((ROOT / self.file).read_text())
        for override in self.overrides:
            path, _, value = override.partition("=")
            *parents, key = path.split(".")
            table = document
            for parent in parents:
                table = table.setdefault(parent, {})
            table[key] = tomllib.loads(f"value = {value}")["value"]
        return document

    def command(self, name: str, *flags: str, threads: int = 1) -> list[str]:
        settings = [f"--set={override}" for override in self.overrides]
        return [str(BINARY), name, str(ROOT / self.file), "--json", f"--threads={threads}", *flags, *settings]

    def run(self, name: str, *flags: str, threads: int = 1) -> Json:
        """A failed solve is a result; any other failure is raised."""
        process = subprocess.run(self.command(name, *flags, threads=threads), capture_output=True, check=False)
        answer: Json = json.loads(process.stdout)
        if set(answer) == {"error"}:
            raise RuntimeError(f"{self}: {answer['error']}")
        return answer
