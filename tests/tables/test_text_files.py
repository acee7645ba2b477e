import stat

import pytest

from stochpop.errors import FileError, OptionError
from stochpop.formats.atomic import check_writable, replacing, spreadsheet_text
from stochpop.formats.text import read_text

TEXT = "# Größe für Käfer\nparam é = 1\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(tmp_path, encoding, line_end):
    (tmp_path / "m").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "m") == TEXT


def test_other_code_pages_are_guessed_or_named(tmp_path):
    text = "# Число заболевших в школе за каждый день эпидемии гриппа\nx = 1\n"
    (tmp_path / "m").write_bytes(text.encode("cp1251"))
    assert read_text(tmp_path / "m") == read_text(tmp_path / "m", "cp1251") == text
    with pytest.raises(OptionError, match="unknown encoding"):
        read_text(tmp_path / "m", "klingon")


def test_what_is_not_text_is_refused(tmp_path):
    (tmp_path / "image.pop").write_bytes(bytes(range(256)))
    (tmp_path / "mixed.pop").write_bytes(TEXT.encode() + b"\xe9\n")
    causes = {
        "image.pop": "not a text",
        "": "folder",
        "imag.pop": "'image.pop'",
        "mixed.pop": "line 3",
    }
    for name, cause in causes.items():
        with pytest.raises(FileError, match=cause):
            read_text(tmp_path / name)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(FileError, match="no space"), replacing(target) as temporary:
        temporary.write_text("new")
        raise OSError(28, "No space left on device")
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "out.csv", tmp_path / "link.csv"
    target.touch()
    target.chmod(0o640)
    link.symlink_to(target)
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", 0o640)


def test_check_writable_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())
    with pytest.raises(FileError, match="no folder"):
        check_writable(tmp_path / "absent" / "out.csv")


def test_names_stay_text_in_a_spreadsheet():
    assert [spreadsheet_text(name) for name in ("=1", "@a", "S")] == ["'=1", "'@a", "S"]
