"""From events to a polarization. Knows neither files nor instruments."""
