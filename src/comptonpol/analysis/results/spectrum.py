"""The outcome of a fit of the spectrum."""

from dataclasses import dataclass

from comptonpol.analysis.results.histogram import GoodnessOfFit

FLUENCE = "fluence_per_cm2"


@dataclass(frozen=True)
class SpectrumFit:
    """A fitted spectrum's parameters, with their errors."""

    name: str
    """The text of the best fit, which serves as a spectrum."""
    parameters: dict[str, float]
    errors: dict[str, float]
    """The standard errors of the parameters and of the fluence."""
    fluence_per_cm2: float | None
    """The photons per cm2 over the whole spectrum. None if the response's area is not the observation's."""
    goodness_of_fit: GoodnessOfFit

    @property
    def shape(self) -> str:
        def words(name: str, value: float) -> str:
            form, unit = (".0f", " keV") if name.endswith("energy") else (".3f", "")
            return f"{name.replace('_', ' ')} {value:{form}} +- {self.errors[name]:{form}}{unit}"

        return ", ".join(words(*one) for one in self.parameters.items())

    def __str__(self) -> str:
        fluence = (
            "not known"
            if self.fluence_per_cm2 is None
            else f"{self.fluence_per_cm2:.4g} +- {self.errors[FLUENCE]:.2g} photons per cm2"
        )
        return f"{self.shape}; fluence {fluence}; deviance / dof {self.goodness_of_fit}"
