"""How LaTeX writes the characters that names often hold, with no package and under any engine."""

import re

_LAST_LATIN = "ž"  # The end of Latin Extended-A, which has the letters of most of Europe.
_UNDECLARED_LATIN = "ĦħĸĿŀŉŦŧ"
_PUNCTUATION = "–—‘’“”†‡•…‰€™"

_IN_T1 = {
    "«": r"\guillemotleft",
    "»": r"\guillemotright",
    "‹": r"\guilsinglleft",
    "›": r"\guilsinglright",
    "„": r"\quotedblbase",
    "‚": r"\quotesinglbase",
    "Ð": r"\DH",
    "ð": r"\dh",
    "Þ": r"\TH",
    "þ": r"\th",
    "Đ": r"\DJ",
    "đ": r"\dj",
    "Ŋ": r"\NG",
    "ŋ": r"\ng",
    "˛": r"\k{}",
    "Ą": r"\k{A}",
    "ą": r"\k{a}",
    "Ę": r"\k{E}",
    "ę": r"\k{e}",
    "Į": r"\k{I}",
    "į": r"\k{i}",
    "Ų": r"\k{U}",
    "ų": r"\k{u}",
    "Ǫ": r"\k{O}",
    "ǫ": r"\k{o}",
}
"""The commands that exist only in the T1 font encoding. A document starts in OT1."""

_SPECIAL = {sign: f"\\{sign}" for sign in "&%$#_{}"}
_NAMED = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_HYPHENS = {"‐": "-", "‑": "-"}
_SWITCHED_TO_T1 = {
    letter: rf"{{\fontencoding{{T1}}\selectfont{command}}}" for letter, command in _IN_T1.items()
}
_GREEK_THAT_LOOKS_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))

TEXT = _SPECIAL | _NAMED | _HYPHENS | _SWITCHED_TO_T1 | _GREEK_THAT_LOOKS_LATIN
"""What to write for a character in running text."""

_MATH_NAMES = """
    α alpha  β beta  γ gamma  δ delta  ε varepsilon  ϵ epsilon  ζ zeta  η eta  θ theta  ϑ vartheta
    ι iota  κ kappa  λ lambda  μ mu  ν nu  ξ xi  π pi  ϖ varpi  ρ rho  ϱ varrho  σ sigma  ς varsigma
    τ tau  υ upsilon  φ varphi  ϕ phi  χ chi  ψ psi  ω omega
    Γ Gamma  Δ Delta  ∆ Delta  Θ Theta  Λ Lambda  Ξ Xi  Π Pi  Σ Sigma  Υ Upsilon  Φ Phi  Ψ Psi
    Ω Omega
    ≤ leq  ≦ leq  ⩽ leq  ≥ geq  ≧ geq  ⩾ geq  ≠ neq  ≈ approx  ≃ simeq  ≅ cong  ≡ equiv  ∼ sim
    ≪ ll  ≫ gg  ∝ propto  ∓ mp  ⋅ cdot  ∗ ast  ∘ circ  √ surd  ∞ infty  ∂ partial  ∇ nabla  ∑ sum
    ∏ prod  ∫ int  ∈ in  ∉ notin  ⊂ subset  ⊃ supset  ⊆ subseteq  ⊇ supseteq  ∩ cap  ∪ cup
    ∅ emptyset  ∧ wedge  ∨ vee  ∀ forall  ∃ exists  ⊥ perp  ℓ ell
    ← leftarrow  → rightarrow  ↑ uparrow  ↓ downarrow  ↔ leftrightarrow  ⇐ Leftarrow  ⇒ Rightarrow
    ⇔ Leftrightarrow
"""
"""Each character is followed by the name of its command."""

MATH = {sign: f"\\{name}" for sign, name in re.findall(r"(\S) (\w+)", _MATH_NAMES)}
"""What to write for a character between dollar signs."""
MATH |= {"−": "-", "′": "'", "″": "''"}


def is_built_in(character: str) -> bool:
    """Say whether LaTeX accepts a character unchanged, given that no table above has it."""
    if character <= _LAST_LATIN:
        return character not in _UNDECLARED_LATIN
    return character in _PUNCTUATION
