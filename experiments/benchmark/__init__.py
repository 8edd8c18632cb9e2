"""Time jfgm beside adelie and skglm, and as problems grow: `python -m experiments benchmark`."""


def main(argv: list[str] | None = None) -> int:
    # Imported late: the rivals' environment imports this package too, and has no JAX.
    from experiments.benchmark.command import main as run

    return run(argv)
