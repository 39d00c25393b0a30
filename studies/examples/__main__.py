"""python -m studies.examples writes the output of each example under it, and its pictures."""

import argparse
import sys
from pathlib import Path

from studies.examples.drift import drifted
from studies.examples.pages import PAGES, PICTURES, examples, write_outputs
from studies.examples.running import run

LANGUAGES = ["r", "python"]  # R's examples need sphstan installed, and one needs rpy2.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    parser.add_argument("--language", choices=LANGUAGES)
    parser.add_argument("--check", action="store_true", help="report drift, and write nothing")
    given = parser.parse_args()
    faults = []
    for language in [given.language] if given.language else LANGUAGES:
        for page in given.pages:
            found = examples(page, language)
            if given.check:
                faults += [f"{page.name}: {fault}" for fault in drifted(found, language)]
            elif found:
                outputs = run([each.code for each in found], language, pictures=PICTURES)
                write_outputs(page, language, outputs)
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
