from comptonpol.cli import options as o


def demo(out: o.Out = None, trials: o.Trials = 10_000, seed: o.Seed = 0, json: o.Json = False) -> None:
    """Simulate a burst and analyse it."""
    from comptonpol.cli.session import run
    from comptonpol.workflow.demo import run_demo

    run("demo", run_demo, locals())
