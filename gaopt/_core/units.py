"""Physical constants in SI units."""

R = 8.314462618  # J/(mol K)
ZERO_CELSIUS = 273.15  # K
STANDARD_TEMPERATURE = 298.15  # K
ATMOSPHERE = 101325.0  # Pa
CALORIE = 4.184  # J
