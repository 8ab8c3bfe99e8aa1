"""ThermoML, the IUPAC format in which NIST publishes measured data."""
