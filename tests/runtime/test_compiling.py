from comptonpol.runtime import compiling


def test_without_a_folder_for_the_cache_code_still_compiles(monkeypatch):
    def no_folder(*_):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.enable_caching", no_folder)
    monkeypatch.setattr(compiling, "_uncached", set())
    assert compiling.compiled()(lambda value: 2 * value)(21) == 42
