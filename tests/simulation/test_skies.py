import numpy as np
import pytest
from flights import SECONDS, attitudes, write_orientation
from hypothesis import given
from hypothesis import strategies as st
from truth import assert_rate

import comptonpol as cp
from comptonpol.io.orientation import read_orientation
from comptonpol.io.skies import _cosima_table, load_sky
from comptonpol.simulation.beams import DIRECTION, ENERGY, Band, Sky
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.run import Run, lit_by
from comptonpol.simulation.skies import LING_ENERGIES, ling_intensities

ARRAY = cp.read_instrument("germanium-array")


def table(path, azimuths, zeniths, energies, values, end="EN"):
    axes = (
        f"{key} {' '.join(map(str, axis))}"
        for key, axis in (("PA", azimuths), ("TA", zeniths), ("EA", energies))
    )
    rows = (f"AP {i} {j} {k} {value}" for (i, j, k), value in np.ndenumerate(values) if value)
    path.write_text("\n".join(["IP LIN", *axes, *rows, end]))
    return str(path)


def test_ling_is_the_cosi_teams(reference_data):
    air = np.loadtxt(reference_data / "ling" / "atmosphere.txt", usecols=(0, 4)).T
    heights = np.linspace(33.5, air[0, -1], 2000)
    depth = np.trapezoid(np.interp(heights, *air), 1e5 * heights)
    assert depth == pytest.approx(7.5, abs=0.1)
    (_, zeniths, energies), continuum = _cosima_table(next(reference_data.glob("ling/*continuum*")))
    cosmic, line = (
        _cosima_table(next(reference_data.glob(f"ling/*_{name}_*")))[1] for name in ("cosmic", "511")
    )
    ours = [ling_intensities(depth, zenith) for zenith in zeniths]
    assert list(energies) == list(LING_ENERGIES)
    assert np.array([one[0] + one[1] for one in ours])[:, 1:] == pytest.approx(
        (continuum + cosmic)[0, :, 1:], rel=0.05
    )
    assert [one[2] for one in ours] == pytest.approx(0.001 * line[0, :, 0], rel=0.05)


def test_straight_down_ling_has_a_closed_form():
    # Of the line: the integral of its source function times exp(-(x - depth) / length), from the depth on.
    depth, (s0, b, c, p, length) = 5.0, (2.1955e-3, 0.91669, 2.4522e-3, 92.1, 12.5)
    reach = 1 / (1 / p + 1 / length)
    polynomial = 1 + b * (depth + reach) + c * (depth**2 + 2 * depth * reach + 2 * reach**2)
    expected = s0 * np.exp(-depth / p) * reach * polynomial / (4 * np.pi)
    assert ling_intensities(depth, 180)[2] == pytest.approx(expected, rel=1e-3)


def test_ling_throws_its_line():
    sky = load_sky("ling:5")
    energy = sky.photons(100_000, ARRAY, np.random.default_rng(0))[:, ENERGY]
    assert_rate(energy == 511, sum(band.flux for band in sky.bands[1::2]) / sky.flux)


@given(st.integers(0, 1000))
def test_a_cosimadat_has_the_flux_of_its_straight_lines(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    around, energies = rng.uniform(1, 2, 3), np.sort(rng.uniform(20, 9000, 4))
    spectrum = rng.uniform(0, 1, 4) * [1, seed % 2, 1, 1]
    values = np.einsum("i,j,k->ijk", around, [0, 1], spectrum)
    sky = load_sky(
        table(tmp_path_factory.mktemp("sky") / "sky.cosimadat", [0, 90, 360], [0, 180], energies, values)
    )
    # theta / pi has the integral 1 over cos theta.
    assert sky.flux == pytest.approx(
        np.trapezoid(around, np.radians([0, 90, 360])) * np.trapezoid(spectrum, energies), rel=1e-3
    )


def test_a_cosimadat_keeps_its_azimuths(tmp_path):
    sky = load_sky(table(tmp_path / "side", [30, 50], [80, 100], [511, 511.001], np.full((2, 2, 2), 1000.0)))
    x, y, z = -sky.photons(1000, ARRAY, np.random.default_rng(0))[:, DIRECTION : DIRECTION + 3].T
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(40, abs=10) and np.abs(z).max() < np.sin(
        np.radians(10)
    )
    assert sky.flux == pytest.approx(np.radians(20) * 2 * np.sin(np.radians(10)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("IP LIN", "IP LOG", "line 1: .* IP LIN"),
        ("TA 0 90", "TA 90 0", "line 3: .* rise"),
        ("EA 100 200\n", "", "no line EA"),
        ("AP 0 0 0 1.0", "AP 0 0 2 1.0", "line 5: an index"),
        ("AP 0 0 0 1.0", "AP 0 0 0 one", "line 5: cannot read"),
        ("AP 1 1 1 1.0\nEN", "", "cut off"),
    ],
)
def test_a_damaged_cosimadat_is_refused(tmp_path, old, new, message):
    table(path := tmp_path / "sky.cosimadat", [0, 360], [0, 90], [100, 200], np.ones((2, 2, 2)))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(cp.InputError, match=message):
        load_sky(str(path))


def test_skies_add_up_and_bad_names_are_refused():
    assert load_sky("ling, orbit").flux == pytest.approx(load_sky("ling").flux + load_sky("orbit:550").flux)
    for text, message in {
        "ling:0": "from 1 to 100",
        "orbit:high": "Write one of",
        "ling,balloon": "one kind",
    }.items():
        with pytest.raises(cp.InputError, match=message):
            load_sky(text)


def test_the_orbits_sky_follows_the_earth(tmp_path):
    orientation = write_orientation(tmp_path / "flight.ori", "slewing", has_losses=True)

    def up(time):
        away = 2 * np.pi * (time - 142.5) / SECONDS
        return np.einsum("nij,in->nj", attitudes("slewing", time), [np.sin(away), 0 * away, np.cos(away)])

    time = np.arange(0.0, SECONDS, 5)
    turns = lit_by(load_sky("orbit"), 1, flat(0, 1), read_orientation(orientation)).turns(time)
    assert [0, 0, 1] @ turns == pytest.approx(up(time), abs=1e-5)
    assert turns @ turns.transpose(0, 2, 1) == pytest.approx(np.tile(np.eye(3), (len(time), 1, 1)))

    overhead = Sky((Band((0, 1), cp.Spectrum.line(300)),), follows_the_earth=True)
    light = lit_by(overhead, 20_000, flat(0, SECONDS), read_orientation(orientation))
    events = Run(ARRAY, [light], 0).events()
    arm = np.arccos(-np.sum(events.direction * up(events.time), axis=1)) - events.theta
    assert np.mean(np.abs(arm) < 0.15) > 0.3
    assert len(cp.simulate(ARRAY, sky="orbit", sky_scale=1e-3, orientation=orientation)) > 0


def test_a_sky_is_held_against_the_altitude():
    assert "550 km up" in load_sky("ling", 550).warnings[0] and not load_sky("ling", 33).warnings
    with pytest.raises(cp.InputError, match="gives 33 km"):
        load_sky("orbit", 33)
