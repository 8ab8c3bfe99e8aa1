"""Layouts of Cd-Pb tables: each is read correctly, or rejected with its line. The numbers are synthetic."""
# ruff: noqa: E501, RUF001

import math
from functools import partial

import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

from gaopt._alloys.tables.read import read_data
from gaopt._core.errors import GaoptError
from tests.alloys.tables import helpers
from tests.alloys.tables.helpers import R, assert_measurements, make_enthalpy, read_inline_table

make_activity = partial(helpers.make_activity, of="Pb")
make_gamma = partial(helpers.make_gamma, of="Pb")
make_emf_activity = partial(helpers.make_emf_activity, of="Cd")
read_table = partial(read_inline_table, components="Cd,Pb")
# 30 wt.% Pb in Cd.
X30 = (30 / 207.2) / (30 / 207.2 + 70 / 112.41)


TWO_ISOTHERMS = [make_activity(0.2, 700, 0.5), make_activity(0.2, 800, 0.4)]
BOTH_ACTIVITIES = [make_activity(0.2, 700, 0.8, of="Cd"), make_activity(0.2, 700, 0.5)]
ACTIVITY, ENTHALPY = [make_activity(0.2, 700, 0.5)], [make_enthalpy(0.2, 1500)]

# In these texts " // " ends a line.
VALID_TABLES = {
    # Temperatures.
    "x_Pb,a_Pb // Temperature: 700 K // 0.2,0.5 // Temperature: 800 K // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb // T (K) = 700 // 0.2,0.5 // T (K) = 800 // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb // T (K),700 // 0.2,0.5 // T (K),800 // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb, // T =,700,K // 0.2,0.5 // T =,800,K // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb // ,700 K // 0.2,0.5 // ,800 K // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb // --- 700K --- // 0.2,0.5 // --- 800K --- // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb // (a) T = 700 ± 2 K // 0.2,0.5 // (b) T = 800 ± 2 K // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb // Run 1,700 K // 0.2,0.5 // Run 2,800 K // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb // 700 K isotherm // 0.2,0.5 // 800 K isotherm // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb;a_Pb // Messreihe 1 bei 426,85 °C; // 0,2;0,5 // Messreihe 2 bei 526,85 °C; // 0,2;0,4": TWO_ISOTHERMS,
    "x_Pb a_Pb // T = 700 K // 0.2 0.5 // 800 K // 0.2 0.4": TWO_ISOTHERMS,
    "x_Pb   a_Pb // run 1 at 700 K // 0.2   0.5 // run 2 at 800 K // 0.2   0.4": TWO_ISOTHERMS,
    "# T=700K // # x_Pb a_Pb // 0.2 0.5 // # T=800K // # x_Pb a_Pb // 0.2 0.4": TWO_ISOTHERMS,
    "Table 1. Cd-Pb melts at 700 K // x_Pb,a_Pb // 0.2,0.5 // Table 2. The same at 800 K // x_Pb,a_Pb // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb (700 K) // 0.2,0.5 // T = 800 K // 0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb,Remarks // 0.2,0.5,700 K // 0.2,0.4,at 800 K": TWO_ISOTHERMS,
    "x_Pb,T,a_Pb // 0.2,700 K,0.5 // 0.2,526.85 °C,0.4": TWO_ISOTHERMS,
    "x_Pb,T (K),t (°C),1000/T,a_Pb // 0.2,700,427,1.429,0.5": ACTIVITY,
    ",x_Pb,a_Pb // T = 700 K,0.2,0.5 // ,0.3,0.6 // T = 800 K,0.2,0.4": [
        *TWO_ISOTHERMS,
        make_activity(0.3, 700, 0.6),
    ],
    "T (K),x_Pb,a_Pb // 700,, // ,0.2,0.5 // 800,, // ,0.2,0.4": TWO_ISOTHERMS,
    "T (K),x_Pb,a_Pb // T = 700 K // ,0.2,0.5 // T = 800 K // ,0.2,0.4": TWO_ISOTHERMS,
    'T (K),x_Pb,a_Pb // 700,0.2,0.5 // ",0.3,0.6 // ditto,0.4,0.7': [
        *ACTIVITY,
        make_activity(0.3, 700, 0.6),
        make_activity(0.4, 700, 0.7),
    ],
    "x_Pb,T (K),a_Pb // 0.2,700,0.5 // ,800,0.4": TWO_ISOTHERMS,
    "T (K),a_Pb // x_Pb = 0.2 // 700,0.5 // 800,0.4 // Cd-30 wt.% Pb // 700,0.6": [
        *TWO_ISOTHERMS,
        make_activity(X30, 700, 0.6),
    ],
    "T = 1,173 K // x_Pb,a_Pb // 0.2,0.5": [make_activity(0.2, 1173, 0.5)],
    "Cd-Pb at 700 K (Pb melts at 600.6 K) // x_Pb,a_Pb // 0.2,0.5": ACTIVITY,
    "T = 700 K // Tm = 600.6 K // x_Pb,a_Pb // Samples annealed at 500 K // 0.2,0.5": ACTIVITY,
    "Activities at 700 K // x_Pb,a_Pb // Melting point of lead: 600.6 K // 0.2,0.5": ACTIVITY,
    "x_Pb,a_Pb // 0.2,0.5 // All values at 700 K": ACTIVITY,
    "T = 700 K // x_Pb,a_Pb // Run 1 // 0.2,0.5 // Run 2 // 0.3,0.6": [*ACTIVITY, make_activity(0.3, 700, 0.6)],
    "T = 700 K // x_Pb,a_Pb // 0.2,0.5 // crucible replaced // 0.3,0.6": [*ACTIVITY, make_activity(0.3, 700, 0.6)],
    "Samples dropped from 298 K into the bath at 700 K // x_Pb,dH (J/mol) // 0.2,1500": [
        make_enthalpy(0.2, 1500, 700)
    ],
    "Operator,J. Doe // Date,2024 // Temperature (K),700 // x_Pb,a_Pb // 0.2,0.5": ACTIVITY,
    "T = 700 K // x_Pb,a_Pb // 0.2,0.5 // 0.2,0.4* // * measured at 800 K": TWO_ISOTHERMS,
    "Activities from emf at 700 K, referred to liquid Pb (m.p. 600 K) // x_Pb,a_Pb // 0.2,0.5": ACTIVITY,
    "x_Pb,a_Pb // 700 K // 0.2,0.5 // Data from Smith at 800 K // 0.2,0.4": TWO_ISOTHERMS,
    # Headers of several levels.
    "x_Pb,a_Pb, // ,700 K,800 K // 0.2,0.5,0.4": TWO_ISOTHERMS,
    ",Activity of lead, // x_Pb,700 K,800 K // 0.2,0.5,0.4": TWO_ISOTHERMS,
    "T (K),700,800 // x_Pb,a_Pb,a_Pb // 0.2,0.5,0.4": TWO_ISOTHERMS,
    "a_Pb // x_Pb \\ T (K),700,800 // 0.2,0.5,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb at T (K), // ,700,800 // 0.2,0.5,0.4": TWO_ISOTHERMS,
    "Lead activities // x_Pb,T/K, // ,700,800 // 0.2,0.5,0.4": TWO_ISOTHERMS,
    "Activity of Pb // T (K),x_Pb = 0.2,x_Pb = 0.3 // 700,0.5,0.6": [*ACTIVITY, make_activity(0.3, 700, 0.6)],
    "ln a_Pb in Cd-Pb // x_Pb,700 K,800 K // 0.2,-1,-2": [
        make_activity(0.2, 700, math.exp(-1)),
        make_activity(0.2, 800, math.exp(-2)),
    ],
    "Enthalpy of mixing in kJ/mol // x_Pb,700 K,800 K // 0.2,1.5,1.6": [
        make_enthalpy(0.2, 1500, 700),
        make_enthalpy(0.2, 1600, 800),
    ],
    "Activities at 700 K // x_Pb,Cd,Pb // 0.2,0.8,0.5": BOTH_ACTIVITIES,
    "Composition,Temperature,Activity, // at.% Pb,K,Cd,Pb // 20,700,0.8,0.5": BOTH_ACTIVITIES,
    ",,Cd,,Pb, // x_Pb,T/K,a,ΔH (J/mol),a,ΔH (J/mol) // 0.2,700,0.8,10,0.5,20": [
        *BOTH_ACTIVITIES,
        make_enthalpy(0.2, 10, 700, "Cd"),
        make_enthalpy(0.2, 20, 700, "Pb"),
    ],
    "x_Pb,Partial enthalpy (kJ/mol), // ,Cd,Pb // 0.2,1,2": [
        make_enthalpy(0.2, 1000, of="Cd"),
        make_enthalpy(0.2, 2000, of="Pb"),
    ],
    "x_Pb,ΔH,, // ,Cd,Pb,integral // ,kJ/mol,kJ/mol,J/mol // 0.2,1,2,1500": [
        make_enthalpy(0.2, 1000, of="Cd"),
        make_enthalpy(0.2, 2000, of="Pb"),
        *ENTHALPY,
    ],
    "x_Pb,T/K,Activity // ,,coefficient of Pb // 0.2,700,2.5": [make_gamma(0.2, 700, 2.5)],
    "x_Pb,T/K,a_Pb, // ,,exp.,calc. // 0.2,700,0.5,0.51": ACTIVITY,
    "x_Pb,ΔH (J/mol), // ,Run 1,Run 2 // 0.2,1500,1520": [*ENTHALPY, make_enthalpy(0.2, 1520)],
    "Composition,Partial enthalpy of Pb // x_Pb,ΔH (J/mol) // 0.2,1500": [make_enthalpy(0.2, 1500, of="Pb")],
    "Partial molar enthalpies of lead in liquid Cd-Pb // x_Pb,ΔH (J/mol) // 0.2,1500": [
        make_enthalpy(0.2, 1500, of="Pb")
    ],
    "Excess quantities at 700 K // x_Pb,ΔG (J/mol) // 0.2,900": [("excess_gibbs", "", 0.2, 700, 900)],
    "Integral and partial enthalpies // x_Pb,ΔH (J/mol),ΔH_Pb (J/mol) // 0.2,1500,9": [
        *ENTHALPY,
        make_enthalpy(0.2, 9, of="Pb"),
    ],
    "Values obtained by integrating partial enthalpies of Pb // x_Pb,ΔH (J/mol) // 0.2,1500": ENTHALPY,
    "Pb\tH // at.%\tkJ/mol // weighed\tdrop calorimeter // 20\t1.5": ENTHALPY,
    "x_Pb\ta_Pb\ta_Pb // \t\t // \t700 K\t800 K // 0.2\t0.5\t0.4": TWO_ISOTHERMS,
    "Long Name,Pb,Activity of Pb,Activity of Pb // Units,mol%,, // Comments,,700 K,800 K // 1,20,0.5,0.4": TWO_ISOTHERMS,
    "| x_Pb | dH (J/mol) | // |---|---:| // | 0.2 | 1500 |": ENTHALPY,
    # Later blocks.
    "x_Pb,dH (J/mol) // 0.2,1500 // (kJ/mol) // 0.3,2": [*ENTHALPY, make_enthalpy(0.3, 2000)],
    "x_Pb,dH (J/mol) // 0.2,1500 // ,kcal/mol // 0.3,1": [*ENTHALPY, make_enthalpy(0.3, 4184)],
    "x_Pb,dH (J/mol) // 0.2,1500 // # the following are in calories // 0.3,100": [
        *ENTHALPY,
        make_enthalpy(0.3, 418.4),
    ],
    "at.% Pb,dH (J/mol) // 20,1500 // wt.%,kJ/mol // 30,2": [*ENTHALPY, make_enthalpy(X30, 2000)],
    "x_Pb,dH (J/mol) // 0.2,1500 // Compositions as x_Cd // 0.3,9": [*ENTHALPY, make_enthalpy(0.7, 9)],
    "x_Pb,dH (J/mol) // 0.2,1500 // Partial enthalpy of cadmium // 0.3,9": [
        *ENTHALPY,
        make_enthalpy(0.3, 9, of="Cd"),
    ],
    "x_Pb,dH_Pb (J/mol) // 0.2,9 // Integral enthalpy // 0.2,1500": [make_enthalpy(0.2, 9, of="Pb"), *ENTHALPY],
    "x_Pb,dH (J/mol) // 0.2,1500 // -dH // 0.3,9": [*ENTHALPY, make_enthalpy(0.3, -9)],
    "x_Pb,dH (J/mol) // 0.2,1500 // Smith et al. (1973) // 0.3,9": [*ENTHALPY, make_enthalpy(0.3, 9)],
    "x_Pb,T/K,a_Pb // 0.2,700,0.5 // Activity coefficients // 0.2,700,2.5": [*ACTIVITY, make_gamma(0.2, 700, 2.5)],
    "x_Pb,T/K,activity // Cd // 0.2,700,0.8 // Pb // 0.2,700,0.5": BOTH_ACTIVITIES,
    "T = 700 K // # x_Pb,a_Cd // 0.2,0.8 // # x_Pb,a_Pb // 0.2,0.5": BOTH_ACTIVITIES,
    "x_Pb,dH (J/mol) // 0.2,1500 // ,wt.% Pb,dH (kJ/mol) // ,30,2": [*ENTHALPY, make_enthalpy(X30, 2000)],
    # Footnotes and uncertainties.
    "x_Pb,dH (J/mol) // 0.2ᵃ,1500† // 0.3,20[12] // 0.4,30 (b) // 0.5,40^2": [
        *ENTHALPY,
        make_enthalpy(0.3, 20),
        make_enthalpy(0.4, 30),
        make_enthalpy(0.5, 40),
    ],
    "x_Pb,dH (J/mol) // 0.2,1500¹⁾ // 0.3,1.5×10³ // 0.4,20**": [
        *ENTHALPY,
        make_enthalpy(0.3, 1500),
        make_enthalpy(0.4, 20),
    ],
    "x_Pb*,ΔHᵇ (J/mol) // 0.2,1500 // * by weighing // ᵇ drop calorimetry": ENTHALPY,
    "x_Pb,T (K)¹,a_Pb² // 0.2,700,0.5": ACTIVITY,
    "x_Pb,a_Pb a) // 0.2,0.5 // a) at 700 K": ACTIVITY,
    "x_Pb,ΔH* // 0.2,1.5 // * in kJ/mol": ENTHALPY,
    "x_Pb,dH (kJ/mol) // 0.200(2),1.50(12) // 0.3,(2.0 ± 0.1)": [*ENTHALPY, make_enthalpy(0.3, 2000)],
    # Factors and signs.
    "100 x_Pb,T/K,10² a_Pb // 20,700,50": ACTIVITY,
    "x_Pb × 10^2,T/K,a_Pb·10³ // 20,700,500": ACTIVITY,
    "x_Pb/10^-2,T/K,a_Pb (×10⁻³) // 20,700,500": ACTIVITY,
    "x_Pb (x100),T/K,1000*a_Pb // 20,700,500": ACTIVITY,
    "x_Pb,ΔH×10⁻³ (J/mol) // 0.2,1.5": ENTHALPY,
    "x_Pb,ΔH (10^3 J/mol) // 0.2,1.5": ENTHALPY,
    "x_Pb,10^-3 ΔH/J mol-1 // 0.2,1.5": ENTHALPY,
    "x_Pb,ΔH/(10² J·mol⁻¹) // 0.2,15": ENTHALPY,
    "x_Pb,Enthalpy of mixing −ΔH (J/mol) // 0.2,1500": [make_enthalpy(0.2, -1500)],
    "Table 3: −ΔH of liquid Cd–Pb // x_Pb,ΔH (J/mol) // 0.2,1500": [make_enthalpy(0.2, -1500)],
    "x_Pb,ΔH (J/mol) // 0.2,1500 // Note: the values are -ΔH": [make_enthalpy(0.2, -1500)],
    "Negative deviations from Raoult's law // x_Pb,ΔH (J/mol) // 0.2,1500": ENTHALPY,
    "Converted from cal/mol; accurate to 0.2 kJ/mol // x_Pb,ΔH (J/mol) // 0.2,1500": ENTHALPY,
    "Compositions in wt.% // Pb,ΔH (J/mol) // 30,1500": [make_enthalpy(X30, 1500)],
    # Other systems, and rows that are no measurements.
    "Alloy,x_Pb,dH (J/mol) // Cd–Pb,0.2,1500 // ,0.3,9 // Bi–Pb,0.2,7 // ,0.3,8": [
        *ENTHALPY,
        make_enthalpy(0.3, 9),
    ],
    "Sample,x_Pb,dH (J/mol) // Cd80Pb20,0.2,1500 // Cd70Pb20Sn10,0.2,7 // Sn-20Pb,0.2,7": ENTHALPY,
    "x_Pb,dH (J/mol) // System Pb-Sn // 0.2,7 // Cadmium-lead alloys // 0.2,1500 // Cd-Pb-Sn // 0.2,7": ENTHALPY,
    "Bi-Pb // x_Bi,dH (J/mol) // 0.2,7 // Cd-Pb // x_Pb,dH (J/mol) // 0.2,1500": ENTHALPY,
    "Enthalpy of mixing (J/mol) // x_Pb,Bi-Pb,Cd-Pb // 0.2,7,1500": ENTHALPY,
    "x_Pb,dH (J/mol) // 0.2,1500 // with 5 at.% Sn // 0.2,7": ENTHALPY,
    "x_Cd,x_Pb,x_Sn,dH (J/mol) // 0.8,0.2,,1500 // 0.7,0.2,0.1,7": ENTHALPY,
    "x_Pb,dH (J/mol),notes // 0.2,1500,mean of two // 0.2,7,+ 2 wt% Ag": ENTHALPY,
    "Pt-Rh thermocouple; lead of 99.99 wt.% Pb // x_Pb,dH (J/mol) // 0.2,1500": ENTHALPY,
    "x_Pb,dH (J/mol) // 0.2,1500 // Average,1500 // Std. dev.,0": ENTHALPY,
    "Probe;x_Pb;dH (J/mol) // 1;0,2;1500 // Mittelwert;0,2;1500": ENTHALPY,
    "x_Pb,dH (J/mol), // 0.2,1500, // 0.2,1500,average": ENTHALPY,
    "No.,mass (g),time (min),n_Pb (mmol),x_Pb,dH (J/mol) // 1,0.52,3.5,1.2,0.2,1500": ENTHALPY,
    "Sample,N,x_Pb,dH (J/mol),weight,year,P (bar),T_drop (K) // 17,3,0.2,1500,0.5,1973,1,298": ENTHALPY,
    "system,x_Pb,dH (J/mol) // CdPb,0.2,1500 // BiPb,0.2,7 // bi-pb,0.2,7 // Pb + Sn,0.2,7": ENTHALPY,
    "Solvent,x_Pb,dH (J/mol),crucible // Cd,0.2,1500,Mo // tin,0.2,7,Pt-Rh": ENTHALPY,
    "x_Pb,dH (J/mol),Pb added (g),Zn added (g) // 0.2,1500,1.1,0 // 0.2,7,1.1,0.4": ENTHALPY,
    "x_Pb,dH (J/mol),notes // 0.2,1500,Ar atmosphere // 0.2,7,5% Zn // 0.2,8,calc.": ENTHALPY,
    "Sample,1,2,Mean // x_Pb,0.2,0.3,0.25 // dH (J/mol),1500,6,753": [*ENTHALPY, make_enthalpy(0.3, 6)],
    # Names.
    "N(Pb),H^M (J/g-atom) // 0.2,1500": ENTHALPY,
    "Lead content (mol %),Heat of mixing ΔH [kJ mol-1] // 20,1.5": ENTHALPY,
    "Mole fraction x(Pb),Δ_mixH_m / (kJ/mol) // 0.2,1.5": ENTHALPY,
    "$x_{Pb}$,$\\Delta H_{mix}$ (J/mol) // 0.2,1500": ENTHALPY,
    "Blei (Gew.-%);Mischungsenthalpie (kJ/mol) // 30;1,5": [make_enthalpy(X30, 1500)],
    "Fraction molaire de plomb;Température (K);Activité du plomb // 0,2;700;0,5": ACTIVITY,
    "Pb, ат.%;Т, К;ΔН, кДж/моль // 20;700;1,5": [make_enthalpy(0.2, 1500, 700)],
    "Pb (wt ppm),T (K),ln γ(Pb) // 300000,700,1": [make_gamma(X30, 700, math.e)],
    "x_Pb,T (K),G^E_Pb (J/mol) // 0.2,700,5000": [make_gamma(0.2, 700, math.exp(5000 / R / 700))],
    "x_Pb,T (K),Δμ_Pb (kJ/mol) // 0.2,700,-4": [("partial_gibbs", "Pb", 0.2, 700, -4000)],
    "x_Pb,T (K),a_Pb,ΔG_Pb (J/mol) // 0.2,700,0.5,-4034": ACTIVITY,
    "x_Pb,H̄_Pb (J/mol),Hᴱ (J/mol) // 0.2,9,1500": [make_enthalpy(0.2, 9, of="Pb"), *ENTHALPY],
    # Emf.
    "z = 2 // x_Pb,T (K),E_Cd (mV) // 0.2,700,5": [make_emf_activity(0.2, 700, 0.005)],
    "(-) W | Cd(l) | KCl-LiCl, Cd2+ | Cd-Pb(l) | W (+) // x_Pb;T (K);EMF / V // 0.2;700;0.005": [
        make_emf_activity(0.2, 700, 0.005)
    ],
    "x_Pb,T (K),z,emf of Cd (mV) // 0.2,700,2,5": [make_emf_activity(0.2, 700, 0.005)],
    "x_Pb,T (K),E (mV),a_Pb // 0.2,700,20.9,0.5": ACTIVITY,
    # Side by side, and transposed.
    "700 K,,,800 K, // x_Pb,a_Pb,,x_Pb,a_Pb // 0.2,0.5,,0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,a_Pb,,x_Pb,a_Pb // T = 700 K,,,T = 800 K, // 0.2,0.5,,0.2,0.4": TWO_ISOTHERMS,
    "x_Pb,T/K,a_Pb,x_Pb,T/K,a_Pb // 0.2,700,0.5,0.2,800,0.4": TWO_ISOTHERMS,
    "T/K,x_Pb,a_Pb,x_Pb,a_Pb // 700,0.2,0.5,0.3,0.6": [*ACTIVITY, make_activity(0.3, 700, 0.6)],
    "dH (J/mol),x_Pb,dH (J/mol),x_Pb // 1500,0.2,9,0.3 // ,,8,0.4": [
        *ENTHALPY,
        make_enthalpy(0.3, 9),
        make_enthalpy(0.4, 8),
    ],
    "x_Pb,dH (J/mol),,wt.% Pb,dH (kJ/mol) // 0.2,1500,,30,2": [*ENTHALPY, make_enthalpy(X30, 2000)],
    "Cd-Pb,,,Bi-Pb, // x_Pb,dH (J/mol),,x_Pb,dH (J/mol) // 0.2,1500,,0.2,7": ENTHALPY,
    "at.% Pb,20,30 // ΔH (kJ/mol),1.5,2 // error,0.1,0.1": [*ENTHALPY, make_enthalpy(0.3, 2000)],
    "Activity of Pb // x_Pb,0.2,0.3 // 700 K,0.5,0.6 // 800 K,0.4,-": [
        *TWO_ISOTHERMS,
        make_activity(0.3, 700, 0.6),
    ],
    "x_Pb,0.2,0.3 // dH (J/mol),1500,9 // x_Pb,0.4,0.5 // dH (J/mol),8,7": [
        *ENTHALPY,
        make_enthalpy(0.3, 9),
        make_enthalpy(0.4, 8),
        make_enthalpy(0.5, 7),
    ],
}

# Each table, with the line that its error message must name.
INVALID_TABLES = {
    "x_Pb,a_Pb // Run 1 at 700 K // 0.2,0.5 // Run 2 // 0.2,0.4": 5,
    "x_Pb,a_Pb // T = 700 K // 0.2,0.5 // Second series // 0.2,0.4": 5,
    "T = 700 K // x_Pb,a_Pb // 0.2,0.5 // T = 800 // 0.2,0.4": 4,
    "T = 700 K // x_Pb,a_Pb // 0.2,0.5 // 800, // 0.2,0.4": 4,
    "T = 700 K // x_Pb,a_Pb // 0.2,0.5 // # 100 K hotter // 0.2,0.4": 4,
    "T = 700 K // x_Pb,a_Pb // 0.2,0.5 // # raised by 100 degrees // 0.2,0.4": 4,
    "T = 700 K // x_Pb,a_Pb // 0.2,0.5 // At a higher temperature // x_Pb,a_Pb // 0.2,0.4": 6,
    "T = 700 K // x_Pb,a_Pb // 0.2,0.5 // 750-800 K // 0.2,0.4": 4,
    "T = 700 K // x_Pb,a_Cd,a_Pb // 0.2,0.8,0.5 // 0.3,0.7,0.6* // * measured at 800 K": 4,
    "T = 700 K // x_Pb,a_Pb,note // 0.2,0.5, // 0.3,0.6,furnace overshot to 800 K": 4,
    "T (K),a_Pb // x_Pb = 0.2 // 700,0.5 // Cd70Pb30 // 700,0.6": 5,
    "Measured at 700 and 800 K // x_Pb,a_Pb // 0.2,0.5": 3,
    "Lead melts at 600 K // x_Pb,a_Pb // 0.2,0.5": 3,
    "x_Pb,T/K,a_Pb // 0.1,700,0.3 // 0.2,750,0.5 // 0.3,,0.6 // 0.4,800,0.7": 4,
    "x_Pb,700 K,800 K // 0.2,0.5,0.4": 1,
    "x_Pb,dH (J/mol) // 0.2,1500 // Ältere Werte in alten Einheiten // 0.3,400": 3,
    "x_Pb,dH (J/mol) // 0.2,1500 // Partial values // 0.3,400": 3,
    "x_Pb,dH (J/mol) // 0.2,1500 // Calculated // 0.3,400": 3,
    "x_Pb,dH (J/mol) // 0.2,1500 // Solid alloys // 0.3,400": 3,
    "x_Pb,dH (J/mol) // 0.2,1500 // # sign reversed below // 0.3,400": 3,
    "x_Pb,dH (J/mol) // 0.2,1500 // in cal/mol // 0.3,400 // Run 3 // 0.4,2000": 5,
    "x_Pb,dH (J/mol) // 0.2,1500 // x_Pb,Q // 0.3,400": 3,
    "x_Pb,T/K,a_Pb // 0.2,700,0.5 // Cadmium // 0.2,700,0.8": 3,
    "x_Pb,T/K,ln a_Pb // 0.2,700,-0.5 // Activity of Cd // 0.2,700,0.8": 3,
    "x_Pb,dH (J/mol) // 0.2,1500 // 0.3,400ᵃ // ᵃ in cal/mol": 3,
    "x_Pb,dH (J/mol),notes // 0.2,1500, // 0.3,400,cal/mol": 3,
    "x_Pb,dH (J/mol) // 0.2,10³": 2,
    "x_Pb,dH (J/mol) // 0.2,(1500)": 2,
    "x_Pb,dH (J/mol) // 0.2,<1500": 2,
    "All energies in cal/mol // x_Pb,dH (J/mol) // 0.2,1500": 2,
    "Signs omitted // x_Pb,dH (J/mol) // 0.2,1500": 2,
    "x_Pb,dH (J/mol) // in cal/mol // 0.2,1500": 1,
    "Composition by weight // x_Pb,dH (J/mol) // 0.2,1500": 2,
    "Enthalpy of solution of Pb // x_Pb,dH (J/mol) // 0.2,1500": 3,
    ",Differential heat // x_Pb,ΔH (J/mol) // 0.2,1500": 2,
    "x_Pb,T/K,a_Cd,a_Pb method 2 // 0.2,700,0.8,0.5": 1,
    "x_Pb,dH (J/mol) // 0.2,1500 // # with some tin added // 0.3,400": 3,
    "T = 700 K // x_Pb,a_Pb // 0.2,0.5 // Repeated when hot // x_Pb,a_Pb // 0.2,0.4": 6,
    "Values of -dH // x_Pb,dH (J/mol) // 0.2,-1500": 2,
    "All values multiplied by 1000 // x_Pb,T/K,a_Pb // 0.002,700,5": 2,
    "Partial enthalpies // x_Pb,dH (J/mol) // 0.2,1500": 2,
    "Enthalpy of mixing of solid Cd-Pb alloys // x_Pb,dH (J/mol) // 0.2,1500": 3,
    "Referred to solid Cd and liquid Pb // x_Pb,dH (J/mol) // 0.2,1500": 3,
    "x_Pb,dH ×10³ (J/mol) // 0.2,1.5": 1,
    "x_Pb,dH (J/mol),ΔS_Pb (J/mol/K) // 0.2,1500,1.2": 1,
    "x_Pb,dH (J/mol),f_Pb // 0.2,1500,1.2": 1,
    "x_Pb,dH (J/mol), // 0.2,1500,1520.5": 1,
    "x_Pb,dH (J/mol),Sn // 0.2,1500,0.1": 1,
    "x_Pb,T/K,γ_Pb^∞ // 0.2,700,3.3": 1,
    "x_Pb²,T/K,ln γ_Cd // 0.04,700,0.1": 1,
    "Pb (ppm),T/K,a_Pb // 200,700,0.001": 1,
    "x_Pb,T (K),E (mV) // 0.2,700,5": 2,
    "z = 2 // x_Pb,T (K),E (mV) // 0.2,700,5": 3,
    "foo,bar // 0.1,5 // 0.2,6 // x_Pb,dH (J/mol) // 0.2,1500": 1,
    "Bi-Pb // x_Pb,dH (J/mol) // 0.2,1500": 3,
}


@pytest.mark.parametrize("text", VALID_TABLES)
def test_valid_table_gives_expected_measurements(tmp_path, text):
    assert_measurements(read_table(tmp_path, text), VALID_TABLES[text])


@pytest.mark.parametrize("text", INVALID_TABLES)
def test_invalid_table_error_names_its_line(tmp_path, text):
    with pytest.raises(GaoptError, match=rf"t\.csv, line {INVALID_TABLES[text]}:") as error:
        read_table(tmp_path, text)
    assert "column '" not in str(error.value) or "--column" in str(error.value) or INVALID_TABLES[text] > 1


@pytest.mark.parametrize(
    ("cell", "value", "uncertainty"),
    [
        ("1.44(5)", 1440, 50),
        ("1.44(12)", 1440, 120),
        ("1.44 (0.05)", 1440, 50),
        ("14(2)", 14000, 2000),
        ("1.4(2)e-1", 140, 20),
    ],
)
def test_bracketed_digits_are_parsed_as_uncertainty(tmp_path, cell, value, uncertainty):
    (row,) = read_table(tmp_path, f"x_Pb,dH (kJ/mol) // 0.2,{cell}").measurements
    assert (row.value, row.uncertainty) == pytest.approx((value, uncertainty))


def test_uncertainty_is_scaled_with_its_value(tmp_path):
    def read_uncertainties(text):
        return [row.uncertainty for row in read_table(tmp_path, text).measurements]

    assert read_uncertainties("x_Pb,T/K,10^3 a_Pb,error // 0.2,700,500,20") == pytest.approx([0.02])
    assert read_uncertainties("x_Pb,-dH (J/mol),u (J/mol) // 0.2,9,1 // in cal/mol // 0.3,9,1") == pytest.approx(
        [1, 4.184]
    )
    assert read_uncertainties("x_Pb,ΔH (kJ/mol),δH (J/mol) // 0.2,9,50") == pytest.approx([50])
    lower, upper = (make_emf_activity(0.2, 700, volts)[-1] for volts in (0.0051, 0.0049))
    expected = pytest.approx([(upper - lower) / 2], rel=1e-4)
    assert read_uncertainties("z = 2 // x_Pb,T/K,E_Cd/mV // 0.2,700,5.0 ± 0.1") == expected


@pytest.mark.parametrize(
    ("title", "references"),
    [
        ("Standard states: pure liquid Cd and pure solid Pb", ["", "solid"]),
        ("Reference states: Cd(s) and Pb(l)", ["solid", ""]),
        ("Activities referred to the pure solid elements", ["solid", "solid"]),
        ("Standard state: liquid lead (solid below 600 K)", ["", ""]),
    ],
)
def test_title_sets_the_reference_state(tmp_path, title, references):
    data = read_table(tmp_path, f"{title} // x_Pb,T/K,a_Cd,a_Pb // 0.2,550,0.8,0.5")
    assert [row.reference for row in data.measurements] == references


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("x_Pb,T/K,U/mV // 0.2,700,5", ["U/mV=E_Cd (mV), z = 2"], [make_emf_activity(0.2, 700, 0.005)]),
        ("x_Pb,T/K,U/mV // 0.2,700,5", {"u / mV": "emf Cd z=2 mV"}, [make_emf_activity(0.2, 700, 0.005)]),
        ("x_Pb,T/K,U/mV // 0.2,700,5", ["U/mV=emf Cd z=2"], [make_emf_activity(0.2, 700, 0.005)]),
        ("c;Q // 30;1,5", {"c": "wt.% Pb", "Q": "dH (kJ/mol)"}, [make_enthalpy(X30, 1500)]),
        ("x_Pb,Q // ,kJ/mol // 0.2,1.5", "Q=dH", ENTHALPY),
        ("x_Pb,dH (J/mol),f // 0.2,1500,1.2", ["f=ignore"], ENTHALPY),
        ("x_Pb,dH (J/mol), // 0.2,1500,1520.5", {3: "dH (J/mol) run 2"}, [*ENTHALPY, make_enthalpy(0.2, 1520.5)]),
        ("x_Pb,T = 700 K // 0.2,0.5", ["T = 700 K=a_Pb, T = 700 K"], ACTIVITY),
        ("Signs omitted // x_Pb,dH (J/mol) // 0.2,1500", ["dH (J/mol)=-dH (J/mol)"], [make_enthalpy(0.2, -1500)]),
        ("Partial enthalpies // x_Pb,dH (J/mol) // 0.2,1500", ["dH (J/mol)=dH (J/mol)"], ENTHALPY),
    ],
)
def test_column_option_overrides_the_header(tmp_path, text, columns, expected):
    with pytest.raises(GaoptError, match="--column"):
        read_table(tmp_path, text)
    assert_measurements(read_table(tmp_path, text, columns=columns), expected)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["dH"], "HEADER=MEANING"),
        (3, "HEADER=MEANING"),
        (["Q=warmth"], "not understood"),
        (["Q=ignore"], "no header"),
    ],
)
def test_invalid_column_option_is_rejected(tmp_path, columns, message):
    with pytest.raises(GaoptError, match=message):
        read_table(tmp_path, "x_Pb,dH (J/mol) // 0.2,1500", columns=columns)


def make_rich_text(*runs):
    """Return rich text in which every second run is a superscript, or a subscript if it begins with "_"."""
    fonts = {False: InlineFont(vertAlign="superscript"), True: InlineFont(vertAlign="subscript")}
    return CellRichText(
        [TextBlock(fonts[run[0] == "_"], run.lstrip("_")) if index % 2 else run for index, run in enumerate(runs)]
    )


WORKBOOKS = {
    "three levels": (
        [
            ["Cd-Pb"],
            ["x_Pb", "Activity"],
            [None, "700 K", None, "800 K"],
            [None, "Cd", "Pb", "Cd", "Pb"],
            [0.2, 0.8, 0.5, 0.9, 0.4],
        ],
        ["A1:E1", "A2:A4", "B2:E2", "B3:C3", "D3:E3"],
        [*BOTH_ACTIVITIES, make_activity(0.2, 800, 0.9, of="Cd"), make_activity(0.2, 800, 0.4)],
    ),
    "a merged cell does not extend past its range": (
        [[None, None, "Pb", None], ["x_Pb", "T/K", "a", "γ", "ΔH (J/mol)"], [0.2, 700, 0.5, 2.5, 1500]],
        ["C1:D1"],
        [*ACTIVITY, make_gamma(0.2, 700, 2.5), make_enthalpy(0.2, 1500, 700)],
    ),
    "merged sub-headings away from the corner": (
        [[], [None, "x_Pb", "a_Pb"], [None, "700 K"], [None, 0.2, 0.5], [None, "800 K"], [None, 0.2, 0.4]],
        ["B3:C3", "B5:C5"],
        TWO_ISOTHERMS,
    ),
    "numbers under a merged name": (
        [["Activity of Pb"], ["x_Pb", "Temperature (K)"], [None, 700, 800], [0.2, 0.5, 0.4]],
        ["A2:A3", "B2:C2"],
        TWO_ISOTHERMS,
    ),
    "a merged system": (
        [["System", "x_Pb", "dH (J/mol)"], ["Bi-Pb", 0.2, 7], [None, 0.3, 8], ["Cd-Pb", 0.2, 1500]],
        ["A2:A3"],
        ENTHALPY,
    ),
    "superscripts and subscripts": (
        [
            [make_rich_text("10", "2", " x", "_Pb"), make_rich_text("H", "E", " / J mol", "-1")],
            [20, make_rich_text("1500", "2")],
            [30, make_rich_text("2×10", "3")],
        ],
        [],
        [*ENTHALPY, make_enthalpy(0.3, 2000)],
    ),
}


@pytest.mark.parametrize("name", WORKBOOKS)
def test_merged_cells_and_rich_text_are_read(tmp_path, name):
    rows, merged, expected = WORKBOOKS[name]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    assert_measurements(read_data(tmp_path / "t.xlsx", components="Cd,Pb"), expected)


def test_struck_out_cell_and_sheet_of_another_system_are_skipped(tmp_path):
    book = openpyxl.Workbook()
    for worksheet in (book.active, book.create_sheet("Bi-Pb")):
        for row in (["x_Pb", "dH (J/mol)"], [0.2, 1500], [0.3, 9]):
            worksheet.append(row)
    book.active["B3"].font = Font(strike=True)
    book.save(tmp_path / "t.xlsx")
    data = read_data(tmp_path / "t.xlsx", components="Cd,Pb")
    assert_measurements(data, ENTHALPY)
    assert all(word in str(data.skipped) for word in ("struck out", "of Bi-Pb"))


def test_multi_index_columns_are_read_as_header_levels():
    columns = pd.MultiIndex.from_tuples([("x_Pb", ""), ("a_Pb", "700 K"), ("a_Pb", "800 K")])
    assert_measurements(
        read_data(pd.DataFrame([[0.2, 0.5, 0.4]], columns=columns), components="Cd,Pb"), TWO_ISOTHERMS
    )


FIRST_SWEEP = "x_Pb,dH (J/mol) // 0.1,1500 // 0.3,3400 // 0.5,4000"


@pytest.mark.parametrize("rows", ["0.2,0.5 // 0.4,0.7", "0.2,-2500", "0.1,15500 // 0.3,36000"])
def test_inconsistent_restart_is_rejected(tmp_path, rows):
    with pytest.raises(GaoptError, match=r"line 7: 'x_Pb' starts again"):
        read_table(tmp_path, f"{FIRST_SWEEP} //  //  // {rows}")


@pytest.mark.parametrize("rows", ["0.2,2600 // 0.4,3700", "0.001,15 // 0.002,31"])
def test_consistent_restart_is_read_with_a_note(tmp_path, rows):
    data = read_table(tmp_path, f"{FIRST_SWEEP} //  // , // {rows}")
    assert len(data.measurements) == 5
    assert any("at line 7" in note for note in data.notes)


@pytest.mark.parametrize(
    "text",
    [
        f"{FIRST_SWEEP} //  // 0.99,100",
        "x_Pb,dH (J/mol) //  // 0.1,1500 //  // 0.5,4000 //  // 0.3,3400 //  // 0.2,2600",
        "x_Pb,T (K),a_Pb // 0.1,700,0.2 // 0.3,700,0.5 //  // 0.1,1200,0.01 // 0.3,1200,0.04",
        "x_Pb,T (K),a_Pb // 0.1,700,0.2 // 0.1,800,0.1 //  // 0.3,700,0.5 // 0.3,800,0.4",
        "series,x_Pb,dH (J/mol) // A,0.1,1500 // A,0.3,3400 //  // B,0.1,-100 // B,0.3,-200",
    ],
)
def test_empty_lines_within_a_table_give_no_note(tmp_path, text):
    data = read_table(tmp_path, text)
    assert (len(data.measurements), data.notes) == (4, ())


@pytest.mark.parametrize(
    ("cells", "uncertainties"),
    [
        (("1500", "2400 (1)", "4000"), [None, None, None]),
        (("1500", "2400 (12)", "4000"), [None, None, None]),
        (("1500", "2400(1)", "4000"), [None, 1, None]),
        (("1500 (9)", "2400 (12)", "4000"), [9, 12, None]),
    ],
)
def test_sparse_brackets_after_a_space_are_footnote_marks(tmp_path, cells, uncertainties):
    data = read_table(tmp_path, "x_Pb,dH (J/mol) // 0.1,{} // 0.2,{} // 0.5,{}".format(*cells))
    assert [row.value for row in data.measurements] == [1500, 2400, 4000]
    assert [row.uncertainty for row in data.measurements] == uncertainties
    assert any("line 3" in note for note in data.notes) == (not any(uncertainties))
