from comptonpol.cli import options as o


def demo(out: o.Out = None, trials: o.Trials = 10_000, seed: o.Seed = 0, json: o.Json = False) -> None:
    """Simulate a burst and analyse it."""
    arguments = dict(locals())
    from comptonpol.cli.session import run
    from comptonpol.workflow import demo as burst

    implied = {
        "source": str(burst.SOURCE),
        "instrument": burst.INSTRUMENT,
        "spectrum": burst.SPECTRUM,
        "engine": "builtin",
        "sky": burst.SKY,
    }
    run("demo", lambda: burst.demo(trials=trials, seed=seed), arguments, implied)
