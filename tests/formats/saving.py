"""The ways in which editors save a text."""

from hypothesis import strategies as st

ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
WORDS = "Données", "Überprüfung", "Nordsjø", "año", "15°C", "±2", "“so”", "€", "=====", "Δt", "测线"


@st.composite
def saved_with_remark(draw):
    """A function from a text to its bytes, in some encoding and line ends, under a remark."""
    encoding, end = draw(st.sampled_from(ENCODINGS)), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    remark = " ".join(draw(st.lists(st.sampled_from(WORDS), max_size=4)))

    def save(text):
        text = f"# {remark}\n{text}".replace("\r\n", "\n").replace("\n", end)
        if encoding == "cp1252":  # which has no minus sign
            text = text.replace("−", "-")
        return text.encode(encoding, "replace")

    return save
