import comptonpol as cp
from comptonpol.cli import options as o


def demo(
    out: o.Out = None, trials: o.Trials = 10_000, seed: o.Seed = 0, json: o.Json = False
) -> "cp.Analysis":
    """Simulate a burst and analyse it."""
    return cp.demo(trials=trials, seed=seed)


def burst_options() -> dict[str, str]:
    """The demo's burst in terms of options, which its JSON records."""
    from comptonpol.workflow import demo as burst

    return {
        "source": str(burst.SOURCE),
        "instrument": burst.INSTRUMENT,
        "spectrum": burst.SPECTRUM,
        "engine": "builtin",
        "sky": burst.SKY,
    }
