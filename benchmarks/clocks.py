"""Two published models of the circadian clock, each as text for bifurc and as Fortran for AUTO-07p.

`a` is the greatest rate of transcription of per, and `k` that of the decay of its message.
"""

import re


def _saturating(most, substrate, half):
    return f"{most}*{substrate}/({half} + {substrate})"


def fly():
    """Leloup and Goldbeter, Journal of Biological Rhythms 13 (1998): PER and TIM in Drosophila, with 10 states.

    At a = 1 and k = 0.7 its period is 24.1 hours.
    """
    binding, rates = "(1.2*P2*T2 - 0.6*C)", {}
    for gene, transcription, decay in (("P", "a", "k"), ("T", "1.0", "0.7")):
        message, (none, one, two) = f"M{gene}", (f"{gene}{count}" for count in range(3))
        first = f"({_saturating(8.0, none, 2.0)} - {_saturating(1.0, one, 2.0)})"
        second = f"({_saturating(8.0, one, 2.0)} - {_saturating(1.0, two, 2.0)})"
        rates[message] = f"{transcription}/(1 + CN^4) - {_saturating(decay, message, 0.2)} - 0.01*{message}"
        rates[none] = f"0.9*{message} - {first} - 0.01*{none}"
        rates[one] = f"{first} - {second} - 0.01*{one}"
        rates[two] = f"{second} - {binding} - {_saturating(2.0, two, 0.2)} - 0.01*{two}"
    return rates | {"C": f"{binding} - 0.6*C + 0.2*CN - 0.01*C", "CN": "0.6*C - 0.2*CN - 0.01*CN"}


def mammal():
    """Leloup and Goldbeter, PNAS 100 (2003): PER, CRY and BMAL1, with 16 states.

    At a = 1.5 and k = 1.1 its period is 23.8 hours.
    """
    pairing, silencing = "(0.4*PC*CC - 0.2*PCC)", "(0.5*BN*PCN - 0.1*IN)"
    complex_in, bmal_in = "(0.4*PCC - 0.2*PCN)", "(0.4*BC - 0.2*BN)"
    rates = {
        "MP": f"a*BN^4/(0.7^4 + BN^4) - {_saturating('k', 'MP', 0.31)} - 0.01*MP",
        "MC": f"1.1*BN^4/(0.6^4 + BN^4) - {_saturating(1.0, 'MC', 0.4)} - 0.01*MC",
        "MB": f"2.2^2/(2.2^2 + BN^2) - {_saturating(0.8, 'MB', 0.4)} - 0.01*MB",
        "IN": f"{silencing} - {_saturating(0.8, 'IN', 0.3)} - 0.01*IN",
    }
    # Each protein's other gains, and the greatest rates of its kinase, its phosphatase and its phosphate form's decay.
    for protein, gain, kinase, phosphatase, decay in (
        ("PC", f"0.6*MP - {pairing} - 0.01*PC", 0.4, 0.3, 0.7),
        ("CC", f"1.6*MC - {pairing} - 0.12*CC", 0.6, 0.1, 0.7),
        ("PCC", f"{pairing} - {complex_in} - 0.01*PCC", 0.4, 0.1, 0.7),
        ("PCN", f"{complex_in} - {silencing} - 0.01*PCN", 0.4, 0.1, 0.7),
        ("BC", f"0.12*MB - {bmal_in} - 0.01*BC", 0.5, 0.1, 0.5),
        ("BN", f"{bmal_in} - {silencing} - 0.01*BN", 0.5, 0.2, 0.6),
    ):
        marked = f"{protein}P"
        marking = f"({_saturating(kinase, protein, 0.1)} - {_saturating(phosphatase, marked, 0.1)})"
        rates[protein] = f"{gain} - {marking}"
        rates[marked] = f"{marking} - {_saturating(decay, marked, 0.3)} - 0.01*{marked}"
    return rates


def as_text(rates, a, k):
    return "".join(f"{state}' = {rate}\n" for state, rate in rates.items()) + f"par a={a}, k={k}"


def as_fortran(rates):
    places = {state: f"u({number})" for number, state in enumerate(rates, 1)} | {"a": "par(1)", "k": "par(2)"}
    formulas = (re.sub(r"[A-Za-z]\w*", lambda name: places[name[0]], rate) for rate in rates.values())
    doubles = (re.sub(r"(\d\.\d+)", r"\1d0", rate).replace("^", "**").replace(" - ", " &\n  - ") for rate in formulas)
    return "\n".join(f"f({number}) = {rate}" for number, rate in enumerate(doubles, 1))
