"""Header spellings, languages and derived columns of Bi-Zn tables. The numbers are synthetic."""
# ruff: noqa: E501, RUF001

import math
from functools import partial

import openpyxl
import pytest

from gaopt._alloys.tables.read import read_data
from gaopt._core.errors import GaoptError
from tests.alloys.tables import helpers
from tests.alloys.tables.helpers import R, assert_measurements, make_enthalpy, read_inline_table

make_activity = partial(helpers.make_activity, of="Zn")
make_gamma = partial(helpers.make_gamma, of="Zn")
make_emf_activity = partial(helpers.make_emf_activity, of="Zn")
read_table = partial(read_inline_table, components="Bi,Zn")


def make_partial_gibbs(x, temperature, value, of="Zn"):
    return "partial_gibbs", of, x, temperature, value


def make_liquidus(x, temperature, solid):
    return "liquidus", solid, x, None, temperature


def convert_mass_percent(percent):
    return percent / 65.38 / (percent / 65.38 + (100 - percent) / 208.98)


ENTHALPIES, ENTHALPIES_873 = (
    [make_enthalpy(0.2, 2500), make_enthalpy(0.4, 3900)],
    [make_enthalpy(0.2, 2500, 873), make_enthalpy(0.4, 3900, 873)],
)
ISOTHERM = [make_activity(0.2, 873, 0.48), make_activity(0.4, 873, 0.75)]
ISOTHERMS = [*ISOTHERM, make_activity(0.2, 973, 0.43), make_activity(0.4, 973, 0.69)]

# In these texts " // " ends a line.
VALID_TABLES = {
    "Sample,x_Zn,dH (J/mol),who // A,0.2,2500,Li // B,0.4,3900,Ho": ENTHALPIES,
    "x_Zn,dH (J/mol),notes // 0.2,2500,calibrated with Sn // 0.4,3900,Ta foil": ENTHALPIES,
    "x_Zn,dH (J/mol) // 0.2,2500 // # recalibrated against gold // 0.4,3900": ENTHALPIES,
    "Exothermic and endothermic alloys // x_Zn,dH (J/mol) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "x_Zn,T (K),a_Zn,notes // 0.2,873,0.48,first drop discarded // 0.4,873,0.75,": ISOTHERM,
    "x_Zn,a_Zn // Temperature held at 873 K // 0.2,0.48 // 0.4,0.75 // Temperature raised to 973 K // 0.2,0.43 // 0.4,0.69": ISOTHERMS,
    "x_Zn,a_Zn // # T=873 K, emf method // 0.2,0.48 // 0.4,0.75 // # T=973 K, vapour pressure method // 0.2,0.43 // 0.4,0.69": ISOTHERMS,
    "Enthalpies of mixing of liquid Bi-Zn alloys // Measured with a Setaram MHTC 96 drop calorimeter under flowing argon // Laboratory of Physical Chemistry, March 2019 // T = 873 K //  // No.,x(Zn),ΔmixH (J/mol),Remarks // 1,0.2,2500,ok // 2,0.4,3900,slight oxidation": ENTHALPIES_873,
    "conc Zn (at%),T_liq Zn (K) // 20,600": [make_liquidus(0.2, 600, "Zn")],
    "x_Zn,a_Zn_873K,a_Zn_973K // 0.2,0.48,0.43 // 0.4,0.75,0.69": ISOTHERMS,
    "x_Zn,a_Zn @873K,a_Zn @973K // 0.2,0.48,0.43 // 0.4,0.75,0.69": ISOTHERMS,
    "x_Zn,873 K a_Zn,973 K a_Zn // 0.2,0.48,0.43 // 0.4,0.75,0.69": ISOTHERMS,
    "x_Zn;a_Zn, T=873 K;a_Zn, T=973 K // 0,2;0,48;0,43 // 0,4;0,75;0,69": ISOTHERMS,
    ",873 K,,973 K, // x_Zn,a_Zn,γ_Zn,a_Zn,γ_Zn // 0.2,0.48,2.4,0.43,2.15": [
        make_activity(0.2, 873, 0.48),
        make_gamma(0.2, 873, 2.4),
        make_activity(0.2, 973, 0.43),
        make_gamma(0.2, 973, 2.15),
    ],
    ",873 K,,973 K, // x_Zn,a_Zn,±,a_Zn,± // 0.2,0.48,0.01,0.43,0.01 // 0.4,0.75,0.01,0.69,0.02": ISOTHERMS,
    "x_Zn,a_Zn,comment // 0.2,0.48,T=873K // 0.4,0.75,T=873K // 0.2,0.43,T=973K // 0.4,0.69,T=973K": ISOTHERMS,
    "x_Zn,a_Zn,comment // 0.2,0.48,873 K // 0.4,0.75, // 0.2,0.43,973 K // 0.4,0.69,": ISOTHERMS,
    "X Zn,ΔmixH / kJ·mol⁻¹ // 0.2,2.5 // 0.4,3.9": ENTHALPIES,
    "xZn,DHmix [J/mol] // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "x_{Zn},Delta_H (J mol^-1) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "Zn mole fraction,Integral molar enthalpy of mixing (J/mol) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "Atomic fraction of zinc,H^{E} (J/mol) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "Zinc at. fraction,Hmix_kJ_per_mol // 0.2,2.5 // 0.4,3.9": ENTHALPIES,
    "x_Zn [-],ΔH^M [J/mol] // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "x_Zn [1],h^E [J/mol] // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "χ_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "C_Zn (at.%),ΔH_m (kJ/g·atom) // 20,2.5 // 40,3.9": ENTHALPIES,
    "Zn/at.-%,ΔH/(kJ/mol) // 20,2.5 // 40,3.9": ENTHALPIES,
    "Atom-% Zink;Mischungswärme in cal/Mol // 20;100 // 40;200": [
        make_enthalpy(0.2, 418.4),
        make_enthalpy(0.4, 836.8),
    ],
    "Molenbruch Zn;Integrale Mischungsenthalpie [kJ/mol] // 0,2;2,5 // 0,4;3,9": ENTHALPIES,
    "Fracción molar de cinc;Entalpía de mezcla (kJ/mol) // 0,2;2,5 // 0,4;3,9": ENTHALPIES,
    "Fração molar de Zn;Entalpia de mistura (kJ/mol) // 0,2;2,5 // 0,4;3,9": ENTHALPIES,
    "Frazione molare Zn;Entalpia di miscelazione (kJ/mol) // 0,2;2,5 // 0,4;3,9": ENTHALPIES,
    "% at. Zn;Chaleur de mélange (kJ/mol) // 20;2,5 // 40;3,9": ENTHALPIES,
    "Zn摩尔分数,混合焓 (kJ/mol) // 0.2,2.5 // 0.4,3.9": ENTHALPIES,
    "Мольная доля Zn;Теплота смешения, кДж/моль // 0,2;2,5 // 0,4;3,9": ENTHALPIES,
    "Bismuth (mass %),ΔH (J/mol) // 90,2500": [make_enthalpy(convert_mass_percent(10), 2500)],
    "% Zn by weight,ΔH (J/mol) // 10,2500": [make_enthalpy(convert_mass_percent(10), 2500)],
    "Zn wt-%,ΔH (J/mol) // 10,2500": [make_enthalpy(convert_mass_percent(10), 2500)],
    "w(Zn)/%,ΔH (J/mol) // 10,2500": [make_enthalpy(convert_mass_percent(10), 2500)],
    "ω(Zn),ΔH (J/mol) // 0.1,2500": [make_enthalpy(convert_mass_percent(10), 2500)],
    "100w_Zn,ΔH (J/mol) // 10,2500": [make_enthalpy(convert_mass_percent(10), 2500)],
    "x Zn + (1-x) Bi // x,ΔH (J/mol) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "x_Zn,ΔH (J) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "x_Zn,ΔH (meV/atom) // 0.2,10": [make_enthalpy(0.2, 964.8533212)],
    "x_Zn,ΔH (kJ/mol alloy) // 0.2,2.5 // 0.4,3.9": ENTHALPIES,
    "x_Zn,T (K),ln(a_Zn) // 0.2,873,-0.7": [make_activity(0.2, 873, math.exp(-0.7))],
    "x_Zn,T (K),log₁₀ γ_Zn // 0.2,873,0.3": [make_gamma(0.2, 873, 10**0.3)],
    "x_Zn,T (K),10³ ln γ_Zn // 0.2,873,300": [make_gamma(0.2, 873, math.exp(0.3))],
    "x_Zn,T (°F),a_Zn // 0.2,1112,0.48": [make_activity(0.2, 873.15, 0.48)],
    "x_Zn,ΔT (K),ΔH (J/mol) // 0.2,1.3,2500": [make_enthalpy(0.2, 2500)],
    "x_Zn,T (10^3 K),a_Zn // 0.2,0.873,0.48": [make_activity(0.2, 873, 0.48)],
    "x_Zn×10^4,T/K,a_Zn×10^4 // 20,873,65": [make_activity(0.002, 873, 0.0065)],
    "Zn (at. ppm),T/K,γ_Zn // 2000,873,3.2": [make_gamma(0.002, 873, 3.2)],
    "Zn (mass ppm),T/K,γ_Zn // 2000,873,3.2": [make_gamma(convert_mass_percent(0.2), 873, 3.2)],
    "Zn (mg/kg),T/K,γ_Zn // 2000,873,3.2": [make_gamma(convert_mass_percent(0.2), 873, 3.2)],
    "x_Zn,T/K,ΔḠ_Zn (J/mol) // 0.2,873,-5300": [make_partial_gibbs(0.2, 873, -5300)],
    "x_Zn,T/K,-ΔG(Zn) (cal/mol) // 0.2,873,1000": [make_partial_gibbs(0.2, 873, -4184)],
    "x_Zn,T/K,Partial molar Gibbs energy of zinc (kJ/mol) // 0.2,873,-5.3": [make_partial_gibbs(0.2, 873, -5300)],
    "x_Zn,T/K,Chemical potential of Zn (kJ/mol) // 0.2,873,-5.3": [make_partial_gibbs(0.2, 873, -5300)],
    "x_Zn,T/K,RT ln a_Zn (kJ/mol) // 0.2,873,-5.3": [make_partial_gibbs(0.2, 873, -5300)],
    "x_Zn,T/K,ΔG_Zn^xs (kJ/mol) // 0.2,873,6": [make_gamma(0.2, 873, math.exp(6000 / R / 873))],
    "x_Zn,T/K,E_Zn (mV) // n = 2 // 0.2,873,27.6": [make_emf_activity(0.2, 873, 0.0276)],
    "Cell: Zn(l) | ZnCl2 in LiCl-KCl | Bi-Zn(l), z = 2 // x_Zn,T/K,E/mV // 0.2,873,27.6": [
        make_emf_activity(0.2, 873, 0.0276)
    ],
    "x_Zn,T/K,EMF(Zn) / V (z=2) // 0.2,873,0.0276": [make_emf_activity(0.2, 873, 0.0276)],
    "Emf vs pure liquid Zn, Zn²⁺ electrolyte // x_Zn,T/K,E (mV) // 0.2,873,27.6": [
        make_emf_activity(0.2, 873, 0.0276)
    ],
    "Reference electrode: pure Zn // Charge number: 2 // x_Zn,T/K,emf (mV) // 0.2,873,27.6": [
        make_emf_activity(0.2, 873, 0.0276)
    ],
    "z = 2 // x_Zn,E_Zn (mV) at 873 K,E_Zn (mV) at 973 K // 0.2,27.6,35": [
        make_emf_activity(0.2, 873, 0.0276),
        make_emf_activity(0.2, 973, 0.035),
    ],
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // Literature data (kcal/mol) // 0.5,1": [
        *ENTHALPIES,
        make_enthalpy(0.5, 4184),
    ],
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // Kleppa 1952, cal/g-atom // 0.5,1000": [
        *ENTHALPIES,
        make_enthalpy(0.5, 4184),
    ],
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // x_Bi // 0.3,1000": [*ENTHALPIES, make_enthalpy(0.7, 1000)],
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // Zn-rich alloys // 0.9,1000": [
        *ENTHALPIES,
        make_enthalpy(0.9, 1000),
    ],
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # Werte in Kilojoule // 0.3,3.3": [
        *ENTHALPIES,
        make_enthalpy(0.3, 3300),
    ],
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // Sn + Zn // 0.1,3300": ENTHALPIES,
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // Sn–Zn (for comparison) // 0.1,3300": ENTHALPIES,
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 //  // ΔH (J/mol),x_Zn // 3300,0.3": [
        *ENTHALPIES,
        make_enthalpy(0.3, 3300),
    ],
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // Ø,3200": ENTHALPIES,
    "No,x_Zn,ΔH (J/mol) // 1,0.2,2500 // 2,0.4,3900 // Moy.,0.3,3200": ENTHALPIES,
    "No,x_Zn,ΔH (J/mol) // 1,0.2,2500 // 2,0.4,3900 // MW,0.3,3200": ENTHALPIES,
    "No,x_Zn,ΔH (J/mol) // 1,0.2,2500 // 2,0.4,3900 // Średnia,0.3,3200": ENTHALPIES,
    "No,x_Zn,ΔH (J/mol) // 1,0.2,2500 // 2,0.4,3900 // Uncertainty,0.001,50": ENTHALPIES,
    "No,x_Zn,ΔH (J/mol) // 1,0.2,2500 // 2,0.4,3900 // ±,0.001,50": ENTHALPIES,
    "No,x_Zn,ΔH (J/mol) // 1,0.2,2500 // 2,0.4,3900 // SEM,0.1,700": ENTHALPIES,
    "x_Zn,ΔH (J/mol) // ±0.001,±50 // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "x_Zn,ΔH (J/mol) // (1),(2) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "No,x_Zn,ΔH (J/mol) // 1,2,3 // 1,0.2,2500 // 2,0.4,3900": ENTHALPIES,
    "at.% Zn,T (K),ΔH (J/mol) // 1,2,3 // 20,873,2500 // 40,873,3900": ENTHALPIES_873,
    "x_Zn,ΔH (J/mol),use // 0.2,2500,yes // 0.4,3900,yes // 0.5,9000,no": ENTHALPIES,
    "x_Zn,ΔH (J/mol),remark // 0.2,2500, // 0.4,3900, // 0.5,9000,outlier - discard": ENTHALPIES,
    "x_Zn,ΔH (J/mol),remark // 0.2,2500, // 0.4,3900, // 0.5,9000,extrapolated": ENTHALPIES,
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // 0.5,4000* // * calculated from the model": ENTHALPIES,
    "x_Zn;ΔH (J/mol) // 0,2;2 500⁽¹⁾ // 0,4;3 900⁽²⁾": ENTHALPIES,
    "x_Zn;ΔH (J/mol) // 0.2;2500 [3,4] // 0.4;3900 [5-7]": ENTHALPIES,
    "x_Zn;ΔH (kJ/mol) // 0.2;2.5₄ // 0.4;3.9": [make_enthalpy(0.2, 2540), make_enthalpy(0.4, 3900)],
    "x_Zn;ΔH (kJ/mol) // 0·2;2·5 // 0·4;3·9": ENTHALPIES,
    "x_Zn;ΔH (J/mol) // 0.2;2.5E+03 // 0.4;3.9·10³": ENTHALPIES,
    "x_Zn;ΔH (J/mol) // ０．２;２５００ // 0.4;+3900": ENTHALPIES,
    "x_Zn;T/K;a_Zn // 0.2;873;4.8(1)×10⁻¹ // 0.4;873;(7.5±0.1)×10⁻¹": ISOTHERM,
    "Zn;ΔH (J/mol) // 20 at.%;2500 // 40 at.%;3900": ENTHALPIES,
    "nominal x_Zn,analysed x_Zn,ΔH (J/mol) // 0.21,0.2,2500 // 0.42,0.4,3900": ENTHALPIES,
    "at.% Zn,wt.% Zn,ΔH (J/mol) // 20,7.25,2500 // 40,17.26,3900": ENTHALPIES,
    "x_Zn,ΔH (J/mol),ΔH (cal/mol) // 0.2,2500,597.5 // 0.4,3900,932.1": ENTHALPIES,
    "x_Zn,ΔH (J/mol) [12],ΔH (J/mol) [13] // 0.2,2500,2400": [make_enthalpy(0.2, 2500), make_enthalpy(0.2, 2400)],
    "x_Zn,mean ΔH (J/mol),SD,n // 0.2,2500,30,3 // 0.4,3900,40,4": ENTHALPIES,
    "A(X)\tB(Y)\tC(yEr±) // Zinc content\tEnthalpy of mixing\tError // at.%\tkJ/mol\tkJ/mol // \t873 K\t // 20\t2.5\t0.1 // 40\t3.9\t0.1": ENTHALPIES_873,
    "sep=; // x_Zn;ΔH (J/mol) // 0,2;2500 // 0,4;3900": ENTHALPIES,
    "Table 2  Enthalpies of mixing of liquid Bi-Zn alloys at 873 K //  //   x Zn     ΔH //            kJ/mol //   0.20    2.50 //   0.40    3.90": ENTHALPIES_873,
    "x_Zn,T_liq (°C),phase // 0.2,300,Zn // 0.02,265,Bi": [
        make_liquidus(0.2, 573.15, "Zn"),
        make_liquidus(0.02, 538.15, "Bi"),
    ],
    "x_Zn,T_L (K),phase // 0.2,573,Zn": [make_liquidus(0.2, 573, "Zn")],
    "Bi-Zn system // at% Zn;Liquidustemperatur [°C];Phase // 20;300;Zn": [make_liquidus(0.2, 573.15, "Zn")],
    "x_Zn,T (K),H_liq (J/mol) // 0.2,873,2500": [make_enthalpy(0.2, 2500, 873)],
    "x_Zn,p_Zn (Torr),T (K),a_Zn // 0.2,5.4,873,0.48": [make_activity(0.2, 873, 0.48)],
    "Raoultian activities // x_Zn,T (K),a_Zn // 0.2,873,0.48": [make_activity(0.2, 873, 0.48)],
    "x_Zn,T (K),A_Zn // 0.2,873,0.48": [make_activity(0.2, 873, 0.48)],
    "Energies in kcal/g-atom, compositions in atomic per cent // Zn,ΔH // 20,1": [make_enthalpy(0.2, 4184)],
    "Units: kJ/mol // x_Zn,Hmix // 0.2,2.5 // 0.4,3.9": ENTHALPIES,
    "x_Zn,Hmix // 0.2,2.5 // 0.4,3.9 // All enthalpies in kJ/mol.": ENTHALPIES,
    "Enthalpies in 10 J/mol // x_Zn,Hmix // 0.2,250": [make_enthalpy(0.2, 2500)],
    "ΔH in 10² J/mol // x_Zn,ΔH // 0.2,25": [make_enthalpy(0.2, 2500)],
    "x_Zn,ΔH/1000 (J/mol) // 0.2,2.5": [make_enthalpy(0.2, 2500)],
    "x_Zn,ΔH (J/mol)/1000 // 0.2,2.5": [make_enthalpy(0.2, 2500)],
    "x_Zn,(−)ΔH (J/mol) // 0.2,5000": [make_enthalpy(0.2, -5000)],
    "x_Zn,ΔH (−J/mol) // 0.2,5000": [make_enthalpy(0.2, -5000)],
    "x_Zn,ΔH (J/mol) (-) // 0.2,5000": [make_enthalpy(0.2, 5000)],
    "x_Zn,– ΔH/kJ mol–1 // 0.2,5": [make_enthalpy(0.2, -5000)],
    "x_Zn,ΔH - this work (J/mol) // 0.2,5000": [make_enthalpy(0.2, 5000)],
    "x_Zn,Enthalpy - mixing (J/mol) // 0.2,5000": [make_enthalpy(0.2, 5000)],
    "x_Zn;ΔH (J/mol) // 0,2;2.500,0 // 0,4;3.900": ENTHALPIES,
    'x_Zn,ΔH (J/mol) // 0.2,"2,500" // 0.4,"3,900"': ENTHALPIES,
    "x_Zn;ΔH (J/mol) // 0.2;– 2500 // 0.4;‐3900": [make_enthalpy(0.2, -2500), make_enthalpy(0.4, -3900)],
    "x_Zn;T/K;a_Zn // .2;873;.48 // .4;873;.75": ISOTHERM,
    "x_Zn;T/K;a_Zn // 0.002;873;6.5 E-3": [make_activity(0.002, 873, 0.0065)],
    "x_Zn;T/K;a_Zn // 0.2;873;0.48 // ;973;0.43 // 0.4;873;0.75 // ;973;0.69": ISOTHERMS,
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // T (°C) // 0.2;699.85;0.43 // 0.4;699.85;0.69": ISOTHERMS,
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // # Celsius from here // 0.2;699.85;0.43 // 0.4;699.85;0.69": ISOTHERMS,
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // # gamma // 0.2;873;2.4": [
        *ISOTHERM,
        make_gamma(0.2, 873, 2.4),
    ],
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // ;;a_Bi // 0.2;873;0.83": [
        *ISOTHERM,
        make_activity(0.2, 873, 0.83, of="Bi"),
    ],
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // x_Bi;; // 0.2;873;0.93": [
        *ISOTHERM,
        make_activity(0.8, 873, 0.93),
    ],
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // Table 1 (continued) // x_Zn;T (K);a_Zn // 0.5;873;0.8": [
        *ISOTHERM,
        make_activity(0.5, 873, 0.8),
    ],
    "x_Zn;a_Zn;T (K) // 0.2;0.48;873 // 0.4;0.75;873 // 973 K;; // 0.2;0.43; // 0.4;0.69;": ISOTHERMS,
    "Temperature;x_Zn;a_Zn // 873 K;0.2;0.48 // ;0.4;0.75 // 973 K;0.2;0.43 // ;0.4;0.69": ISOTHERMS,
    "a_Zn // T/K;at.% Zn; // ;20;40 // 873;0.48;0.75 // 973;0.43;0.69": ISOTHERMS,
    "Activity of zinc // T/K;20 at.% Zn;40 at.% Zn // 873;0.48;0.75 // 973;0.43;0.69": ISOTHERMS,
    "x_Zn;a_Zn(Bi-Zn);a_Zn(Sn-Zn) // T = 873 K // 0.2;0.48;0.3": [make_activity(0.2, 873, 0.48)],
    "Me;x_Zn;ΔH (J/mol) // Bi;0.2;2500 // Sn;0.2;2000": [make_enthalpy(0.2, 2500)],
    "Partner;x_Zn;ΔH (J/mol) // Bi;0.2;2500 // Sn;0.2;2000": [make_enthalpy(0.2, 2500)],
    "Second element;x_Zn;ΔH (J/mol) // Bi;0.2;2500 // Sn;0.2;2000": [make_enthalpy(0.2, 2500)],
    "x_Zn;ΔH (J/mol);flag // 0.2;2500; // 0.3;600;Zn in Pb": [make_enthalpy(0.2, 2500)],
    "x_Zn;ΔH (J/mol);flag // 0.2;2500; // 0.3;600;ternary": [make_enthalpy(0.2, 2500)],
    "x_Zn;ΔH;unit // 0.2;2.5;kJ/mol // 0.4;3900;J/mol": ENTHALPIES,
    "x_Zn;ΔH (J/mol);σ (mN/m) // 0.2;2500;400": [make_enthalpy(0.2, 2500)],
    "x_Zn;ΔH (J/mol);viscosity (mPa s) // 0.2;2500;1.4": [make_enthalpy(0.2, 2500)],
    "x_Zn;T/K;a_Zn;E (mV);ΔG_Zn (J/mol);γ_Zn // 0.2;873;0.48;27.6;-5327;": [make_activity(0.2, 873, 0.48)],
    "z = 2 // x_Zn;T/K;E_Zn (mV);ΔG_Zn (J/mol) // 0.2;873;27.6;-5327": [make_partial_gibbs(0.2, 873, -5327)],
    "Zn | Zn(II) | Bi-Zn // x_Zn;T/K;E/mV // 0.2;873;27.6": [make_emf_activity(0.2, 873, 0.0276)],
}
# Symbols that are also words, units or quantities.
OTHER_ELEMENTS = [
    (
        "x_In,T/K,a_In,a_Sb // 0.2,973,0.1,0.7",
        "In,Sb",
        [make_activity(0.8, 973, 0.1, of="In"), make_activity(0.8, 973, 0.7, of="Sb")],
    ),
    ("at.% In,ΔH (J/mol) // 20,-2000", "In,Sb", [make_enthalpy(0.8, -2000)]),
    ("Activity of In in In-Sb at 973 K // N_In,a // 0.2,0.1", "In,Sb", [make_activity(0.8, 973, 0.1, of="In")]),
    (
        "x_K,T/K,a_K,a_Na // 0.2,384,0.35,0.85",
        "K,Na",
        [make_activity(0.8, 384, 0.35, of="K"), make_activity(0.8, 384, 0.85, of="Na")],
    ),
    (
        "x(Ge),T (K),G^E (J/mol),G_Ge (J/mol),a(Ge) // 0.2,1250,500,-2000,",
        "Ag,Ge",
        [("excess_gibbs", "", 0.2, 1250, 500), make_partial_gibbs(0.2, 1250, -2000, "Ge")],
    ),
    ("C (at.%),t (C),a_C // 10,1500,0.3", "C,Fe", [make_activity(0.9, 1773.15, 0.3, of="C")]),
    (
        "x_S,T (K),H_S (J/mol),S^E (J/mol/K) // 0.2,1500,-9000,2",
        "Fe,S",
        [make_enthalpy(0.2, -9000, 1500, "S"), ("excess_entropy", "", 0.2, 1500, 2)],
    ),
    ("x_U,T (K),a_U,u(a_U) // 0.2,1500,0.1,0.01", "Al,U", [make_activity(0.2, 1500, 0.1, of="U")]),
    ("x_Se,T (K),a_Se,se // 0.2,900,0.1,0.01", "Bi,Se", [make_activity(0.2, 900, 0.1, of="Se")]),
    ("x_La,T (K),Activité de La // 0.2,1200,0.01", "Al,La", [make_activity(0.2, 1200, 0.01, of="La")]),
    ("x_Er,ΔH_Er (kJ/mol),err // 0.2,-90,2", "Al,Er", [make_enthalpy(0.2, -90000, None, "Er")]),
    ("x_V,T (K),E_V (V),z // 0.2,1200,0.05,2", "Ni,V", [make_emf_activity(0.2, 1200, 0.05, of="V")]),
    ("x_Mg,ΔH (kJ/mol),m_Mg (mg) // 0.2,-5,20.1", "Al,Mg", [make_enthalpy(0.2, -5000)]),
]
# Each would give a wrong number if it were read like the rows above it, or by the nearest known header.
INVALID_TABLES = [
    "x_Zn,mean x_Zn,ΔH_Zn (J/mol) // 0.2,0.1,12500",
    "T = 873 K // x_Zn,a_Zn,comment // 0.2,0.48, // 0.4,0.75, // 0.2,0.43,from here on 973 K // 0.4,0.69,",
    "T = 873 K // x_Zn,a_Zn,comment // 0.2,0.48, // 0.4,0.75, // 0.2,0.43,T = 973 K // 0.4,0.69,",
    "Zn/Bi,ΔH (J/mol) // 0.25,2500",
    "x_Zn/x_Bi,ΔH (J/mol) // 0.25,2500",
    "x_Zn,ΔH/x_Zn (J/mol) // 0.2,2500 // 0.4,3900",
    "x_Zn,ΔH/(x_Bi x_Zn) (J/mol) // 0.2,2500 // 0.4,3900",
    "x_Zn,ΔH/x(1-x) (J/mol) // 0.2,2500 // 0.4,3900",
    "x_Zn,ΔH (J/g) // 0.2,2500 // 0.4,3900",
    "x_Zn,ΔH (J/mol Zn) // 0.2,2500 // 0.4,3900",
    "x_Zn,ΔH (J/mol of Zn) // 0.2,2500 // 0.4,3900",
    "x_Zn,T (K),ΔH/R (K) // 0.2,873,300",
    "x_Zn,T (K),1/a_Zn // 0.2,873,2.4",
    "x_Zn,T (K),1-a_Zn // 0.2,873,0.4",
    "x_Zn,T (K),ln γ_Zn/(1-x)^2 // 0.2,873,0.4",
    "x_Zn,T (K),ln(γ_Zn/γ_Bi) // 0.2,873,0.4",
    "x_Zn,T (K),γ°_Zn // 0.2,873,3.1",
    "x_Zn,T (K),γ_Zn^0 // 0.2,873,3.1",
    "x_Zn,H_Zn^∞ (J/mol) // 0.2,13000",
    "x_Zn,dH/dx (J/mol) // 0.2,13000",
    "x_Zn,H_T - H_298 (J/mol) // 0.2,13000",
    "x_Zn,H(T)-H(298) (J/mol) // 0.2,13000",
    "x_Zn,|ΔH| (J/mol) // 0.2,13000",
    "x_Zn,T-273 (K),a_Zn // 0.2,600,0.48",
    "z = 2 // x_Zn,T/K,E_Zn (mV) // 0.2,873,-27.6",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // Entropy of mixing // 0.3,5",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # interpolated values // 0.3,3300",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # rejected // 0.3,9300",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # partielle Werte // 0.3,9300",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # ab hier Massenanteile // 0.1,3300",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # now the bismuth fraction // 0.1,3300",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # tin instead of bismuth // 0.1,3300",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # zinc in lead // 0.1,3300",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # Zn in liquid Sn // 0.1,3300",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # Sn bath // 0.1,3300",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # per gram // 0.1,33",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // # J/g // 0.1,33",
    "at.% Zn,ΔH (J/mol) // 1,2 // 20,2500 // 40,3900",
    "x_Zn,ΔH (J/mol),remark // 0.2,2500, // 0.4,3900, // 0.8,2000,two-phase",
    "x_Zn;ΔH (J/mol) // 0.2;2500 1 // 0.4;3900",
    "x_Zn;ΔH (J/mol) // 0.2;2400-2600 // 0.4;3900",
    "x_Zn;ΔH (J/mol) // 0.2;2500 // 0.4;3900 // 0.5;-9999 // 0.6;-9999",
    "n_Zn (mmol),x_Zn,Signal (J/mol),x̄_Zn,ΔH_Zn (J/mol),ΔH (J/mol) // 1,0.2,30000,0.1,12000,2500",
    "x_Zn,ΔH1 (J/mol),ΔH2 (J/mol) // 0.2,2500,2400",
    "x_Zn (solid),T (K),a_Zn // 0.2,873,0.48",
    "x_Zn,T (K),a_Zn (Henry) // 0.2,873,0.15",
    "Henrian activities of Zn // x_Zn,T (K),a_Zn // 0.2,873,0.15",
    "Standard state: 1 wt% solution // x_Zn,T (K),a_Zn // 0.002,873,0.15",
    "Reference state: infinite dilution // x_Zn,T (K),γ_Zn // 0.2,873,0.75",
    "x_Zn,T (K),h_Zn // 0.2,873,0.15",
    "x_Zn,T (K),α_Zn // 0.2,873,1.4",
    "x_Zn,2ΔH (J/mol) // 0.2,5000",
    "All values exothermic // x_Zn,ΔH (J/mol) // 0.2,5000",
    "x_Zn;T/K;γ_Zn // 0.002;873;6.5⁻³",
    "x_Zn;T/K;a_Zn // 0.2;873-973;0.48",
    "x_Zn;T/K;a_Zn // 0.2;873;0.48 (0.47) // 0.4;873;0.75 (0.76)",
    "x_Zn;ΔH (J/mol) // 0.2;2500 (2450) // 0.4;3900 (3950)",
    "x_Zn;ΔH, kJ/mol (kcal/mol) // 0.2;2.5 (0.6)",
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // # Bi // 0.2;873;0.83",
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // # the other component // 0.2;873;0.83",
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // # bismuth, by Gibbs-Duhem // 0.2;873;0.83",
    "x_Zn;T (K);a_Zn // 0.2;873;0.48 // 0.4;873;0.75 // # coefficients // 0.2;873;2.4",
    "T/K;x_Zn;a_Zn // ;0.1;0.3 // 873;0.2;0.48 // ;0.4;0.75 // ;0.1;0.25 // 973;0.2;0.43 // ;0.4;0.69",
    "Element;x_Zn;ΔH (J/mol) // Bi;0.2;2500 // Sn;0.2;2000",
    "z = 2; E = a + bT // x_Zn;a (mV);b (mV/K) // 0.2;-40;0.078",
    "n = 5 measurements each // x_Zn;T/K;E_Zn/mV // 0.2;873;27.6",
    "Mean of three cells (n = 3) // x_Zn;T/K;E_Zn/mV // 0.2;873;27.6",
    "x_Zn,ΔH (J/mol) // 0.2,2500 // 0.4,3900 // 0.9,1400 // 0.5,2600",
    "No,x_Zn,ΔH (J/mol) // 1,0.2,2500 // 2,0.4,3900 // Keskiarvo,0.3,3200",
]


@pytest.mark.parametrize("text", VALID_TABLES)
def test_valid_table_gives_expected_measurements(tmp_path, text):
    assert_measurements(read_table(tmp_path, text), VALID_TABLES[text])


@pytest.mark.parametrize(("text", "components", "expected"), OTHER_ELEMENTS)
def test_symbol_that_is_also_a_word_or_unit_resolves_to_the_element(tmp_path, text, components, expected):
    assert_measurements(read_table(tmp_path, text, components=components), expected)


@pytest.mark.parametrize("text", INVALID_TABLES)
def test_invalid_table_error_names_a_line(tmp_path, text):
    with pytest.raises(GaoptError, match=r"t\.csv, lines? \d"):
        read_table(tmp_path, text)


@pytest.mark.parametrize("cell", ["Zn(s) | ZnCl2 | Bi-Zn(l), z = 2", "EMF against solid Zn, z = 2"])
def test_solid_electrode_sets_the_reference_state(tmp_path, cell):
    (row,) = read_table(tmp_path, f"{cell} // x_Zn;T/K;E/mV // 0.2;650;7.6").measurements
    assert (row.of, row.reference) == ("Zn", "solid")


def test_number_format_gives_the_unit_and_calculated_sheet_is_skipped(tmp_path):
    book = openpyxl.Workbook()
    for row in (["% at. Zn", "ΔH"], [20, 2.5, "873 K"], [40, 3.9]):
        book.active.append(row)
    for cell in ("B2", "B3"):
        book.active[cell].number_format = '0.0" kJ/mol"'
    fitted = book.create_sheet("RK fit")
    for row in (["x_Zn", "ΔH (J/mol)"], [0.3, 3300]):
        fitted.append(row)
    book.save(tmp_path / "t.xlsx")
    data = read_data(tmp_path / "t.xlsx", components="Bi,Zn")
    assert_measurements(data, ENTHALPIES_873)
    assert "calculated" in data.skipped[-1].reason


AT_800 = [make_activity(0.2, 800, 0.48)]
ENTROPY = [("entropy_mix", "", 0.2, 800, 4.184)]
BY_MASS = [make_enthalpy(convert_mass_percent(20), 2500), make_enthalpy(convert_mass_percent(40), 3900)]

# Tables with a function of a quantity, or with the composition in a name.
DERIVED_COLUMNS = {
    "x_Zn,1000/T,a_Zn // 0.2,1.25,0.48": AT_800,
    "x_Zn;10⁴/T (K⁻¹);a_Zn // 0,2;12,5;0,48": AT_800,
    "x_Zn,1000 K/T,a_Zn // 0.2,1.25,0.48": AT_800,
    "x_Zn,1/T × 10³ (1/K),a_Zn // 0.2,1.25,0.48": AT_800,
    "x_Zn,T⁻¹ (10⁻³ K⁻¹),a_Zn // 0.2,1.25,0.48": AT_800,
    "x_Zn,1/T,a_Zn // ,1/K, // 0.2,0.00125,0.48": AT_800,
    "x_Zn,T (K),1000/T,a_Zn // 0.2,800,1.2,0.48": AT_800,
    "Activities against 1000/T // x_Zn,T (K),a_Zn // 0.2,800,0.48": AT_800,
    "1-x_Bi,dH (J/mol) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "(1 - x_Zn),dH (J/mol) // 0.8,2500 // 0.6,3900": ENTHALPIES,
    "x_Zn,T (K),G^E/RT // 0.2,800,0.3": [("excess_gibbs", "", 0.2, 800, 0.3 * R * 800)],
    "T = 800 K // x_Zn,-ΔH_Zn/(RT) // 0.2,0.3": [make_enthalpy(0.2, -0.3 * R * 800, 800, "Zn")],
    "x_Zn,ΔH/RT at 800 K // 0.2,0.3": [make_enthalpy(0.2, 0.3 * R * 800, 800)],
    "x_Zn,T (K),ΔH (J/mol),ΔH/RT // 0.2,800,2500,0.4": [make_enthalpy(0.2, 2500, 800)],
    "x_Zn,T (K),S^E/R // 0.2,800,0.3": [("excess_entropy", "", 0.2, 800, 0.3 * R)],
    "x_Zn,T (K),TΔS (cal/mol) // 0.2,800,800": ENTROPY,
    "x_Zn,T (K),-TΔS // ,,kcal/mol // 0.2,800,-0.8": ENTROPY,
    "ΔG = ΔH - TΔS // x_Zn,T (K),ΔS (e.u.) // 0.2,800,1": ENTROPY,
    "x_Zn,dH (kJ/kmol) // 0.2,2500 // 0.4,3900": ENTHALPIES,
    "T (K),γ°_Zn // 800,3.5": [make_gamma(0, 800, 3.5)],
    "T (K),log10 γ∞_Zn,γ_Bi^0 // 800,1,30": [make_gamma(0, 800, 10), ("activity_coefficient", "Bi", 1, 800, 30)],
    "T (K),activity coefficient of Zn at infinite dilution // 800,3.5": [make_gamma(0, 800, 3.5)],
    "T (K),ΔH∞_Zn (kJ/mol) // 800,14": [make_enthalpy(0, 14000, 800, "Zn")],
    "Alloy,dH (J/mol) // Bi80Zn20,2500 // Zn₄₀Bi₆₀,3900": ENTHALPIES,
    "Composition,dH (J/mol) // Bi,0 // Bi0.8Zn0.2,2500 // Bi0.6Zn0.4,3900 // Zn,0": ENTHALPIES,
    "Alloy,dH (J/mol) // Bi80Zn20,2500 // Bi60Zn40,3900 // Bi95Sn5,20 // Bi90Zn5Sn5,700": ENTHALPIES,
    "Alloy (wt.%),dH (J/mol) // Bi80Zn20,2500 // Bi-40Zn,3900": BY_MASS,
    "Compositions in wt.% // Alloy,dH (J/mol) // Bi-20Zn,2500 // Bi-40Zn,3900": BY_MASS,
    "Composition,dH (J/mol) // Bi-20 at.% Zn,2500 // Bi-40 wt.% Zn,3900": [ENTHALPIES[0], BY_MASS[1]],
    "Alloy,x_Zn,dH (J/mol) // Bi75Zn25,0.2,2500 // Bi50Zn50,0.4,3900": ENTHALPIES,
}
INVALID_DERIVED_COLUMNS = {
    "x_Zn,1/T,a_Zn // 0.2,1.25,0.48": "Write the factor",
    "x_Zn,1000/T,a_Zn // 0.2,0,0.48": "Write the factor",
    "x_Zn,1000/T (°C),a_Zn // 0.2,1.25,0.48": "not understood",
    "1-x_Bi,dH (J/mol) // 20%,2500": "unit of its own",
    "x_Zn,G^E/RT // 0.2,0.3": "needs a temperature",
    "x_Zn,T (K),G^E/RT,u (J/mol) // 0.2,800,0.3,50": "does not suit",
    "x_Zn,T (K),TΔS (J/mol/K) // 0.2,800,4": "unit of energy",
    "x_Zn,T (K),ΔH (J/mol),TΔS (J/mol) // 0.2,800,2500,3300 // in cal/mol // 0.4,800,930,1000": "not clear",
    "x_Zn,T (K),γ°_Zn // 0.2,800,3.5": "infinite dilution",
    "T (K),ΔH°_Zn (kJ/mol) // 800,14": "needs a composition",
    "Alloy,dH (J/mol) // Bi-20Zn,2500": "by atoms or by mass",
    "Compositions in wt.% // Alloy,dH (J/mol) // Bi80Zn20,2500": "another unit",
    "Alloy,dH (J/mol) // Bi3Zn2,2500": "needs a composition",
    "Composition,dH (J/mol) // Bi80Zn20,2500 // Bi80Sn20,80 // Bi60Sn40,90 // Sn,5": "needs a composition",
    "x_Zn,Cp^E (J/mol/K) // 0.2,0.4": "does not fit",
}


@pytest.mark.parametrize("text", DERIVED_COLUMNS)
def test_derived_column_is_converted(tmp_path, text):
    assert_measurements(read_table(tmp_path, text), DERIVED_COLUMNS[text])


@pytest.mark.parametrize("text", INVALID_DERIVED_COLUMNS)
def test_invalid_derived_column_error_names_the_cause(tmp_path, text):
    with pytest.raises(GaoptError, match=INVALID_DERIVED_COLUMNS[text]):
        read_table(tmp_path, text)


@pytest.mark.parametrize(
    ("columns", "uncertainty"), [("G^E/RT,u // 0.2,800,0.3,0.01", 8 * R), ("TΔS (kJ/mol) // 0.2,800,3.2(4)", 0.5)]
)
def test_derived_column_uncertainty_is_converted(tmp_path, columns, uncertainty):
    (row,) = read_table(tmp_path, f"x_Zn,T (K),{columns}").measurements
    assert row.uncertainty == pytest.approx(uncertainty)


def test_column_option_accepts_derived_forms(tmp_path):
    (tmp_path / "t.csv").write_text("Alloy,beta,g\nBi80Zn20,1.25,0.3\n")
    data = read_data(tmp_path / "t.csv", columns=["Alloy=wt.%", "beta=1000/T", "g=G^E/RT"])
    assert_measurements(data, [("excess_gibbs", "", convert_mass_percent(20), 800, 0.3 * R * 800)])


def test_heat_capacity_column_is_skipped(tmp_path):
    data = read_table(tmp_path, "x_Zn,dH (J/mol),Cp^E (J/mol/K) // 0.2,2500,0.4 // 0.4,3900,0.7")
    assert_measurements(data, ENTHALPIES)
    assert [row.reason for row in data.skipped] == [
        "column 'Cp^E (J/mol/K)' is a quantity that gaopt does not fit."
    ]


@pytest.mark.parametrize(("header", "example"), [("a_Zn (%)", "100 a_Sn"), ("T start (K)", r"liquidus \(K\)")])
def test_column_hint_lists_examples_without_guessing(tmp_path, header, example):
    with pytest.raises(GaoptError, match=f'=MEANING".*{example}'):
        read_table(tmp_path, f"x_Zn,dH (J/mol),{header} // 0.2,2500,40")
