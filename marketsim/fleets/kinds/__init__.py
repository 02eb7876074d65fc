"""The bundled kinds of device. docs/fleets.md gives the source of each default."""
