"""Writes the generated files of `docs/`. With --check it writes nothing, and fails if one is out of date."""

import subprocess
import sys
from pathlib import Path

from scripts import clauses, messages, model_clauses

ROOT = Path(__file__).parent.parent


def main() -> int:
    schema = subprocess.check_output([sys.executable, "-m", "cbtc_ci_link", "schema"], encoding="utf-8")
    clause_page = f"{clauses.page(ROOT)}\n{model_clauses.section()}"
    texts = {
        "reference/messages.md": messages.page(),
        "assurance/clauses.md": clause_page,
        "station.schema.json": schema,
    }
    for name, text in texts.items():
        path = ROOT / "docs" / name
        if "--check" not in sys.argv:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            print(f"docs/{name} is out of date: run `make docs`", file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
