from dataclasses import replace

import comptonpol as cp
from comptonpol.report.checklist import checklist


def outcomes(analysis):
    return {row.codes[0]: row.outcome for row in checklist(analysis)}


def test_a_check_passes_only_where_the_events_allow_it(binned_analysis, geant4_response, geant4_burst):
    whole = outcomes(binned_analysis)
    assert {whole[code] for code in ("dead-channels", "lever-arm", "direction", "cut")} == {"passed"}
    assert {whole[code] for code in ("occultation", "background-scale")} == {"not run"}

    bare = cp.Observation(replace(geant4_burst[0], sites=None, time=None))
    lacking = outcomes(cp.analyse(bare, geant4_response, method="standard", trials=0))
    assert {lacking[code] for code in ("dead-channels", "sites")} == {"not run"}
    assert lacking["repeated-events"] == lacking["fitted-reference"] == "passed"
