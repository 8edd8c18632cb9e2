"""Time jfgm beside its peers and a release: `python -m experiments benchmark`."""


def main(argv: list[str] | None = None) -> int:
    # Imported late: the rivals' environment imports this package too, and has no JAX.
    from experiments.benchmark.command import main as run

    return run(argv)
