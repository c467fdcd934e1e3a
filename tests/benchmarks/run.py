"""The benchmark: `python tests/benchmarks/run.py [SECTION ...] [--only TEXT]`."""

import argparse
import importlib

SECTIONS = (
    "everyday",
    "speed",
    "gradient_costs",
    "clicks",
    "click_errors",
    "laboratory",
    "superpositions",
    "validation",
    "accuracy",
    "scale",
    "photons",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time sf-ubs beside its peers.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--only", default="", help="run the rows whose name contains this text")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}")
    for section in arguments.sections or SECTIONS:
        importlib.import_module(section).main(arguments.only)
