"""Geant4 as a second engine. Only the modules that run in its subprocess import it."""
