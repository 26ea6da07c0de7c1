import pytest
from koopcore._language import decode, decoding, read_text
from koopcore._runtime.errors import LimitError, ModelError

GREEK = "# Itô\ndx = −γ·x² dt + σ dW\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(encoding, mark):
    assert decode((mark + GREEK).encode(encoding)) == GREEK


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "# modèle\ndx = –µ·x² dt + 2×x dW\n"),
        ("cp1252", "dx = 2×x dt"),
        ("cp1252", "température;durée\n1;2\n"),
        ("cp1253", "dx = -α x dt + σ dW\nα = 1\nσ = 2\n"),
        ("cp1253", "dθ = 2π dt"),
        ("mac-roman", "dx = –µ·x dt"),
        ("mac-roman", "dx = 2π dt"),
        ("cp437", "dx = -x² dt + σ∙x dW"),
    ],
)
def test_legacy_code_pages(encoding, text):
    assert decode(text.encode(encoding)) == text


def test_colour_codes_are_dropped():
    assert decode(b"\x1b[1;32mdx\x1b[0m = dW") == "dx = dW"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"PK\x03\x04\x14", "archive"),
        (GREEK.encode("utf-16")[:-1], "cut short"),
        (b"{\\rtf1 dx = dW}", "rich text"),
    ],
)
def test_file_that_is_not_text(tmp_path, data, words):
    path = tmp_path / "model.sde"
    path.write_bytes(data)
    with pytest.raises(ModelError, match=f"model.sde: .*{words}"):
        read_text(path)


def test_path_that_is_not_a_file(tmp_path):
    with pytest.raises(ModelError, match=r"absent\.sde: no such file"):
        read_text(tmp_path / "absent.sde")
    with pytest.raises(ModelError, match="directory"):
        read_text(tmp_path)
    with pytest.raises(ModelError, match=r"SDE\.parse"):
        read_text("dx = dW")


def test_oversized_file(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_TEXT_SIZE", 10)
    path = tmp_path / "model.sde"
    path.write_text("dx = -x dt + dW")
    with pytest.raises(LimitError, match="10 bytes"):
        read_text(path)
